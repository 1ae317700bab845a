package transport

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/host/udpsocket"
)

// proofHeadStart is how long one address's proof holds back the others'.
const proofHeadStart = time.Second

// Handler receives what arrives for a group. A nil function refuses its kind.
type Handler struct {
	// Link takes over a link that another member dialled. Calls may overlap.
	Link func(*Link)
	// Packet is given a payload that is valid during the call. It must be quick,
	// as the packets of all groups wait for it. Packets can be replayed, and
	// from can be forged.
	Packet func(from netip.AddrPort, payload []byte)
	// Moved says that [Endpoint.Addrs] may have changed.
	Moved func()
}

// Port is an endpoint's presence in one group. It is safe for concurrent use.
type Port struct {
	endpoint *Endpoint
	ring     keyring
	handler  Handler
	ctx      context.Context // ends when the port or its endpoint closes
	cancel   context.CancelFunc
	calls    sync.WaitGroup // of the handler; added to under endpoint.mu
}

// Open starts to accept a group's links and packets. A key has one port at a time.
// Members that have only one of the other keys are in the group too.
func (e *Endpoint) Open(key *GroupKey, h Handler, others ...*GroupKey) (*Port, error) {
	keys := append([]*GroupKey{key}, others...)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.socket.Context().Err() != nil {
		return nil, quicsocket.ErrClosed
	}
	if slices.ContainsFunc(keys, func(k *GroupKey) bool { return e.ports[k.tag] != nil }) {
		return nil, errors.New("this peer is already in that group: leave it first, or use another peer")
	}
	p := &Port{endpoint: e, ring: keyring{keys: keys}, handler: h}
	p.ctx, p.cancel = context.WithCancel(e.socket.Context())
	for _, k := range keys {
		e.ports[k.tag] = p
	}
	if h.Moved != nil && !e.watching && e.socket.UDP.FollowsHost() {
		known := udpsocket.HostIPs()
		e.watching = e.socket.Go(func() { e.watchAddrs(known) })
	}
	return p, nil
}

// Close ends dials in progress and waits for the handler's calls to return, so
// the handler must not wait for Close's caller. Links stay open.
func (p *Port) Close() {
	e := p.endpoint
	e.mu.Lock()
	for _, k := range p.ring.keys {
		if e.ports[k.tag] == p {
			delete(e.ports, k.tag)
		}
	}
	e.mu.Unlock()
	p.cancel()
	p.calls.Wait()
}

// enter returns the group's port, if any, which cannot finish closing until the
// caller has called calls.Done.
func (e *Endpoint) enter(tag groupTag) *Port {
	e.mu.Lock()
	defer e.mu.Unlock()
	p := e.ports[tag]
	if p != nil {
		p.calls.Add(1)
	}
	return p
}

// Dial links to a member, trying its addresses side by side. It takes two round
// trips, after which each end knows that the other has the group's key. A key that
// the member refuses costs another two, for the next of the ring.
func (p *Port) Dial(ctx context.Context, addrs []netip.AddrPort) (*Link, error) {
	if p.ctx.Err() != nil {
		return nil, quicsocket.ErrClosed
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(p.ctx, func() { cancel(quicsocket.ErrClosed) })()

	// Proofs take turns, so that a member with several addresses sees one link.
	turn := make(chan struct{}, 1)
	keys := p.ring.forDial(addrs)
	return quicsocket.Race(ctx, p.endpoint.socket, p.endpoint.protocol, addrs, func(ctx context.Context, conn *quic.Conn, try int) (link *Link, err error) {
		select {
		case turn <- struct{}{}:
			defer func() {
				if err != nil {
					<-turn
				}
			}()
		case <-time.After(proofHeadStart + conn.ConnectionStats().SmoothedRTT):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		if link, err = p.offerProof(ctx, conn, keys[try]); errors.Is(err, errNotMember) && try+1 < len(keys) {
			err = quicsocket.ErrTryAgain
		}
		return link, err
	})
}
