package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/lab/ledger"
)

// A message holds its sender (4 bytes), its number from 1 (8), the time it was
// sent if its delay is wanted (8), and filler that depends on the number.
const (
	identitySize = 12
	headerSize   = 20
	maxSize      = 64 << 10
	fillerShifts = 251
)

var (
	processStart = time.Now()
	noise        = func() []byte {
		b := make([]byte, maxSize+fillerShifts)
		_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
		return b
	}()
)

func filler(number uint64, size int) []byte { return noise[number%fillerShifts:][:size-headerSize] }

func compose(b []byte, sender int, number uint64, timed bool) {
	var sentAt time.Duration
	if timed {
		sentAt = time.Since(processStart)
	}
	binary.BigEndian.PutUint32(b, uint32(sender))
	binary.BigEndian.PutUint64(b[4:], number)
	binary.BigEndian.PutUint64(b[identitySize:], uint64(sentAt))
	copy(b[headerSize:], filler(number, len(b)))
}

// audit checks what one member receives. One sender's messages must be passed
// to it one at a time.
type audit struct {
	promise promise
	size    *atomic.Int64 // of the load in progress
	from    []tally

	mu     sync.Mutex
	delays []time.Duration
}

// tally is what has come from one sender.
type tally struct {
	count atomic.Uint64
	// Where order is not promised: the highest number, and which have come.
	highest atomic.Uint64
	seen    ledger.Account
}

func (a *audit) check(b []byte) error {
	if len(b) < headerSize || len(b) > maxSize {
		return fmt.Errorf("a message has %d bytes", len(b))
	}
	sender, number := binary.BigEndian.Uint32(b), binary.BigEndian.Uint64(b[4:])
	// A datagram of the load before may still arrive.
	wrongSize := a.promise != bestEffort && len(b) != int(a.size.Load())
	if wrongSize || int(sender) >= len(a.from) || !bytes.Equal(b[headerSize:], filler(number, len(b))) {
		return fmt.Errorf("message %d of member %d is damaged", number, sender)
	}
	if sentAt := time.Duration(binary.BigEndian.Uint64(b[identitySize:])); sentAt != 0 {
		delay := time.Since(processStart) - sentAt
		a.mu.Lock()
		a.delays = append(a.delays, delay)
		a.mu.Unlock()
	}
	t := &a.from[sender]
	if a.promise != allInOrder && !t.markSeen(number) {
		return fmt.Errorf("message %d of member %d came twice", number, sender)
	}
	if due := t.count.Add(1); a.promise == allInOrder && number != due {
		return fmt.Errorf("message %d of member %d came when %d was due", number, sender, due)
	}
	return nil
}

func (t *tally) markSeen(number uint64) (first bool) {
	first = t.seen.Order(number, number) != ledger.Again
	t.seen.Deliver(number, number)
	t.highest.Store(t.seen.Last())
	return first
}

// progress is how many of a sender's messages are no longer under way.
func (a *audit) progress(sender int) uint64 {
	if a.promise == bestEffort {
		return a.from[sender].highest.Load()
	}
	return a.from[sender].count.Load()
}

func (a *audit) takeDelays() []time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	delays := a.delays
	a.delays = nil
	return delays
}
