package refinement

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/refine"
)

// All of these are guesses.
const (
	testSpan = 100 * time.Millisecond
	headroom = 1.25
	maxBurst = 16 * wire.MaxPadding
	// testNoise is the least time that the test can tell from none.
	testNoise = 20 * time.Millisecond
	// anyUplink, in bytes a second, is taken for granted.
	anyUplink = 3000
	// Below slowUplink, one handshake holds up the acknowledgements for long.
	slowUplink = 16000
	slowFor    = 10 * time.Minute
	// retest is the wait after a test that failed.
	retest = time.Minute

	nextRegain = 15 * time.Second
	maxRegain  = time.Hour
)

// uplink keeps a member from inviting a child that it has not shown it can carry. It
// sends what it would then send in testSpan, all at once, and a probe behind that. The
// probe shows how long the burst took to leave.
//
// One that has shed children reopens a slot after each test that it passes. A
// shaper that lets bursts through fools the test, so shedding again also makes
// the wait four times as long.
type uplink struct {
	proven    float64 // bytes a second
	wanted    bool    // one more child, since the last beat
	testFrom  clock.Time
	slowUntil clock.Time
	test      uplinkTest

	shedAt, regainedAt clock.Time
	regainAt           clock.Timer
	wait               time.Duration
}

// uplinkTest is a probe, a burst and another probe.
type uplinkTest struct {
	probe   service.Token // zero unless a test is under way
	need    float64
	regains bool // passing reopens a slot
	began   clock.Time
	rtt     time.Duration // without the burst
	sentAt  clock.Time    // zero until the burst is out
}

// need is the rate that this member would send at, with more children.
func need(ns *neighbors, more int) float64 {
	var sending, stream float64
	for _, n := range ns.all {
		sending, stream = sending+n.flow.rateOut, max(stream, n.flow.rateOut+n.flow.rateIn)
	}
	return headroom * (sending + stream*float64(more))
}

// thin reports whether this member may be unable to send one more copy.
func (u *uplink) thin(s *service.Step, ns *neighbors, saturated bool) bool {
	return overloaded(s) && s.Tree.Spare() <= 0 || need(ns, 1) > max(u.proven, anyUplink) && !saturated
}

func (u *uplink) beat(s *service.Step, ns *neighbors, saturated bool) {
	if u.wanted && !overloaded(s) && u.shedAt != s.Now && s.Now >= u.testFrom && u.thin(s, ns, saturated) {
		u.testFrom = s.Now + retest
		u.begin(s, ns, need(ns, 1), false)
	}
	u.wanted = false
	if s.Now < u.slowUntil {
		s.Tell(service.Distrust{Late: lateAfter})
	}
}

func (u *uplink) begin(s *service.Step, ns *neighbors, need float64, regains bool) {
	u.test = uplinkTest{need: need, regains: regains, began: s.Now}
	if need <= anyUplink {
		u.passed(s)
		return
	}
	// The burst must not meet a thinner link at the other end, and thin links are slow.
	nearest := slices.MinFunc(ns.all, func(a, b *neighbor) int {
		return cmp.Compare(a.flow.last.idle+a.flow.last.queue, b.flow.last.idle+b.flow.last.queue)
	})
	u.test.probe, u.test.rtt = s.Probe(nearest.Contact), 2*nearest.flow.last.idle+testNoise
}

func (u *uplink) answered(s *service.Step, a *service.Answer) {
	t := &u.test
	t.probe = 0
	burst := min(t.need*testSpan.Seconds(), maxBurst)
	switch {
	case t.sentAt != 0:
		u.judge(s, burst, a != nil)
	case a != nil:
		for left := int(burst); left > 0; left -= wire.MaxPadding {
			s.Tell(service.Packet{To: a.Addr, Frame: &wire.Padding{Bytes: make([]byte, min(left, wire.MaxPadding))}})
		}
		t.rtt, t.sentAt = min(t.rtt, a.RTT), s.Now
		t.probe = s.Probe(wire.Contact{Node: a.Contact.Node, Addrs: []netip.AddrPort{a.Addr}})
	}
}

func (u *uplink) judge(s *service.Step, burst float64, answered bool) {
	t := u.test
	took := s.Now - t.sentAt - t.rtt
	rate := burst / max(took, testNoise).Seconds()
	u.slowUntil = 0
	if answered && took > 3*testNoise && rate < slowUplink {
		u.slowUntil = s.Now + slowFor
	}
	if !answered || u.shedAt > t.began || rate < t.need && took > testNoise {
		return
	}
	// A burst says little about rates far beyond the one it was made for.
	u.proven = min(max(rate, headroom*t.need), 2*t.need)
	u.passed(s)
}

func (u *uplink) passed(s *service.Step) {
	if !u.test.regains {
		u.testFrom = 0
		return
	}
	u.regainedAt = s.Now
	u.regainAt.Stop()
	if s.Tree.Withheld() > 1 {
		u.regainAt.Set(s.Now, nextRegain)
	}
	s.Tell(service.Regain{})
}

// shed notes that the member has shed children.
func (u *uplink) shed(now clock.Time) {
	if u.regainedAt == 0 || now-u.regainedAt > maxRegain {
		u.wait = retest
	} else if u.regainedAt > u.shedAt {
		u.wait = min(4*u.wait, maxRegain)
	}
	u.proven, u.shedAt = 0, now
	u.regainAt.Set(now, u.wait)
}

func (u *uplink) regain(s *service.Step, ns *neighbors, saturated bool) {
	u.regainAt.Set(s.Now, retest)
	for _, n := range ns.all {
		if n.flow.bad(s.Now) || n.flow.lost > refine.LossThreshold*n.flow.sent || saturated {
			return
		}
	}
	u.begin(s, ns, need(ns, max(s.Tree.Spare(), 0)+1), true)
}
