package yoid

import (
	"time"

	pool "github.com/libp2p/go-buffer-pool"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

const (
	// datagramBurst is how many packets one step takes from the engine. QUIC
	// queues 32 more, beyond the reach of priorities.
	datagramBurst  = 16
	datagramBuffer = 32 << 10
	// A packet with less than spacerMargin to spare has no useful room for a stream.
	spacerMargin = 200
	// streamEcho is how long after a write QUIC may still have to send, or send again.
	streamEcho = 2 * time.Second
)

// datagramWriter copies from the engine to a link's datagrams, and leaves room for its streams.
type datagramWriter struct {
	link  *link
	ready chan struct{} // nil until the link has carried a datagram
	limit pathLimit     // its goroutine's
}

func (w *datagramWriter) wake() {
	if w.ready == nil {
		w.ready = make(chan struct{}, 1)
		w.link.step.spawn(w.run)
	}
	signal(w.ready)
}

func (w *datagramWriter) run() {
	for {
		select {
		case <-w.ready:
			w.drain()
		case <-w.link.ctx.Done():
			return
		}
	}
}

// drain sends until the link's queue is empty.
func (w *datagramWriter) drain() {
	k, buffer := w.link, pool.Get(datagramBuffer)
	defer pool.Put(buffer)
	var burst [datagramBurst][]byte
	for size := w.limit.read(k.conn); k.lock(); size = w.limit.read(k.conn) {
		packets := w.pull(burst[:0], buffer, size)
		spaceEvery := w.spacing()
		k.step.unlock()
		backlog, full := len(packets) == datagramBurst, 0
		for _, packet := range packets {
			full++
			if len(packet) <= size-spacerMargin {
				full = 0
			} else if backlog && full > spaceEvery {
				_ = k.conn.SendDatagram(spacer[:]) // if it fails, so does the next
				full = 1
			}
			if err := k.conn.SendDatagram(packet); err != nil { // too large after a change of path
				w.limit = pathLimit{}
			}
		}
		if !backlog {
			return
		}
	}
}

// quic-go puts datagrams ahead of every stream, so a backlog of full packets
// would starve control frames and reliable messages. A spacer is too large to
// share a packet with either neighbour, and the streams get the rest of its own.
var spacer = [spacerMargin + 40]byte{wire.SpacerMarker}

// spacing is how many full packets of a backlog go between spacers.
func (w *datagramWriter) spacing() int {
	switch k := w.link; {
	case k.writerState() >= woken:
		return 2
	case k.step.now-k.streamsUsedAt() < streamEcho:
		return datagramBurst / 2
	}
	return datagramBurst
}

func (w *datagramWriter) pull(packets [][]byte, buffer []byte, size int) [][]byte {
	s := w.link.step
	for len(packets) < cap(packets) {
		packet := s.engine.NextDatagram(s.now, w.link.id, buffer[:0], size)
		if packet == nil {
			break
		}
		packets, buffer = append(packets, packet), buffer[len(packet):]
	}
	return packets
}

// pathLimit is the largest datagram that a path takes. It is asked now and then,
// since asking costs an allocation.
type pathLimit struct {
	size  int
	asked time.Time
}

const (
	pathLimitLifetime = 100 * time.Millisecond
	leastPathLimit    = 1100 // below that of QUIC's smallest packet
)

func (l *pathLimit) read(conn *transport.Link) int {
	if now := time.Now(); now.Sub(l.asked) > pathLimitLifetime {
		l.size, l.asked = max(conn.MaxDatagram(), leastPathLimit), now
	}
	return l.size
}
