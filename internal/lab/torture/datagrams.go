package torture

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
)

// The names share prefixes, so that links which merge their entries leak.
var channels = [...]string{"a", "ab", "abc", "abd", "b/1", "b/2"}

// sentDatagram is found again by its number, with which its body begins.
type sentDatagram struct {
	sender  *member
	channel int
	body    []byte
	targets []*member // nil if it is for every subscriber
	got     map[*member]bool
}

// listener is a member's part in the datagram service.
type listener struct {
	subscribed [len(channels)]bool
	heard      [len(channels)]int // the number of the latest datagram, from 1
}

func (r *run) subscribe(m *member, channel int, on bool) {
	if !m.Paused() {
		m.subscribed[channel] = on
		m.Subscribe(channels[channel], on)
	}
}

func (r *run) subscribeAtRandom(m *member) {
	for channel := range channels {
		if r.bursts > 0 && r.oneIn(4) {
			r.subscribe(m, channel, true)
		}
	}
}

func (r *run) scheduleDatagrams() {
	for range r.bursts {
		r.sim.At(r.stormFrom+r.upTo(r.stormTo-r.stormFrom), func() {
			m := r.pick(func(m *member) bool { return m.joined })
			if m == nil {
				return
			}
			r.subscribe(r.pick(anyone), r.IntN(len(channels)), r.oneIn(2))
			var targets []*member
			for subset := r.oneIn(4); subset && (targets == nil || !r.oneIn(3)); {
				targets = append(targets, r.pick(anyone))
			}
			for range r.scale(1, 8) {
				size := 8
				if r.oneIn(10) {
					size = r.scale(8, 8000)
				}
				r.sendDatagram(m, r.IntN(len(channels)), size, targets)
			}
		})
	}
}

func (r *run) sendDatagram(m *member, channel, size int, targets []*member) {
	body := bytes.Repeat([]byte{byte(len(r.datagrams))}, size)
	r.datagrams = append(r.datagrams, &sentDatagram{m, channel, body, targets, map[*member]bool{}})
	binary.LittleEndian.PutUint64(body, uint64(len(r.datagrams)))
	d := wire.Datagram{Channel: channels[channel], Data: bytes.Clone(body), Priority: int8(r.between(-1, 1))}
	if targets != nil {
		d.Route = r.route(m, targets)
	}
	m.SendDatagram(d)
}

// route uses the last attachments seen, which like a census may be out of date.
func (r *run) route(from *member, targets []*member) []wire.Waypoint {
	var census []wire.Member
	for _, m := range r.everyone {
		entry := wire.Member{Origin: wire.Origin{ID: m.Config.ID, Node: m.Node}}
		if m.uplink != nil {
			entry.Parent = m.uplink.parent.Node
		}
		census = append(census, entry)
	}
	ids := make([]wire.ID, len(targets))
	for i, m := range targets {
		ids[i] = m.Config.ID
	}
	route, _ := datagram.NewMap(from.Node, census).Route(ids)
	return route
}

func (r *run) onDatagram(who *sim.Member, d *wire.Datagram) {
	m, number := r.byNode[who.Node], uint64(0)
	if len(d.Data) >= 8 {
		number = binary.LittleEndian.Uint64(d.Data)
	}
	if number == 0 || number > uint64(len(r.datagrams)) {
		r.fail(Intact, "%v got a datagram that nobody sent", m)
		return
	}
	s := r.datagrams[number-1]
	switch {
	case s.sender == m || s.sender.Node != d.Origin.Node || channels[s.channel] != d.Channel || !bytes.Equal(s.body, d.Data):
		r.fail(Intact, "%v got datagram %d of %v, but not as it was sent", m, number, s.sender)
	case s.got[m]:
		r.fail(NoDuplicate, "%v got datagram %d of %v again", m, number, s.sender)
	case !m.subscribed[s.channel]:
		r.fail(Subscribers, "%v got a datagram on %q without a subscription", m, d.Channel)
	case s.targets != nil && !slices.ContainsFunc(s.targets, func(t *member) bool { return t.Host == m.Host }):
		r.fail(Subscribers, "%v got datagram %d of %v, which was for others", m, number, s.sender)
	}
	s.got[m], m.heard[s.channel] = true, max(m.heard[s.channel], int(number))
	r.counts.Datagrams++
}

// checkSubscriptions is for a healed group: each subscriber must hear a channel,
// and when all have gone nothing may still ask for one.
func (r *run) checkSubscriptions() {
	sender, since := r.pick(anyone), len(r.datagrams)
	if r.bursts == 0 || sender == nil {
		return
	}
	r.await(func() *Violation {
		for _, m := range r.everyone {
			for channel, on := range m.subscribed {
				if on && m.Alive() && m != sender && m.heard[channel] <= since {
					for channel := range channels {
						r.sendDatagram(sender, channel, 8, nil)
					}
					return owes(Subscribers, "%v hears nothing from %v on %q", m, sender, channels[channel])
				}
			}
		}
		return nil
	})
	for _, m := range r.everyone {
		for channel := range channels {
			r.subscribe(m, channel, false)
		}
	}
	r.await(func() *Violation {
		for _, m := range r.everyone {
			if n := m.Gauges().ChannelEntries; n > 0 {
				return owes(Subscribers, "%v keeps %d entries for its links, though nobody subscribes", m, n)
			}
		}
		return nil
	})
}
