package yoid

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/transport"
)

// Payloads bypass these buffers, which are small because every link has them.
const (
	controlReadBuffer = 512
	dataReadBuffer    = 4 << 10
)

// maxSpareLinks is about twice what foster children, standbys, fetches and trials can take.
const maxSpareLinks = 256

var errMisplacedBatch = errors.New("messages on the control stream")

// link runs one of the engine's links on QUIC. Its fields are under the group's lock.
type link struct {
	g      *Group
	id     wire.Link
	conn   *transport.Link // nil during the dial
	ctx    context.Context // ends when the link closes
	cancel context.CancelFunc

	controlBacklog []byte // not nil while a goroutine is writing it
	writer         writerState
	wokenAgain     bool // by an effect of asking the engine for data
	dataReady      chan struct{}
	datagramsReady chan struct{}
	streamsUsedAt  clock.Time
	pushBack       time.Duration
}

func (g *Group) addLink(id wire.Link) *link {
	k := &link{g: g, id: id}
	k.ctx, k.cancel = context.WithCancel(g.ctx)
	g.links[id] = k
	return k
}

func (g *Group) dial(id wire.Link, addrs []netip.AddrPort) {
	k := g.addLink(id)
	g.workers.Go(func() {
		conn, err := g.port.Dial(k.ctx, addrs)
		switch {
		case err != nil:
			k.fail(err)
		case k.lock():
			defer g.unlock()
			k.start(conn)
			g.engine.LinkUp(g.now, id)
		default:
			conn.Close(transport.Graceful)
		}
	})
}

func (g *Group) accept(conn *transport.Link) {
	if g.lock() {
		wanted := !g.left && len(g.links) < g.cfg.MaxNeighbors+maxSpareLinks
		if wanted {
			g.addLink(g.engine.Incoming(g.now)).start(conn)
		}
		if g.unlock(); wanted {
			return
		}
	}
	conn.Close(transport.Abrupt)
}

// lock begins a step, unless the link is closed.
func (k *link) lock() bool {
	if !k.g.lock() {
		return false
	}
	if k.g.links[k.id] != k {
		k.g.mu.Unlock()
		return false
	}
	return true
}

func (k *link) start(conn *transport.Link) {
	k.conn = conn
	k.g.workers.Go(func() { k.fail(k.read(conn.Control(), controlReadBuffer, false)) })
	k.g.workers.Go(func() { k.fail(k.read(conn.Data(), dataReadBuffer, true)) })
	k.g.workers.Go(k.readDatagrams)
}

// read hands a stream's frames to the engine, all that have arrived in one step.
func (k *link) read(stream io.Reader, buffer int, takesBatches bool) error {
	frames := wire.NewDecoder(stream, buffer)
	frames.Payloads = payload.Get
	for {
		f, err := frames.Next()
		if err != nil || !k.lock() {
			return err
		}
		for err == nil {
			if _, isBatch := f.(*wire.Batch); isBatch && !takesBatches {
				err = errors.Join(wire.ErrMalformed, errMisplacedBatch)
				break
			}
			if f != nil {
				if locator.MayName(f) {
					locator.Localize(f, k.conn.RemoteAddr().Addr())
				}
				k.g.engine.HandleFrame(k.g.now, k.id, f)
			}
			if !frames.Ready() {
				break
			}
			f, err = frames.Next()
		}
		if k.g.unlock(); err != nil {
			return err
		}
	}
}

// fail reports the end of a link that the engine has not closed itself.
func (k *link) fail(err error) {
	if !k.lock() {
		return
	}
	g, reason := k.g, transport.Abrupt
	defer g.unlock()
	if k.conn != nil && errors.Is(err, wire.ErrMalformed) {
		reason = transport.Malformed
		g.log.Warn("closed a link", "peer", ID(k.conn.Peer()).Short(), "error", err)
	}
	if k.conn == nil {
		g.calls.dialErr = err
		g.log.Debug("a link did not come up", "error", err)
	}
	k.close(reason)
	g.engine.LinkDown(g.now, k.id, errors.Is(err, transport.Graceful))
}

func (k *link) close(reason transport.Reason) {
	delete(k.g.links, k.id)
	k.cancel()
	if k.conn != nil {
		k.g.workers.Go(func() { k.conn.Close(reason) })
	}
}
