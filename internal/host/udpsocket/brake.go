package udpsocket

import (
	"sync"
	"time"
)

const (
	// brakeAt leaves room for one more batch in quic-go's queue of 128.
	brakeAt, releaseAt = 112, 96
	// Smaller packets are taken for acknowledgements.
	leastCounted = 80
	// One packet in each otherTraffic is taken to hold no datagram.
	otherTraffic = time.Millisecond

	// The socket waits for up to brakePatience at a time, and for brakeBudget until it is next empty.
	brakePatience = 10 * time.Millisecond
	brakeBudget   = 50 * time.Millisecond
	// A brake that has run out of either rests for this long, and for this many datagrams.
	brakeRest, restDatagrams = time.Second, 1024
)

// brake keeps a burst of datagrams in the kernel's buffer until the links' readers
// are ready for it. quic-go would read on, acknowledge them, and drop all that
// exceed its short queue: a few milliseconds of a fast stream.
//
// What a packet holds is not known here, so the backlog is a guess, and the brake
// lets go if the readers do not clear it.
type brake struct {
	released chan struct{}

	mu         sync.Mutex
	backlog    int // packets given to quic-go, less datagrams taken from it
	restingFor int // datagrams

	// These are the socket goroutine's.
	forgivenAt, restUntil time.Time
	waited                time.Duration
}

// newBrake's brake rests until the first datagram.
func newBrake() *brake { return &brake{released: make(chan struct{}, 1), restingFor: 1} }

// gave notes packets that quic-go is about to get.
func (b *brake) gave(packets int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.backlog += packets
}

// took notes a datagram that a link's reader has got.
func (b *brake) took() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.backlog, b.restingFor = max(b.backlog-1, 0), max(b.restingFor-1, 0)
	if b.backlog == releaseAt {
		select {
		case b.released <- struct{}{}:
		default:
		}
	}
}

func (b *brake) armed() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.restingFor == 0
}

// emptied notes that nothing waits in the socket.
func (b *brake) emptied() { b.waited = 0 }

// hold returns when quic-go may have another batch.
func (b *brake) hold() {
	now := time.Now()
	if !b.engages(now) {
		return
	}
	timer := time.NewTimer(min(brakePatience, brakeBudget-b.waited))
	defer timer.Stop()
	select {
	case <-b.released:
		b.waited += time.Since(now)
	case <-timer.C:
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.backlog > releaseAt { // or else the release came with the timer
			b.backlog, b.restingFor, b.restUntil = 0, restDatagrams, now.Add(brakeRest)
		}
	}
}

func (b *brake) engages(now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if others := now.Sub(b.forgivenAt) / otherTraffic; others > 0 {
		b.backlog, b.forgivenAt = b.backlog-int(min(others, time.Duration(b.backlog))), now
	}
	if b.restingFor > 0 || now.Before(b.restUntil) {
		b.backlog = 0
	}
	if b.backlog < brakeAt {
		return false
	}
	select {
	case <-b.released: // of an earlier burst
	default:
	}
	return true
}
