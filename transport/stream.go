package transport

import (
	"errors"
	"os"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
)

// countInterval is how often a Write that has to wait counts what has left.
const countInterval = time.Second

// Stream carries bytes both ways, reliably and in order, until its link ends.
// A Read may overlap a write, but not another Read, nor a write another write.
type Stream struct {
	quic    *quic.Stream
	sent    atomic.Uint64
	started bool // a Write has set the first deadline
}

// Read implements [io.Reader].
func (s *Stream) Read(b []byte) (int, error) {
	n, err := s.quic.Read(b)
	return n, plainError(err)
}

// Write returns once all of b has left but for about a packet, however long that takes.
func (s *Stream) Write(b []byte) (written int, err error) {
	if !s.started {
		s.started = true
		_ = s.quic.SetWriteDeadline(time.Now().Add(countInterval)) // always nil
	}
	// The deadline is moved only when it has passed, which keeps it off the hot path.
	for {
		n, err := s.quic.Write(b[written:])
		written += n
		s.sent.Add(uint64(n))
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, plainError(err)
		}
		_ = s.quic.SetWriteDeadline(time.Now().Add(countInterval))
	}
}

// TryWrite queues a copy of all of b without waiting, or else of none, and reports
// which. It fails if the other end has too much unread, or the link has ended.
func (s *Stream) TryWrite(b []byte) bool {
	if s.quic.TryWriteAll(b) != nil {
		return false
	}
	s.sent.Add(uint64(len(b)))
	return true
}
