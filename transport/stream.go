package transport

import (
	"errors"
	"io"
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

	// A data stream that gets lanes is finished, and goes on in segments for good.
	lanes            *laneSet
	dealing, merging bool
}

// Read implements [io.Reader].
func (s *Stream) Read(b []byte) (int, error) {
	if !s.merging {
		n, err := s.quic.Read(b)
		if s.lanes == nil || !errors.Is(err, io.EOF) {
			return n, plainError(err)
		}
		if s.merging = true; n > 0 {
			return n, nil
		}
	}
	return s.lanes.merger.Read(b)
}

// Write returns once all of b has left but for a few packets on each lane, however long that takes.
func (s *Stream) Write(b []byte) (written int, err error) {
	if s.lanes != nil && s.lanes.keeper.beginWrite(len(b)) {
		defer s.lanes.keeper.endWrite()
	}
	for written < len(b) && err == nil {
		var n int
		if s.inSegments() {
			n, err = s.lanes.dealer.deal(b[written:])
		} else {
			n, err = s.writeSome(b[written:])
		}
		written += n
		s.sent.Add(uint64(n))
	}
	return written, err
}

func (s *Stream) inSegments() bool {
	if !s.dealing && s.lanes != nil && len(s.lanes.inUse()) > 1 {
		s.dealing = true
		_ = s.quic.Close() // if the link has ended, dealing says so
	}
	return s.dealing
}

// writeSome returns within countInterval, and sooner if a lane comes.
func (s *Stream) writeSome(b []byte) (n int, err error) {
	if !s.started {
		s.started = true
		_ = s.quic.SetWriteDeadline(time.Now().Add(countInterval)) // always nil
	}
	// The deadline is moved only when it has passed, which keeps it off the hot path.
	if s.lanes != nil {
		n, err = s.lanes.all()[0].meter.write(s.quic, b)
	} else {
		n, err = s.quic.Write(b)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.started = false
		return n, nil
	}
	return n, plainError(err)
}

// TryWrite queues a copy of all of b without waiting, or else of none, and reports
// which. It fails if the other end has too much unread, if all of the data stream's
// lanes are busy, or if the link has ended.
func (s *Stream) TryWrite(b []byte) bool {
	var queued bool
	if s.dealing {
		queued = len(b) == 0 || s.lanes.dealer.tryDeal(b)
	} else {
		queued = s.quic.TryWriteAll(b) == nil
	}
	if queued {
		s.sent.Add(uint64(len(b)))
	}
	return queued
}
