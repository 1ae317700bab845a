package transport

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/host/udpsocket"
)

const (
	// keyFreshFor covers an answer and what follows from it. After that the
	// address may belong to another member, with other keys.
	keyFreshFor = time.Second
	maxKeyUses  = 4096
)

// keyring holds a port's keys, and knows which one to use toward an address.
// A ring of one key remembers nothing. It is safe for concurrent use.
type keyring struct {
	keys []*GroupKey

	mu   sync.Mutex
	uses map[netip.AddrPort]keyUse
}

// keyUse is the last proof that the member at an address has a key.
type keyUse struct {
	key *GroupKey
	at  time.Time
}

// find returns nil if no key has the tag.
func (r *keyring) find(tag groupTag) *GroupKey {
	if at := slices.IndexFunc(r.keys, func(k *GroupKey) bool { return k.tag == tag }); at >= 0 {
		return r.keys[at]
	}
	return nil
}

func (r *keyring) noteUse(by netip.AddrPort, key *GroupKey) {
	if len(r.keys) == 1 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.uses == nil {
		r.uses = make(map[netip.AddrPort]keyUse)
	}
	makeRoom(r.uses, maxKeyUses)
	r.uses[udpsocket.Unmap(by)] = keyUse{key, time.Now()}
}

// lastUse returns the latest use at any of a member's addresses, or zero.
func (r *keyring) lastUse(addrs ...netip.AddrPort) (last keyUse) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, addr := range addrs {
		if use := r.uses[udpsocket.Unmap(addr)]; use.at.After(last.at) {
			last = use
		}
	}
	return last
}

// forPacket returns the keys to seal a copy with: the one that the receiver has
// just used, or else all.
func (r *keyring) forPacket(to netip.AddrPort) []*GroupKey {
	if use := r.lastUse(to); use.key != nil && time.Since(use.at) < keyFreshFor {
		return []*GroupKey{use.key}
	}
	return r.keys
}

// forDial returns all keys, in the order in which to offer them.
func (r *keyring) forDial(addrs []netip.AddrPort) []*GroupKey {
	at := slices.Index(r.keys, r.lastUse(addrs...).key)
	if at <= 0 {
		return r.keys
	}
	return slices.Concat(r.keys[at:], r.keys[:at])
}

// makeRoom forgets arbitrary entries of a cache until another fits.
func makeRoom[K comparable, V any](cache map[K]V, limit int) {
	for k := range cache {
		if len(cache) < limit {
			return
		}
		delete(cache, k)
	}
}
