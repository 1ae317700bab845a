package refine

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// A member tests its uplink before it invites one more child: it sends what it
// would then send in testSpan, all at once, and a probe behind that. The probe
// shows how long the burst took to leave.
//
// One that has shed children reopens a slot after each test that it passes. A
// shaper that lets bursts through fools the test, so shedding again also makes
// the wait four times as long.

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

	// strainedAfter is the queue from which on a member declines optional work.
	strainedAfter = 50 * time.Millisecond
)

type uplink struct {
	proven    float64 // bytes a second
	asked     bool    // by a member that looks for a parent, since the last beat
	testFrom  clock.Time
	slowUntil clock.Time

	shed               bool // the neighbour limit is lowered
	shedAt, regainedAt clock.Time
	regainAt           clock.Time
	wait               time.Duration
}

// need is the rate that this member would send at, with more children.
func (r *Refiner) need(more int) float64 {
	var sending, stream float64
	for _, n := range r.neighbors {
		sending, stream = sending+n.rateOut, max(stream, n.rateOut+n.rateIn)
	}
	return headroom * (sending + stream*float64(more))
}

// thin reports whether this member may be unable to send one more copy.
func (r *Refiner) thin() bool {
	return r.uplink.shed && r.tree.Spare() <= 0 || r.need(1) > max(r.uplink.proven, anyUplink) && !r.saturated()
}

// Ignores reports whether a packet is a probe that may go unanswered, and that
// this member's link has no room to answer. A sender is everybody's most
// promising parent, and its thin link would drown in the answers.
func (r *Refiner) Ignores(f wire.Frame) bool {
	if probe, ok := f.(*wire.Probe); !ok || !probe.Optional {
		return false
	}
	r.uplink.asked = true
	strained := len(r.neighbors) == 1 && r.neighbors[0].complains(r.clock.Now)
	for _, n := range r.neighbors {
		if !n.sends {
			continue
		}
		if now := r.host.Read(n.Link); now.Queue < strainedAfter+now.Idle/2 {
			return false
		}
		strained = true
	}
	return strained
}

func (r *Refiner) watchUplink() {
	u := &r.uplink
	if u.asked && !u.shed && r.clock.Now >= u.testFrom && r.thin() {
		u.testFrom = r.clock.Now + retest
		r.testUplink(r.need(1), func() { u.testFrom = 0 })
	}
	if u.asked = false; r.clock.Now < u.slowUntil {
		r.host.Distrust(lateAfter)
	}
}

func (r *Refiner) testUplink(need float64, passed func()) {
	u, began := &r.uplink, r.clock.Now
	if need <= anyUplink {
		passed()
		return
	}
	// The burst must not meet a thinner link at the other end, and thin links are slow.
	nearest := slices.MinFunc(r.neighbors, func(a, b *neighbor) int {
		return cmp.Compare(a.last.Idle+a.last.Queue, b.last.Idle+b.last.Queue)
	})
	r.tree.Probe(nearest.Contact, func(before *hmtp.Answer) {
		if before == nil {
			return
		}
		burst, to, sentAt := min(need*testSpan.Seconds(), maxBurst), before.Nearest(), r.clock.Now
		for left := int(burst); left > 0; left -= wire.MaxPadding {
			r.host.SendPacket(to.Addrs[0], &wire.Padding{Bytes: make([]byte, min(left, wire.MaxPadding))})
		}
		r.tree.Probe(to, func(after *hmtp.Answer) {
			took := r.clock.Now - sentAt - min(before.RTT, 2*nearest.last.Idle+testNoise)
			rate := burst / max(took, testNoise).Seconds()
			if u.slowUntil = 0; after != nil && took > 3*testNoise && rate < slowUplink {
				u.slowUntil = r.clock.Now + slowFor
			}
			if after == nil || u.shedAt > began || rate < need && took > testNoise {
				return
			}
			// A burst says little about rates far beyond the one it was made for.
			u.proven = min(max(rate, headroom*need), 2*need)
			passed()
		})
	})
}

func (r *Refiner) noteShedding() {
	u := &r.uplink
	if u.regainedAt == 0 || r.clock.Now-u.regainedAt > maxRegain {
		u.wait = retest
	} else if u.regainedAt > u.shedAt {
		u.wait = min(4*u.wait, maxRegain)
	}
	u.shed, u.proven, u.shedAt, u.regainAt = true, 0, r.clock.Now, r.clock.After(u.wait)
}

func (r *Refiner) regain() {
	u := &r.uplink
	u.regainAt = r.clock.After(retest)
	for _, n := range r.neighbors {
		if n.bad(r.clock.Now) || n.lost > lossLimit*n.sent || r.saturated() {
			return
		}
	}
	r.testUplink(r.need(max(r.tree.Spare(), 0)+1), func() {
		u.regainedAt, u.regainAt = r.clock.Now, 0
		if u.shed = r.tree.Regain(); u.shed {
			u.regainAt = r.clock.After(nextRegain)
		}
	})
}
