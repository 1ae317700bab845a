package pipe

import (
	"context"
	"io"
	"os"
	"sync"
)

// spoolLimit is how much may wait for the output before writeLine blocks.
const spoolLimit = 256 << 10

// spool writes a lone line at once, and gathers the lines that come during one
// write into the next, which saves a busy stream a system call per line.
type spool struct {
	stopped chan struct{} // closed when writing has ended, by close or by failure

	mu      sync.Mutex
	changed sync.Cond
	pending []byte
	closed  bool
	err     error
}

func newSpool(out io.Writer) *spool {
	s := &spool{stopped: make(chan struct{})}
	s.changed.L = &s.mu
	go s.drain(out)
	return s
}

func (s *spool) writeLine(line []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.pending) >= spoolLimit && s.err == nil {
		s.changed.Wait()
	}
	if s.err != nil {
		return s.err
	}
	if s.closed {
		return os.ErrClosed
	}
	s.pending = append(append(s.pending, line...), '\n')
	s.changed.Broadcast()
	return nil
}

// close waits until all is written or ctx ends.
func (s *spool) close(ctx context.Context) error {
	s.mu.Lock()
	s.closed = true
	s.changed.Broadcast()
	s.mu.Unlock()
	select {
	case <-s.stopped:
		return s.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *spool) drain(out io.Writer) {
	defer close(s.stopped)
	var batch []byte
	for {
		if batch = s.swap(batch[:0]); len(batch) == 0 {
			return
		}
		if _, err := out.Write(batch); err != nil {
			s.mu.Lock()
			s.err = err
			s.changed.Broadcast()
			s.mu.Unlock()
			return
		}
	}
}

// swap trades an empty buffer for the pending lines; there are none only after close.
func (s *spool) swap(empty []byte) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.pending) == 0 && !s.closed {
		s.changed.Wait()
	}
	batch := s.pending
	s.pending = empty
	s.changed.Broadcast()
	return batch
}
