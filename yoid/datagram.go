package yoid

import (
	"bytes"
	"fmt"

	"github.com/yoidnet/overlay/internal/wire"
)

// MaxDatagramSize is the most that SendDatagram takes: the largest UDP payload of IPv4.
const MaxDatagramSize = wire.MaxDatagram

// SendDatagram sends a copy of data to the other members that subscribe to a
// channel, whose name has 1 to 255 bytes. It never blocks. A datagram arrives
// whole and at most once, but may be lost or overtaken: a link that cannot keep
// up drops the oldest, and [Group.Stats] counts that.
func (g *Group) SendDatagram(channel string, data []byte) error {
	d, err := g.datagrams.prepare(channel, data)
	if err != nil {
		return err
	}
	if !g.step.lock() {
		return g.step.closedErr()
	}
	defer g.step.unlock()
	g.datagrams.send(d)
	return nil
}

// datagramSender checks this member's datagrams, and gives each its channel's priority.
type datagramSender struct {
	step       *stepper
	muted      bool            // another peer is the Source
	priorities map[string]int8 // none is zero
}

// prepare needs no lock.
func (ds *datagramSender) prepare(channel string, data []byte) (wire.Datagram, error) {
	if err := checkChannel(channel); err != nil {
		return wire.Datagram{}, err
	}
	if len(data) > MaxDatagramSize {
		return wire.Datagram{}, fmt.Errorf("%w: a datagram of %d bytes, limit %d; use Send", ErrTooLarge, len(data), MaxDatagramSize)
	}
	if ds.muted {
		return wire.Datagram{}, ErrNotSource
	}
	return wire.Datagram{Channel: channel, Data: bytes.Clone(data)}, nil
}

// send runs within a step.
func (ds *datagramSender) send(d wire.Datagram) {
	d.Priority = ds.priorities[d.Channel]
	ds.step.services.Datagrams.Send(ds.step.current, d)
}

func (ds *datagramSender) setPriority(channel string, priority int8) {
	if priority == 0 {
		delete(ds.priorities, channel)
	} else {
		ds.priorities[channel] = priority
	}
}

// SetPriority ranks the datagrams that this member sends on a channel, from -3
// to 3; the default is 0. Each link on their way sends the highest first, and
// drops the lowest first.
func (g *Group) SetPriority(channel string, priority int) error {
	if err := checkChannel(channel); err != nil {
		return err
	}
	if priority < -wire.MaxPriority || priority > wire.MaxPriority {
		return fmt.Errorf("priority %d: use %d to %d", priority, -wire.MaxPriority, wire.MaxPriority)
	}
	if !g.step.lock() {
		return g.step.closedErr()
	}
	defer g.step.unlock()
	g.datagrams.setPriority(channel, int8(priority))
	return nil
}

// Subscribed reports whether another member wants a channel, so that a sender
// can spare itself the work. Among thousands of channels it may err toward yes.
func (g *Group) Subscribed(channel string) bool {
	if !g.step.lock() {
		return false
	}
	defer g.step.unlock()
	return g.step.services.Datagrams.Subscribed(channel)
}

func checkChannel(name string) error {
	if len(name) == 0 || len(name) > wire.MaxChannel {
		return fmt.Errorf("a channel's name has %d bytes: use 1 to %d", len(name), wire.MaxChannel)
	}
	return nil
}
