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

// datagramLoad subscribes and sends at random, and judges each datagram that arrives.
type datagramLoad struct {
	actor
	sent []*sentDatagram // by number, from 1
}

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

func (l *datagramLoad) subscribe(m *member, channel int, on bool) {
	if !m.Paused() {
		m.listener.subscribed[channel] = on
		m.Subscribe(channels[channel], on)
	}
}

func (l *datagramLoad) subscribeAtRandom(m *member) {
	for channel := range channels {
		if l.plan.bursts > 0 && l.oneIn(4) {
			l.subscribe(m, channel, true)
		}
	}
}

func (l *datagramLoad) schedule() {
	for range l.plan.bursts {
		l.sim.At(l.plan.stormFrom+l.upTo(l.plan.stormTo-l.plan.stormFrom), func() {
			m := l.pick(func(m *member) bool { return m.joined })
			if m == nil {
				return
			}
			l.subscribe(l.pick(anyone), l.below(len(channels)), l.oneIn(2))
			var targets []*member
			for subset := l.oneIn(4); subset && (targets == nil || !l.oneIn(3)); {
				targets = append(targets, l.pick(anyone))
			}
			for range l.scale(1, 8) {
				size := 8
				if l.oneIn(10) {
					size = l.scale(8, 8000)
				}
				l.send(m, l.below(len(channels)), size, targets)
			}
		})
	}
}

func (l *datagramLoad) send(m *member, channel, size int, targets []*member) {
	body := bytes.Repeat([]byte{byte(len(l.sent))}, size)
	l.sent = append(l.sent, &sentDatagram{m, channel, body, targets, map[*member]bool{}})
	binary.LittleEndian.PutUint64(body, uint64(len(l.sent)))
	d := wire.Datagram{Channel: channels[channel], Data: bytes.Clone(body), Priority: int8(l.between(-1, 1))}
	if targets != nil {
		d.Route = l.route(m, targets)
	}
	m.SendDatagram(d)
}

// route uses the last attachments seen, which like a census may be out of date.
func (l *datagramLoad) route(from *member, targets []*member) []wire.Waypoint {
	var census []wire.Member
	for _, m := range l.everyone {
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

func (l *datagramLoad) delivered(who *sim.Member, d *wire.Datagram) {
	m, number := l.byNode[who.Node], uint64(0)
	if len(d.Data) >= 8 {
		number = binary.LittleEndian.Uint64(d.Data)
	}
	if number == 0 || number > uint64(len(l.sent)) {
		l.fail(Intact, "%v got a datagram that nobody sent", m)
		return
	}
	s := l.sent[number-1]
	switch {
	case s.sender == m || s.sender.Node != d.Origin.Node || channels[s.channel] != d.Channel || !bytes.Equal(s.body, d.Data):
		l.fail(Intact, "%v got datagram %d of %v, but not as it was sent", m, number, s.sender)
	case s.got[m]:
		l.fail(NoDuplicate, "%v got datagram %d of %v again", m, number, s.sender)
	case !m.listener.subscribed[s.channel]:
		l.fail(Subscribers, "%v got a datagram on %q without a subscription", m, d.Channel)
	case s.targets != nil && !slices.ContainsFunc(s.targets, func(t *member) bool { return t.Host == m.Host }):
		l.fail(Subscribers, "%v got datagram %d of %v, which was for others", m, number, s.sender)
	}
	s.got[m], m.listener.heard[s.channel] = true, max(m.listener.heard[s.channel], int(number))
	l.counts.Datagrams++
}
