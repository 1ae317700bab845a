package udpsocket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// lastingAfter is how long reads must fail on end for the socket to be given up.
	lastingAfter = 5 * time.Second
	// A failed read is repeated after pauses that double.
	firstReadPause = 100 * time.Microsecond
	lastReadPause  = 100 * time.Millisecond
	// A read was working if it waited for idleRead before it failed, or for
	// shortestPoll before it timed out, as in a Conn that sets its own deadlines.
	idleRead, shortestPoll = time.Second, time.Millisecond
	// errWindowsTruncation, WSAEMSGSIZE, stands for a packet that was too long to read.
	errWindowsTruncation = syscall.Errno(10040)
)

// health tells a socket's passing errors from lasting ones, and keeps the former
// from quic-go. That would end all connections on most errors of a read, spin on
// the others, and end one connection on an error of a write.
type health struct {
	local netip.AddrPort
	log   *slog.Logger

	working context.Context // ends, with the cause, when the socket has failed for good
	giveUp  context.CancelCauseFunc
	stopped chan struct{}

	reads             streak                    // the reading goroutine's
	writesFailedSince atomic.Pointer[time.Time] // nil after a write that worked
	writesReported    atomic.Bool
}

func newHealth(local netip.AddrPort, log *slog.Logger) *health {
	h := &health{local: local, log: log, stopped: make(chan struct{})}
	h.working, h.giveUp = context.WithCancelCause(context.Background())
	return h
}

// stop says that the socket is closing, so that errors are no longer faults.
func (h *health) stop() { close(h.stopped) }

// fail returns the error for quic-go, which is never a temporary one.
func (h *health) fail(cause error) error {
	select {
	case <-h.stopped:
		return errClosed
	default:
	}
	err := fmt.Errorf("the socket at %v has failed for good (%w): start again with a new one", h.local, cause)
	if h.giveUp(err); errors.Is(context.Cause(h.working), err) {
		h.log.Error("nothing can be sent or received any more", "error", err)
	}
	return context.Cause(h.working)
}

func isGone(err error) bool {
	return slices.ContainsFunc([]error{net.ErrClosed, os.ErrClosed, io.ErrClosedPipe, io.EOF, syscall.EBADF, syscall.ENOTSOCK},
		func(gone error) bool { return errors.Is(err, gone) })
}

// afterRead takes the outcome of each read. Unless it returns an error, the
// socket can be read again at once.
func (h *health) afterRead(err error) error {
	if err == nil || errors.Is(err, errWindowsTruncation) {
		h.reads = streak{}
		return nil
	}
	if isGone(err) {
		return h.fail(err)
	}
	pause, lasting := h.reads.extend(err)
	if lasting {
		return h.fail(fmt.Errorf("reads have failed for %v: %w", lastingAfter, err))
	}
	select {
	case <-h.stopped:
		return errClosed
	case <-time.After(pause):
	}
	if h.reads.repeatedAt = time.Now(); pause == firstReadPause && !os.IsTimeout(err) {
		h.log.Debug("a read from the socket failed, and is repeated", "error", err)
	}
	return nil
}

// streak is a run of failed reads. Its length is the sum of its pauses, so that a
// process that was suspended in the middle of one does not give up on waking.
type streak struct {
	pause, length time.Duration
	repeatedAt    time.Time
}

func (s *streak) extend(err error) (pause time.Duration, lasting bool) {
	if waited := time.Since(s.repeatedAt); waited >= idleRead || waited >= shortestPoll && os.IsTimeout(err) {
		*s = streak{}
	}
	lasting = s.length >= lastingAfter
	s.pause = min(max(2*s.pause, firstReadPause), lastReadPause)
	s.length += s.pause
	return s.pause, lasting
}

// afterWrite takes the outcome of each write, and returns what quic-go may know of
// it. An open socket that refuses packets is a network that is down, and may
// return however long that takes: they count as lost.
func (h *health) afterWrite(err error) error {
	switch since := h.writesFailedSince.Load(); {
	case err == nil:
		if since != nil {
			h.writesFailedSince.Store(nil)
			h.writesReported.Store(false)
		}
	case errors.Is(err, syscall.EMSGSIZE): // quic-go is probing the path
		return err
	case isGone(err):
		return h.fail(err)
	case since == nil:
		h.writesFailedSince.Store(new(time.Now()))
	case time.Since(*since) >= lastingAfter && !h.writesReported.Swap(true):
		h.log.Warn("the socket refuses every packet: check the host's network and firewall", "error", err)
	}
	return nil
}
