package udpsocket

import (
	"net"
	"sync"
	"time"

	pool "github.com/libp2p/go-buffer-pool"

	"github.com/yoidnet/overlay/internal/host/handoff"
)

const maxUnsentPackets = 1024

// callerConn adapts a socket whose WriteTo is the caller's code, and so may block
// or call back. quic-go writes on goroutines of its own, but packets outside links
// are sent under a group's lock, so those go through a queue.
type callerConn struct {
	plainConn
	unsent *handoff.Queue[unsentPacket]
}

type unsentPacket struct {
	bytes []byte // from the pool
	to    net.Addr
}

func newCallerConn(plain plainConn) *callerConn {
	send := func(p unsentPacket) {
		_, _ = plain.WriteTo(p.bytes, p.to) // health has seen the error
		pool.Put(p.bytes)
	}
	return &callerConn{plain, handoff.NewQueue(maxUnsentPackets, send, func(lost handoff.Loss) {
		plain.health.log.Warn("packets were dropped: the Conn's WriteTo is too slow", "count", lost.Count)
	})}
}

func (c *callerConn) WriteTo(b []byte, to net.Addr) (int, error) {
	if IsQUIC(b) {
		return c.plainConn.WriteTo(b, to)
	}
	c.unsent.Push(unsentPacket{append(pool.Get(len(b))[:0], b...), to})
	return len(b), nil
}

func (c *callerConn) release() error {
	c.unsent.Close()
	return nil
}

// writeBreaker makes a socket's writes fail for as long as somebody has waited
// too long for them.
type writeBreaker struct {
	conn net.PacketConn

	mu      sync.Mutex
	overdue int
}

func (b *writeBreaker) during(wait func()) {
	broken := make(chan struct{})
	timer := time.AfterFunc(handoff.Patience, func() {
		b.count(+1)
		close(broken)
	})
	if wait(); !timer.Stop() {
		<-broken
		b.count(-1)
	}
}

func (b *writeBreaker) count(change int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var deadline time.Time
	if b.overdue += change; b.overdue > 0 {
		deadline = time.Now()
	}
	_ = b.conn.SetWriteDeadline(deadline) // without deadlines there is only waiting
}
