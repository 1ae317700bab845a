package torture

import (
	"bytes"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/ledger"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
)

// readChecker judges each message and each gap at the moment that a member reads it.
type readChecker struct{ *record }

func (k *readChecker) delivered(m *member, d flood.Delivery) {
	sender := k.byNode[d.From.Node]
	switch {
	case d.Lost && d.From.Node == 0:
		k.fail(NoNeedlessGap, "%v is told of a loss of unknown extent, though no mark can have expired", m)
		return
	case sender == nil || sender == m || sender.stream == nil || d.From.ID != sender.Config.ID ||
		d.First == 0 || d.First > d.Last || d.Last > sender.stream.count():
		k.fail(Intact, "%v read messages %d to %d of %v, which nobody sent it", m, d.First, d.Last, d.From.Node)
		return
	}
	s := sender.stream
	k.checkOrder(m, s, d)
	c := m.receipt(s)
	if d.Lost {
		c.Gap(d.First, d.Last)
		k.counts.Gaps++
		k.note("%v is told that messages %d to %d of %v are lost", m, d.First, d.Last, sender)
		k.checkGap(m, s, max(d.First, c.excused+1), d.Last)
		return
	}
	c.Deliver(d.First, d.Last)
	k.counts.Deliveries += int(d.Last - d.First + 1)
	k.checkContent(m, s, d)
	c.past = d.Last
	for id, last := range s.messages[d.Last-1].follows {
		if last > 0 {
			c := m.receipt(k.streams[id])
			c.past = max(c.past, last)
		}
	}
}

func (k *readChecker) checkOrder(m *member, s *stream, d flood.Delivery) {
	c := m.receipt(s)
	switch order := c.Order(d.First, d.Last); {
	case order == ledger.Again:
		k.fail(NoDuplicate, "%v read some of messages %d to %d of %v again", m, d.First, d.Last, s.sender)
	case order == ledger.Late:
		k.fail(SenderOrder, "%v read message %d of %v after its message %d", m, d.First, s.sender, c.Last())
	case c.lacks(d.First - 1):
		k.fail(NoSilentLoss, "%v went from message %d of %v to %d without a gap report", m, c.Last(), s.sender, d.First)
	case d.First <= c.past && (!d.Lost || c.lacks(min(c.past, d.Last))):
		k.fail(CausalOrder, "%v read message %d of %v (as a gap: %t) after one that depends on it", m, d.First, s.sender, d.Lost)
	}
}

func (k *readChecker) checkContent(m *member, s *stream, d flood.Delivery) {
	rest := d.Batch
	for n := d.First; n <= d.Last; n++ {
		s.messages[n-1].gotOut = true
		body := d.Whole
		if body == nil {
			body, rest, _ = wire.CutMessage(rest)
		}
		if !bytes.Equal(body, s.messages[n-1].body) {
			k.fail(Intact, "%v read message %d of %v with other bytes than were sent", m, n, s.sender)
		}
	}
}

// transitTime is the most that a message's age in a log can differ from its true
// age, plus the time to ask for it.
const transitTime = time.Second

// maxAsked is from docs/guarantees.md.
const maxAsked = 64

// checkGap demands a reason for the loss of messages first to last. The newest
// is the one that retention keeps longest, so it decides. Among members that
// can reach each other, only the loser's own settings and doings are a reason.
func (k *readChecker) checkGap(m *member, s *stream, first, last uint64) {
	if first > last {
		return
	}
	sentAt := s.messages[last-1].sentAt
	apart := k.weather.apartSince(sentAt)
	// A member that joined later may be the only one within reach.
	if apart && slices.ContainsFunc(k.everyone, func(o *member) bool { return o.joinedAt >= sentAt }) {
		return
	}
	// Push-back keeps a sender within every log, unless the member does not hold it
	// back, or has come with a small log when the sender was far ahead already.
	unheld := apart || m.reader.stopped || m.Config.Passive || m.Config.RetainBytes < k.plan.retainBytes
	retains := func(o *member) bool {
		overrun := k.volume() > o.Config.RetainBytes && (unheld || o.Config.RetainBytes < k.plan.retainBytes)
		return !overrun && k.sim.Now()-sentAt <= o.Config.RetainFor-transitTime
	}
	check := NoNeedlessGap
	switch allRetain := !slices.ContainsFunc(k.everyone, func(o *member) bool { return !retains(o) }); {
	case !retains(m), apart && !allRetain:
		return
	case !allRetain:
		check = NoLossByOthers
	}
	holders := slices.DeleteFunc(slices.Clone(k.everyone), func(o *member) bool {
		return !o.staying() || !retains(o) || o != s.sender && !o.receipt(s).Unbroken(last)
	})
	// A search asks only so many, and may miss a few holders among hundreds.
	rare := check == NoLossByOthers && len(k.everyone) > maxAsked && len(holders) < len(k.everyone)/8
	if len(holders) > 0 && !rare {
		k.fail(check, "%v lost message %d of %v, which %v still holds", m, last, s.sender, holders[0])
	}
}
