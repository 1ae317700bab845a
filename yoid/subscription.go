package yoid

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/wire/ring"
)

const (
	subscriptionBytes = 4 << 20
	queuedOverhead    = 128 // a message's place in the queue
	trimInterval      = time.Second
)

// Subscription receives the datagrams of one channel. It holds up to 4 MiB of
// them, and beyond that drops the oldest.
type Subscription struct {
	step    *stepper
	all     *subscriptions
	channel string
	index   int           // among the channel's subscriptions, under the group's lock; negative once closed
	ready   chan struct{} // has a token while there may be something to return

	mu      sync.Mutex // taken after the group's
	queue   ring.Ring[Message]
	bytes   int
	dropped uint64
	closed  bool
	// These are set for a while after a burst.
	trimmer *time.Timer
	slab    []byte // its unused part
}

// Subscribe asks the group for a channel's datagrams. A member that has received
// a message sent after Subscribe can count on the subscription being in force.
// Each of several subscriptions to one channel gets every datagram.
func (g *Group) Subscribe(channel string) (*Subscription, error) {
	if err := checkChannel(channel); err != nil {
		return nil, err
	}
	return g.subscriptions.add(channel)
}

// push queues m with a copy of its data.
func (s *Subscription) push(m Message) (dropped uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m.Data = s.clone(m.Data)
	s.queue.Push(m)
	if s.trimmer == nil && !s.queue.Small() {
		s.trimmer = time.AfterFunc(trimInterval, s.trim)
	}
	for s.bytes += len(m.Data) + queuedOverhead; s.bytes > subscriptionBytes; dropped++ {
		s.pop()
	}
	s.dropped += dropped
	signal(s.ready)
	return dropped
}

// clone lets the small datagrams of a busy channel share allocations.
func (s *Subscription) clone(data []byte) []byte {
	if s.trimmer == nil || len(data) > slabSize/16 {
		return bytes.Clone(data)
	}
	if cap(s.slab) <= len(data) {
		s.slab = make([]byte, slabSize)
	}
	n := copy(s.slab, data)
	data, s.slab = s.slab[:n:n], s.slab[n:]
	return data
}

func (s *Subscription) trim() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue.Trim()
	if s.queue.Small() || s.step.ctx.Err() != nil {
		s.trimmer, s.slab = nil, nil
	} else {
		s.trimmer.Reset(trimInterval)
	}
}

func (s *Subscription) pop() Message {
	m := *s.queue.First()
	s.queue.Pop()
	s.bytes -= len(m.Data) + queuedOverhead
	return m
}

// Receive returns the next datagram. Its Seq counts all of the sender's
// datagrams, on any channel. Those that have arrived are returned even if ctx or
// the membership has ended.
func (s *Subscription) Receive(ctx context.Context) (Message, error) {
	for {
		if m, ok, err := s.take(); ok || err != nil {
			return m, err
		}
		select {
		case <-s.ready:
		case <-ctx.Done():
			return Message{}, ctx.Err()
		case <-s.step.ctx.Done():
		}
	}
}

// TryReceive is Receive without the wait, for gathering a batch.
func (s *Subscription) TryReceive() (Message, bool) {
	m, ok, _ := s.take()
	return m, ok
}

func (s *Subscription) take() (m Message, ok bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		err = ErrClosed
	case s.queue.Len() > 0:
		m, ok = s.pop(), true
	case s.step.ctx.Err() != nil:
		err = s.step.closedErr()
	}
	if s.closed || s.queue.Len() > 0 {
		signal(s.ready) // for the next of several receivers
	}
	return m, ok, err
}

// Dropped counts the datagrams that were dropped because they were not received in time.
func (s *Subscription) Dropped() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dropped
}

// Close ends the subscription, and any Receive that waits. It always returns nil.
func (s *Subscription) Close() error {
	s.all.remove(s)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed, s.queue = true, ring.Ring[Message]{}
	signal(s.ready)
	return nil
}
