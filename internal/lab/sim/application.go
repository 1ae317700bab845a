package sim

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// application is the program that uses a member.
type application struct {
	leaving  bool
	unsent   []byte // the rest of a chunked message
	total    int
	onReady  func()
	blocked  func(ready bool) // the receive loop waits to send
	waiting  bool             // as the engine was last told
	flushes  []flush
	censuses []census

	readEvery time.Duration
	readAt    time.Duration
}

type flush struct {
	*flood.Flush
	done func(lost bool)
}

type census struct {
	ticket uint64
	done   func([]wire.Member)
}

// MidMessage reports whether part of a large message has yet to go out.
func (m *Member) MidMessage() bool { return len(m.unsent) > 0 }

// Census calls done with the members that the engine finds.
func (m *Member) Census(done func([]wire.Member)) {
	if m.Alive() {
		m.censuses = append(m.censuses, census{m.services.Census.Take(m.step()), done})
		m.settle()
	}
}

// CanPublish is false before the member has joined, under push-back, while a
// large message is still going out, and while it is paused or leaving.
func (m *Member) CanPublish() bool {
	return m.Alive() && !m.paused && !m.leaving && len(m.unsent) == 0 && m.services.Messages.CanPublish(m.step())
}

// Publish sends messages as one batch, if CanPublish. A message too large for a
// batch must come alone; it goes in chunks, and the caller must not change it.
func (m *Member) Publish(messages ...[]byte) bool {
	if !m.CanPublish() {
		return false
	}
	if len(messages) == 1 && len(messages[0]) > wire.MaxPayload-3 {
		m.unsent, m.total = messages[0], len(messages[0])
	} else {
		var payload []byte
		for _, message := range messages {
			payload = wire.AppendMessage(payload, message)
		}
		m.services.Messages.Publish(m.step(), wire.Batch{Payload: slices.Clip(payload), Count: len(messages)})
	}
	m.settle()
	return true
}

// WhenReady calls ready once, as soon as CanPublish. It replaces any that waits.
func (m *Member) WhenReady(ready func()) {
	m.onReady = ready
	m.settle()
}

// Block is WhenReady from the receive loop: the member reads nothing until done is
// called, with false if the engine has told it to stop waiting.
func (m *Member) Block(done func(ready bool)) {
	m.blocked = done
	m.settle()
}

// CancelSend gives up the large message that is going out.
func (m *Member) CancelSend() {
	m.abandon()
	m.settle()
}

func (m *Member) abandon() {
	if len(m.unsent) > 0 {
		m.unsent = nil
		m.services.Messages.Publish(m.step(), flood.Abandonment())
	}
}

// Flush calls done when the engine confirms the messages published so far, or
// finds that some did not get out. It returns false, and does nothing, while the member is paused, leaving or in
// the middle of a message.
func (m *Member) Flush(done func(lost bool)) bool {
	if !m.Alive() || m.paused || m.leaving || len(m.unsent) > 0 {
		return false
	}
	m.flushes = append(m.flushes, flush{m.services.Messages.Flush(m.step(), false), done})
	m.settle()
	return true
}

// ReadEvery makes the member take that long over each delivery. Zero, the
// default, reads at once, and clock.Never stops reading.
func (m *Member) ReadEvery(d time.Duration) {
	m.readEvery, m.readAt = d, 0
	m.settle()
}

func (m *Member) serveApplication() {
	m.read()
	for len(m.unsent) > 0 && m.services.Messages.CanPublish(m.step()) {
		n := min(len(m.unsent), wire.MaxPayload)
		m.services.Messages.Publish(m.step(), wire.Batch{Payload: m.sim.lend(m.unsent[:n:n]), Offset: m.total - len(m.unsent), Total: m.total})
		m.unsent = m.unsent[n:]
	}
	for len(m.flushes) > 0 {
		f := m.flushes[0]
		state := f.State()
		if state < flood.FlushDone {
			break
		}
		m.flushes = m.flushes[1:]
		f.done(state == flood.FlushLost)
	}
	for len(m.censuses) > 0 {
		c := m.censuses[0]
		members, ok := m.services.Census.Members(c.ticket)
		if !ok {
			break
		}
		m.censuses = m.censuses[1:]
		c.done(members)
	}
	if ready := m.onReady; ready != nil && m.CanPublish() {
		m.onReady = nil
		ready()
	}
	if done := m.blocked; done != nil && (m.CanPublish() || m.services.Messages.Jammed()) {
		m.blocked, m.again = nil, true
		done(m.CanPublish())
	}
	if waiting := m.blocked != nil || m.onReady != nil || len(m.unsent) > 0; m.Alive() && waiting != m.waiting {
		m.waiting, m.again = waiting, true
		m.services.Messages.SetWaiting(m.step(), waiting)
	}
}

func (m *Member) read() {
	s := m.sim
	for s.cfg.OnDelivery != nil && m.Alive() && m.blocked == nil && m.readEvery != clock.Never && s.now >= m.readAt && m.services.Messages.Readable(m.step()) {
		d, ok := m.services.Messages.Read(m.step())
		if !ok {
			return
		}
		if m.readEvery > 0 {
			m.readAt = s.now + m.readEvery
			s.At(m.readAt, m.settle)
		}
		s.cfg.OnDelivery(m, d)
	}
}

// Blocked reports whether the receive loop waits to send.
func (m *Member) Blocked() bool { return m.blocked != nil }
