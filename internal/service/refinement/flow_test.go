package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/refine"
)

func TestWhatOneBeatSaysOfALink(t *testing.T) {
	type verdict struct{ lossy, late, draining bool }
	for name, c := range map[string]struct {
		change   func(r *reading)
		waited   time.Duration // before the beat
		lateness time.Duration
		want     verdict
	}{
		"all is well":             {change: func(*reading) {}},
		"heavy loss":              {change: func(r *reading) { r.lost = 10 }, want: verdict{lossy: true}},
		"loss within chance":      {change: func(r *reading) { r.lost = 7 }},
		"one accident":            {change: func(r *reading) { r.sent, r.lost = 5, 3 }},
		"loss without data":       {change: func(r *reading) { r.lost, r.dataOut = 50, 0 }},
		"silence":                 {change: func(r *reading) { r.lost, r.queue, r.received = 50, time.Second, 0 }},
		"a queue":                 {change: func(r *reading) { r.queue = time.Second }, want: verdict{late: true}},
		"somebody else's queue":   {change: func(r *reading) { r.queue, r.sent = time.Second, 2 }},
		"a stalled stream":        {change: func(r *reading) { r.backlog, r.sent, r.dataOut = time.Second, 0, 0 }, want: verdict{late: true}},
		"a slow process":          {change: func(r *reading) { r.queue = time.Second }, lateness: 200 * ms},
		"a queue that drains":     {change: func(r *reading) { r.queue = time.Second }, waited: time.Minute, want: verdict{late: true, draining: true}},
		"a queue that is dropped": {change: func(r *reading) { r.queue, r.expiring = time.Second, true }, waited: time.Minute, want: verdict{late: true}},
		"a queue that overflows":  {change: func(r *reading) { r.queue, r.lost = time.Second, 50 }, waited: time.Minute, want: verdict{lossy: true, late: true}},
	} {
		f, r := flow{last: reading{queue: c.waited}}, reading{sent: 100, received: 50, dataOut: 1e5}
		c.change(&r)
		f.measure(r, c.lateness)
		if p := f.lossprint(0); (verdict{p.Lossy, p.Late, p.Draining}) != c.want || p.Standing {
			t.Errorf("%s: %+v", name, p)
		}
	}
}

func TestLossIsForgotten(t *testing.T) {
	var f flow
	for beats := uint64(1); beats <= 20; beats++ {
		f.measure(reading{sent: 100 * beats, received: beats, dataOut: beats, lost: 200}, 0)
	}
	if f.lossy {
		t.Error("a link is lossy for what it lost 20 beats ago")
	}
}

func TestAReportHoldsForAWhile(t *testing.T) {
	for report, shared := range map[wire.Lossprint]bool{{}: false, {Bad: 1}: true, {Good: 1, Bad: 1}: false} {
		f := flow{report: report, reportUntil: 10}
		if p := f.lossprint(9); !p.Reported || p.Shared != shared || f.lossprint(10) != (refine.Lossprint{}) {
			t.Errorf("%+v: %+v, and then %+v", report, p, f.lossprint(10))
		}
	}
}

func TestANewLinksBacklogIsItsHistory(t *testing.T) {
	w := newWorld(1)
	w.links.backlog = time.Minute
	for _, late := range []bool{false, true} {
		w.Now += beat
		w.links.stats.Received++
		w.ns.measure(w.Step, &w.links, 0)
		if w.ns.all[0].flow.suffers() != late {
			t.Errorf("want a link of age %v late: %t", w.Now-w.ns.all[0].since, late)
		}
	}
}

func TestLossprintsGoOnlyWhereALinkSuffers(t *testing.T) {
	w := newWorld(4)
	w.ns.all[0].flow.lossy, w.ns.all[1].flow.sends, w.ns.all[2].flow.reportUntil = true, true, w.Now+1
	w.ns.sendLossprints(w.Step)
	if got := take[*wire.Lossprint](w); len(got) != 1 || *got[0] != (wire.Lossprint{Good: 1, Bad: 1}) {
		t.Errorf("sent %+v", got)
	}
}

func TestAMemberIsStrainedIfAllThatItSendsWaits(t *testing.T) {
	for _, c := range []struct {
		links                     int
		minRTT, queue             time.Duration
		sends, reported, strained bool
	}{
		{links: 2, queue: 60 * ms, sends: true, strained: true},
		{links: 2, queue: 60 * ms},
		{links: 2, queue: 40 * ms, sends: true},
		{links: 2, queue: 60 * ms, minRTT: 200 * ms, sends: true},
		{links: 1, reported: true, strained: true},
		{links: 1},
		{links: 2, reported: true},
	} {
		w := newWorld(c.links)
		w.links.stats, w.ns.all[0].flow.sends = service.Stats{MinRTT: c.minRTT, RTT: c.minRTT + c.queue}, c.sends
		if c.reported {
			w.ns.all[0].flow.reportUntil = w.Now + 1
		}
		if w.ns.strained(w.Step) != c.strained {
			t.Errorf("want %+v", c)
		}
	}
}

func TestPulseRemembersLateBeatsForAWhile(t *testing.T) {
	var p pulse
	p.start(0)
	p.advance(beat + 800*ms)
	p.advance(p.timer.Deadline())
	if p.lateness != 700*ms {
		t.Errorf("the lateness is %v", p.lateness)
	}
}
