package torture

import (
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// transitTime is the most that a message's age in a log can differ from its true
// age, plus the time to ask for it.
const transitTime = time.Second

// maxAsked is from docs/guarantees.md.
const maxAsked = 64

// checkGap demands a reason for the loss of messages first to last. The newest
// is the one that retention keeps longest, so it decides. Among members that
// can reach each other, only the loser's own settings and doings are a reason.
func (r *run) checkGap(m *member, s *stream, first, last uint64) {
	if first > last {
		return
	}
	sentAt := s.messages[last-1].sentAt
	apart := r.weather.apartSince(sentAt)
	// A member that joined later may be the only one within reach.
	if apart && slices.ContainsFunc(r.everyone, func(o *member) bool { return o.joinedAt >= sentAt }) {
		return
	}
	// Push-back keeps a sender within every log, unless the member does not hold it
	// back, or has come with a small log when the sender was far ahead already.
	unheld := apart || m.stopped || m.Config.Passive || m.Config.RetainBytes < r.retainBytes
	retains := func(o *member) bool {
		overrun := r.volume() > o.Config.RetainBytes && (unheld || o.Config.RetainBytes < r.retainBytes)
		return !overrun && r.sim.Now()-sentAt <= o.Config.RetainFor-transitTime
	}
	check := NoNeedlessGap
	switch allRetain := !slices.ContainsFunc(r.everyone, func(o *member) bool { return !retains(o) }); {
	case !retains(m), apart && !allRetain:
		return
	case !allRetain:
		check = NoLossByOthers
	}
	holders := slices.DeleteFunc(slices.Clone(r.everyone), func(o *member) bool {
		return !o.staying() || !retains(o) || o != s.sender && !o.receipt(s).Unbroken(last)
	})
	// A search asks only so many, and may miss a few holders among hundreds.
	rare := check == NoLossByOthers && len(r.everyone) > maxAsked && len(holders) < len(r.everyone)/8
	if len(holders) > 0 && !rare {
		r.fail(check, "%v lost message %d of %v, which %v still holds", m, last, s.sender, holders[0])
	}
}

// volume bounds the room that all messages so far take in a log.
func (r *run) volume() (bytes int) {
	for _, s := range r.streams {
		bytes += s.volume
	}
	return bytes
}

// repairTime is how long senders may wait for a member that has crashed, and for its orphans.
const repairTime = 12 * time.Second

// checkStop is for a group whose members can reach each other. Readers that are
// merely slow may hold a sender back at their own pace, but others only so long.
func (r *run) checkStop(m *member) {
	now, w := r.sim.Now(), &r.weather
	if !m.staying() || !m.joined || m.CanPublish() || m.MidMessage() || w.apartSince(m.heldSince) || w.slowReaders > 0 || w.jammedAt > m.heldSince {
		m.heldSince = now
		return
	}
	limit := m.Config.StallTimeout + 2*time.Second
	if w.crashedAt > m.heldSince-repairTime {
		limit += repairTime
	}
	if now-m.heldSince > limit {
		r.fail(NoLongStop, "%v has been held back for %v, with a stall timeout of %v", m, now-m.heldSince, m.Config.StallTimeout)
	}
}

// flushEnded checks what a Flush says of the messages from first to last.
func (r *run) flushEnded(sender *member, first, last uint64, lost bool) {
	if !lost {
		r.checkGotOut(sender, first, last)
		r.flushed(sender, last)
		sender.vouched = max(sender.vouched, last)
		return
	}
	r.note("%v is told that messages up to %d did not all get out", sender, last)
	r.counts.FailedFlushes++
	sender.vouched = max(sender.vouched, last)
	sentAt := sender.stream.messages[0].sentAt
	expired := r.sim.Now()-sentAt >= sender.Config.RetainFor || r.volume() > sender.Config.RetainBytes
	if !expired || !r.weather.apartSince(sentAt) && r.weather.crashedAt == 0 && !r.unequal {
		r.fail(HonestFlush, "a Flush of %v failed, though nothing kept its messages from the others", sender)
	}
}

// checkGotOut objects to success for a message that nobody has, while the sender
// had the means to know of a member that was owed it.
func (r *run) checkGotOut(sender *member, first, last uint64) {
	for n := first; n <= last; n++ {
		message, now := &sender.stream.messages[n-1], r.sim.Now()
		if message.gotOut || r.weather.hiddenUntil > message.sentAt {
			continue
		}
		// Whoever reads late may have it, and a newcomer may be all that the sender sees.
		if slices.ContainsFunc(r.everyone, func(o *member) bool {
			return o != sender && (o.Alive() && len(sender.Status().Children) > 0 && !o.joined || o.joinedAt >= message.sentAt || o.lagged || o.answers || o.Config.Passive || o.leaving || o.strandedUntil > message.sentAt)
		}) {
			continue
		}
		for _, o := range r.everyone {
			if o != sender && o.staying() && o.joined {
				r.fail(HonestFlush, "%v flushed message %d, sent %v ago, but nobody has it, though %v was there", sender, n, now-message.sentAt, o)
			}
		}
	}
}

// flushed checks a Flush at the moment that it returns. Only a member that
// reads at once shows what its log holds.
func (r *run) flushed(sender *member, upTo uint64) {
	r.note("%v has flushed up to message %d", sender, upTo)
	if r.weather.doubtful {
		return
	}
	for _, m := range r.everyone {
		if m != sender && m.staying() && m.joined && !m.lagging && !m.Blocked() && m.receipt(sender.stream).lacks(upTo) {
			r.fail(Flush, "%v flushed up to message %d, but %v has only %d", sender, upTo, m, m.receipt(sender.stream).Last())
		}
	}
}

// left checks that a graceful departure has flushed.
func (r *run) left(m *member) {
	if m.stream != nil {
		r.flushed(m, m.stream.count())
	}
}

// checkCensus asks again while the answer is wrong, since a member that moves
// may be missed.
func (r *run) checkCensus() {
	asker := r.pick(anyone)
	if asker == nil {
		return
	}
	var living, listed []wire.Node
	for _, m := range r.living() {
		living = append(living, m.Node)
	}
	slices.Sort(living)
	asking := false
	ask := func() *Violation {
		if slices.Equal(listed, living) {
			return nil
		}
		if !asking {
			asking = true
			asker.Census(func(members []wire.Member) {
				asking, listed = false, nil
				for _, m := range members {
					listed = append(listed, m.Origin.Node)
				}
				slices.Sort(listed)
			})
		}
		return owes(Census, "%v lists %d members, but not the %d that there are", asker, len(listed), len(living))
	}
	_ = ask()
	r.await(ask)
}

func owes(check Check, format string, args ...any) *Violation {
	return &Violation{Check: check, Detail: fmt.Sprintf(format, args...)}
}

// pending returns the first thing that a healed group still owes.
func (r *run) pending() *Violation {
	var living []*member
	for _, m := range r.everyone {
		switch {
		case !m.Alive():
		case m.leaving:
			return owes(Progress, "%v has not finished leaving", m)
		case !m.joined:
			return owes(Progress, "%v has not joined", m)
		default:
			living = append(living, m)
		}
	}
	if _, err := r.sim.Tree(); err != nil {
		return owes(OneTree, "%v", err)
	}
	for _, s := range r.streams {
		// What left no living member is lost with its sender; the rest reaches all.
		due := s.count()
		if !s.sender.Alive() {
			due = 0
			for _, m := range living {
				due = max(due, m.receipt(s).past)
			}
		}
		for _, m := range living {
			if c := m.receipt(s); m != s.sender && c.lacks(due) {
				return owes(NoSilentLoss, "%v has %d of the %d messages of %v", m, c.Last(), due, s.sender)
			}
		}
	}
	if r.outside != nil && len(living) > 0 {
		living = append(living, r.outside)
	}
	for _, m := range living {
		if m.flushes > 0 {
			return owes(Flush, "a Flush of %v has not returned", m)
		}
		if !m.CanPublish() {
			return owes(Progress, "%v is still held back from sending", m)
		}
	}
	return nil
}
