package torture

import (
	"slices"
	"time"
)

// sendChecker judges what senders go through: how long they are held back, and
// what Flush and Leave tell them.
type sendChecker struct{ *record }

// repairTime is how long senders may wait for a member that has crashed, and for its orphans.
const repairTime = 12 * time.Second

// checkStop is for a group whose members can reach each other. Readers that are
// merely slow may hold a sender back at their own pace, but others only so long.
func (k *sendChecker) checkStop(m *member) {
	now, w := k.sim.Now(), &k.weather
	if !m.staying() || !m.joined || m.CanPublish() || m.MidMessage() || w.apartSince(m.writer.heldSince) || w.slowReaders > 0 || w.jammedAt > m.writer.heldSince {
		m.writer.heldSince = now
		return
	}
	limit := m.Config.StallTimeout + 2*time.Second
	if w.crashedAt > m.writer.heldSince-repairTime {
		limit += repairTime
	}
	if now-m.writer.heldSince > limit {
		k.fail(NoLongStop, "%v has been held back for %v, with a stall timeout of %v", m, now-m.writer.heldSince, m.Config.StallTimeout)
	}
}

// flushEnded checks what a Flush says of the messages from first to last.
func (k *sendChecker) flushEnded(sender *member, first, last uint64, lost bool) {
	if !lost {
		k.checkGotOut(sender, first, last)
		k.flushed(sender, last)
		sender.writer.vouched = max(sender.writer.vouched, last)
		return
	}
	k.note("%v is told that messages up to %d did not all get out", sender, last)
	k.counts.FailedFlushes++
	sender.writer.vouched = max(sender.writer.vouched, last)
	sentAt := sender.stream.messages[0].sentAt
	expired := k.sim.Now()-sentAt >= sender.Config.RetainFor || k.volume() > sender.Config.RetainBytes
	if !expired || !k.weather.apartSince(sentAt) && k.weather.crashedAt == 0 && !k.plan.unequal {
		k.fail(HonestFlush, "a Flush of %v failed, though nothing kept its messages from the others", sender)
	}
}

// checkGotOut objects to success for a message that nobody has, while the sender
// had the means to know of a member that was owed it.
func (k *sendChecker) checkGotOut(sender *member, first, last uint64) {
	for n := first; n <= last; n++ {
		message, now := &sender.stream.messages[n-1], k.sim.Now()
		if message.gotOut || k.weather.hiddenUntil > message.sentAt {
			continue
		}
		// Whoever reads late may have it, and a newcomer may be all that the sender sees.
		excuses := func(o *member) bool {
			newcomer := o.Alive() && len(sender.Status().Children) > 0 && !o.joined || o.joinedAt >= message.sentAt
			readsLate := o.reader.lagged || o.answers || o.Config.Passive
			return o != sender && (newcomer || readsLate || o.leaving || o.strandedUntil > message.sentAt)
		}
		if slices.ContainsFunc(k.everyone, excuses) {
			continue
		}
		for _, o := range k.everyone {
			if o != sender && o.staying() && o.joined {
				k.fail(HonestFlush, "%v flushed message %d, sent %v ago, but nobody has it, though %v was there", sender, n, now-message.sentAt, o)
			}
		}
	}
}

// flushed checks a Flush at the moment that it returns. Only a member that
// reads at once shows what its log holds.
func (k *sendChecker) flushed(sender *member, upTo uint64) {
	k.note("%v has flushed up to message %d", sender, upTo)
	if k.weather.doubtful {
		return
	}
	for _, m := range k.everyone {
		if m != sender && m.staying() && m.joined && !m.reader.lagging && !m.Blocked() && m.receipt(sender.stream).lacks(upTo) {
			k.fail(Flush, "%v flushed up to message %d, but %v has only %d", sender, upTo, m, m.receipt(sender.stream).Last())
		}
	}
}

// left checks that a graceful departure has flushed.
func (k *sendChecker) left(m *member) {
	if m.stream != nil {
		k.flushed(m, m.stream.count())
	}
}
