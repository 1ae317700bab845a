package sim

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
)

// These are the calls that a member's program makes.

// MidMessage reports whether part of a large message has yet to go out.
func (m *Member) MidMessage() bool { return len(m.app.unsent) > 0 }

// Census calls done with the members that the engine finds.
func (m *Member) Census(done func([]wire.Member)) {
	if m.Alive() {
		m.app.censuses = append(m.app.censuses, census{m.driver.services.Census.Take(m.driver.step()), done})
		m.driver.settle()
	}
}

// CanPublish is false before the member has joined, under push-back, while a
// large message is still going out, and while it is paused or leaving.
func (m *Member) CanPublish() bool {
	return m.Alive() && !m.machine.paused && !m.app.leaving && len(m.app.unsent) == 0 && m.driver.services.Messages.CanPublish(m.driver.step())
}

// Publish sends messages as one batch, if CanPublish. A message too large for a
// batch must come alone; it goes in chunks, and the caller must not change it.
func (m *Member) Publish(messages ...[]byte) bool {
	if !m.CanPublish() {
		return false
	}
	if len(messages) == 1 && len(messages[0]) > wire.MaxPayload-3 {
		m.app.unsent, m.app.total = messages[0], len(messages[0])
	} else {
		var payload []byte
		for _, message := range messages {
			payload = wire.AppendMessage(payload, message)
		}
		m.driver.services.Messages.Publish(m.driver.step(), wire.Batch{Payload: slices.Clip(payload), Count: len(messages)})
	}
	m.driver.settle()
	return true
}

// WhenReady calls ready once, as soon as CanPublish. It replaces any that waits.
func (m *Member) WhenReady(ready func()) {
	m.app.onReady = ready
	m.driver.settle()
}

// Block is WhenReady from the receive loop: the member reads nothing until done is
// called, with false if the engine has told it to stop waiting.
func (m *Member) Block(done func(ready bool)) {
	m.app.blocked = done
	m.driver.settle()
}

// CancelSend gives up the large message that is going out.
func (m *Member) CancelSend() {
	m.app.abandon()
	m.driver.settle()
}

// Flush calls done when the engine confirms the messages published so far, or
// finds that some did not get out. It returns false, and does nothing, while the
// member is paused, leaving or in the middle of a message.
func (m *Member) Flush(done func(lost bool)) bool {
	if !m.Alive() || m.machine.paused || m.app.leaving || len(m.app.unsent) > 0 {
		return false
	}
	m.app.flushes = append(m.app.flushes, flush{m.driver.services.Messages.Flush(m.driver.step(), false), done})
	m.driver.settle()
	return true
}

// ReadEvery makes the member take that long over each delivery. Zero, the
// default, reads at once, and clock.Never stops reading.
func (m *Member) ReadEvery(d time.Duration) {
	m.app.readEvery, m.app.readAt = d, 0
	m.driver.settle()
}

// Blocked reports whether the receive loop waits to send.
func (m *Member) Blocked() bool { return m.app.blocked != nil }

// Datagrams counts what has become of datagrams at a member that is alive.
func (m *Member) Datagrams() datagram.Counts { return m.driver.services.Datagrams.Counts() }

// ChannelEntries counts the channels that the member keeps for its links.
func (m *Member) ChannelEntries() int {
	if !m.Alive() {
		return 0
	}
	_, entries := m.driver.services.Datagrams.Entries()
	return entries
}

// SendDatagram sends d, without Origin and Seq. The caller must not change it.
func (m *Member) SendDatagram(d wire.Datagram) {
	if m.Alive() && !m.machine.paused {
		m.driver.services.Datagrams.Send(m.driver.step(), d)
		m.driver.settle()
	}
}

// Subscribe starts or stops the delivery of a channel to Config.OnDatagram.
func (m *Member) Subscribe(channel string, on bool) {
	if m.Alive() {
		m.driver.services.Datagrams.Subscribe(m.driver.step(), channel, on)
		m.driver.settle()
	}
}

// Watch starts or stops the member's watch on who is in the group.
func (m *Member) Watch(on bool) {
	if m.Alive() {
		m.driver.services.Presence.Watch(m.driver.step(), on)
		m.driver.settle()
	}
}

// Present lists the peers that a watching member believes to be in the group.
func (m *Member) Present() []wire.ID {
	if !m.Alive() {
		return nil
	}
	return m.driver.services.Presence.Present()
}
