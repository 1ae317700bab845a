package torture

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// These checks are of what a group owes once its faults have ended.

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
		if m.writer.flushes > 0 {
			return owes(Flush, "a Flush of %v has not returned", m)
		}
		if !m.CanPublish() {
			return owes(Progress, "%v is still held back from sending", m)
		}
	}
	return nil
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

// checkPresence is for a healed group: watchers must come to list its members.
func (r *run) checkPresence() {
	if !r.plan.watchers {
		return
	}
	byID := func(a, b wire.ID) int { return bytes.Compare(a[:], b[:]) }
	r.await(func() *Violation {
		living := r.living()
		var want []wire.ID
		for _, m := range living {
			want = append(want, m.Config.ID)
		}
		slices.SortFunc(want, byID)
		for _, m := range living {
			got := append(slices.Clone(m.Present()), m.Config.ID)
			if slices.SortFunc(got, byID); m.watches && !slices.Equal(slices.Compact(got), want) {
				return owes(Census, "%v watches the group, and does not see just the %d that are there", m, len(want))
			}
		}
		return nil
	})
}

// checkClasses is for a healed group in which any two members can link.
func (r *run) checkClasses() {
	if !r.plan.classes || r.plan.planner || r.plan.natOneIn > 0 || r.counts.Sheds > 0 {
		return
	}
	r.await(func() *Violation {
		for _, m := range r.living() {
			if m.uplink != nil && m.uplink.parent.Config.Class < m.Config.Class {
				return owes(ClassOrder, "%v stays below %v, which is of a lower class", m, m.uplink.parent)
			}
		}
		return nil
	})
}

// checkSubscriptions is for a healed group: each subscriber must hear a channel,
// and when all have gone nothing may still ask for one.
func (r *run) checkSubscriptions() {
	sender, since := r.pick(anyone), len(r.datagrams.sent)
	if r.plan.bursts == 0 || sender == nil {
		return
	}
	r.await(func() *Violation {
		for _, m := range r.everyone {
			for channel, on := range m.listener.subscribed {
				if on && m.Alive() && m != sender && m.listener.heard[channel] <= since {
					for channel := range channels {
						r.datagrams.send(sender, channel, 8, nil)
					}
					return owes(Subscribers, "%v hears nothing from %v on %q", m, sender, channels[channel])
				}
			}
		}
		return nil
	})
	for _, m := range r.everyone {
		for channel := range channels {
			r.datagrams.subscribe(m, channel, false)
		}
	}
	r.await(func() *Violation {
		for _, m := range r.everyone {
			if n := m.ChannelEntries(); n > 0 {
				return owes(Subscribers, "%v keeps %d entries for its links, though nobody subscribes", m, n)
			}
		}
		return nil
	})
}
