package transport

import (
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/sha256"
	"fmt"
	"sync"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
)

const (
	// kdfRounds is part of the protocol: another number makes other keys.
	kdfRounds     = 250_000
	maxCachedKeys = 2048
)

// groupTag tells an endpoint which of its groups a link or packet is for.
type groupTag [8]byte

// GroupKey is what the members of a group share.
type GroupKey struct {
	tag     groupTag
	signer  ed25519.PrivateKey // for outsiders, who have the public half
	linkKey [32]byte           // for other members
	packets cipher.AEAD
}

// Sign shows to somebody who knows only Public that a member wrote message.
func (k *GroupKey) Sign(message []byte) []byte { return ed25519.Sign(k.signer, message) }

// Public returns an ed25519 public key that names the group, and admits nobody to it.
func (k *GroupKey) Public() [32]byte { return [32]byte(k.signer[ed25519.SeedSize:]) }

// Export derives a key for a purpose outside the transport.
func (k *GroupKey) Export(label string) [32]byte {
	return quicsocket.MAC(k.linkKey[:], "export", []byte(label))
}

// String keeps the key out of logs.
func (k *GroupKey) String() string { return fmt.Sprintf("group key %x", k.tag) }

var keyCache = struct {
	sync.Mutex
	keys map[[32]byte]func() *GroupKey
}{keys: make(map[[32]byte]func() *GroupKey)}

// DeriveKey turns a group's name and secret into its key. To slow down guessing
// that takes tens of milliseconds, once per process. An empty secret makes an
// open group, and takes no time.
func DeriveKey(name, secret string) *GroupKey {
	salt := quicsocket.MAC(nil, "salt", []byte(name))
	if secret == "" {
		return expandKey(salt[:])
	}
	// PBKDF2 pads its password with zeros, so "a" and "a\x00" would be one secret.
	password := quicsocket.MAC(salt[:], "secret", []byte(secret))
	keyCache.Lock()
	derive := keyCache.keys[password]
	if derive == nil {
		makeRoom(keyCache.keys, maxCachedKeys)
		derive = sync.OnceValue(func() *GroupKey {
			return expandKey(must(pbkdf2.Key(sha256.New, string(password[:]), salt[:], kdfRounds, 32)))
		})
		keyCache.keys[password] = derive
	}
	keyCache.Unlock()
	return derive()
}

func expandKey(master []byte) *GroupKey {
	tag, seed, packetKey := quicsocket.MAC(master, "tag", nil), quicsocket.MAC(master, "signer", nil), quicsocket.MAC(master, "packet", nil)
	return &GroupKey{
		tag:     groupTag(tag[:]),
		signer:  ed25519.NewKeyFromSeed(seed[:]),
		linkKey: quicsocket.MAC(master, "link", nil),
		packets: must(chacha20poly1305.NewX(packetKey[:])),
	}
}

// must is for calls that fail only on a wrong size, which is a constant here.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
