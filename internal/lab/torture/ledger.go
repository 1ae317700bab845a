package torture

import (
	"bytes"
	"time"

	"github.com/yoidnet/overlay/internal/lab/ledger"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
)

// stream is all that one member published. Its messages are numbered from 1.
type stream struct {
	sender   *member
	id       int // in run.streams and member.receipts
	messages []message
	volume   int // an upper bound on the room that they take in a log
}

func (s *stream) count() uint64 { return uint64(len(s.messages)) }

type message struct {
	body   []byte
	sentAt time.Duration
	// follows is, by stream, the last message that this one depends on.
	follows []uint64
	gotOut  bool // some member has read it
}

// receipt is what one member has read of one stream.
type receipt struct {
	ledger.Account
	excused uint64 // published before the member joined, so not owed
	past    uint64 // the last message that anything delivered depends on
}

func (m *member) receipt(s *stream) *receipt {
	for len(m.receipts) <= s.id {
		m.receipts = append(m.receipts, receipt{})
	}
	return &m.receipts[s.id]
}

// lacks reports whether a message up to the given one is owed and outstanding.
func (c *receipt) lacks(upTo uint64) bool { return max(c.Last(), c.excused) < upTo }

func (r *run) joined(m *member) {
	if m.joined {
		r.fail(Progress, "%v joined twice", m)
	}
	m.joined, m.joinedAt, m.heldSince = true, r.sim.Now(), r.sim.Now()
	for _, s := range r.streams {
		m.receipt(s).excused = s.count()
	}
}

func (r *run) published(m *member, bodies [][]byte) {
	if m.stream == nil {
		m.stream = &stream{sender: m, id: len(r.streams)}
		r.streams = append(r.streams, m.stream)
	}
	s, follows := m.stream, make([]uint64, len(m.receipts))
	for i, c := range m.receipts {
		follows[i] = c.past
	}
	for _, body := range bodies {
		s.messages = append(s.messages, message{body: body, sentAt: r.sim.Now(), follows: follows})
		s.volume += len(body) + len(body)/64 + 256
	}
	m.heldSince = r.sim.Now()
	if r.trace != nil && r.trace.frames {
		r.note("%v publishes up to message %d", m, s.count())
	}
}

// cancelled takes back a large message, whose number goes to the next.
func (r *run) cancelled(m *member) {
	m.stream.messages = m.stream.messages[:m.stream.count()-1]
	r.counts.Cancels++
}

func (r *run) onDelivery(who *sim.Member, d flood.Delivery) {
	m, sender := r.byNode[who.Node], r.byNode[d.From.Node]
	switch {
	case d.Lost && d.From.Node == 0:
		r.fail(NoNeedlessGap, "%v is told of a loss of unknown extent, though no mark can have expired", m)
		return
	case sender == nil || sender == m || sender.stream == nil || d.From.ID != sender.Config.ID ||
		d.First == 0 || d.First > d.Last || d.Last > sender.stream.count():
		r.fail(Intact, "%v read messages %d to %d of %v, which nobody sent it", m, d.First, d.Last, d.From.Node)
		return
	}
	s := sender.stream
	r.checkOrder(m, s, d)
	c := m.receipt(s)
	if d.Lost {
		c.Gap(d.First, d.Last)
		r.counts.Gaps++
		r.note("%v is told that messages %d to %d of %v are lost", m, d.First, d.Last, sender)
		r.checkGap(m, s, max(d.First, c.excused+1), d.Last)
		return
	}
	c.Deliver(d.First, d.Last)
	r.counts.Deliveries += int(d.Last - d.First + 1)
	r.checkContent(m, s, d)
	c.past = d.Last
	for id, last := range s.messages[d.Last-1].follows {
		if last > 0 {
			c := m.receipt(r.streams[id])
			c.past = max(c.past, last)
		}
	}
	r.maybeReply(m)
}

func (r *run) checkOrder(m *member, s *stream, d flood.Delivery) {
	c := m.receipt(s)
	switch order := c.Order(d.First, d.Last); {
	case order == ledger.Again:
		r.fail(NoDuplicate, "%v read some of messages %d to %d of %v again", m, d.First, d.Last, s.sender)
	case order == ledger.Late:
		r.fail(SenderOrder, "%v read message %d of %v after its message %d", m, d.First, s.sender, c.Last())
	case c.lacks(d.First - 1):
		r.fail(NoSilentLoss, "%v went from message %d of %v to %d without a gap report", m, c.Last(), s.sender, d.First)
	case d.First <= c.past && (!d.Lost || c.lacks(min(c.past, d.Last))):
		r.fail(CausalOrder, "%v read message %d of %v (as a gap: %t) after one that depends on it", m, d.First, s.sender, d.Lost)
	}
}

func (r *run) checkContent(m *member, s *stream, d flood.Delivery) {
	rest := d.Batch
	for n := d.First; n <= d.Last; n++ {
		s.messages[n-1].gotOut = true
		body := d.Whole
		if body == nil {
			body, rest, _ = wire.CutMessage(rest)
		}
		if !bytes.Equal(body, s.messages[n-1].body) {
			r.fail(Intact, "%v read message %d of %v with other bytes than were sent", m, n, s.sender)
		}
	}
}
