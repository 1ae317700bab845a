package torture

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

type fault struct {
	name string
	// impairs marks a fault that can keep living members apart.
	impairs bool
	inject  func(r *run, victim *member)
}

var faults = []fault{
	{"late join", false, (*run).lateJoin},
	{"leave", false, (*run).leave},
	{"exodus", false, func(r *run, _ *member) { r.toMany((*run).leave) }},
	{"crash", false, (*run).crash},
	{"mass crash", false, func(r *run, _ *member) { r.toMany((*run).crash) }},
	{"restart", false, (*run).restart},
	{"crash loop", false, (*run).crashLoop},
	{"clock step", false, (*run).stepClock},
	{"short job", false, func(r *run, _ *member) { r.startJob() }},
	{"changing of the guard", false, (*run).changeGuard},
	{"crossed moves", false, (*run).crossMoves},
	{"slow reader", false, (*run).slowReader},
	{"stopped reader", false, (*run).stopReader},
	{"pause", true, (*run).pause},
	{"outage", true, (*run).outage},
	{"failing handshakes", true, (*run).failHandshakes},
	{"overload", true, (*run).overload},
	{"cut", true, func(r *run, m *member) { r.cut(m, true) }},
	{"one-way cut", true, func(r *run, m *member) { r.cut(m, false) }},
	{"partition", true, (*run).partition},
	{"loss", true, (*run).loss},
	{"thin link", true, (*run).thinLink},
	{"rendezvous outage", true, (*run).rendezvousOutage},
}

// weather says whether living members may have been out of each other's reach.
// The guarantees about Flush and gaps depend on that, and the others do not.
type weather struct {
	active     int // faults that impair
	doubtful   bool
	clearedAt  time.Duration // when it last stopped being doubtful
	wholeSince time.Duration // of an unbroken run of looks that found one tree

	// Until hiddenUntil, living members may have been unable to show themselves
	// even to the rendezvous, and so have passed for dead.
	hiddenUntil time.Duration
	hiding      int
	crashedAt   time.Duration // of the last member that went without Leave
	jammedAt    time.Duration // when an answer was last refused, whose sender reads on at its own pace
	slowReaders int

	healed         bool
	undo           []func()
	rendezvousDown bool
}

func (w *weather) doubt() { w.doubtful, w.wholeSince = true, clock.Never }

func (w *weather) apartSince(t time.Duration) bool { return w.doubtful || w.clearedAt > t }

// catchUpTime is how long trees that have merged may take to exchange their logs.
const catchUpTime = 5 * time.Second

func (r *run) watchWeather() {
	w := &r.weather
	if !w.doubtful || w.active > 0 {
		return
	}
	if _, err := r.sim.Tree(); err != nil {
		w.wholeSince = clock.Never
		return
	}
	w.wholeSince = min(w.wholeSince, r.sim.Now())
	w.doubtful, w.clearedAt = r.sim.Now()-w.wholeSince < catchUpTime, r.sim.Now()
}

func (r *run) scheduleFaults() {
	at := r.stormFrom
	for range r.faultCount {
		// Faults that strike during each other's repair find the most.
		if at += r.span(time.Millisecond, time.Second); at >= r.stormTo || r.oneIn(2) {
			at = r.stormFrom + r.upTo(r.stormTo-r.stormFrom)
		}
		r.sim.At(at, func() {
			if victim := r.victim(); victim != nil {
				r.counts.Faults++
				r.faults[r.IntN(len(r.faults))].inject(r, victim)
			}
		})
	}
}

// victim prefers the members whose loss hurts.
func (r *run) victim() *member {
	var m *member
	switch r.IntN(5) {
	case 0:
		m = r.pick(func(m *member) bool { return m.root })
	case 1:
		m = r.pick(func(m *member) bool { return m.stream != nil })
	case 2:
		if child := r.pick(anyone); child != nil && child.uplink != nil && child.uplink.parent.staying() {
			m = child.uplink.parent
		}
	}
	if m == nil {
		m = r.pick(anyone)
	}
	return m
}

// lasting undoes a fault after a while, or when everything heals.
func (r *run) lasting(undo func()) {
	done := false
	once := func() {
		if !done {
			done = true
			undo()
		}
	}
	r.weather.undo = append(r.weather.undo, once)
	r.sim.After(r.span(r.briefest, 30*time.Second), once)
}

func (r *run) impairing(undo func()) {
	r.weather.active++
	r.weather.doubt()
	r.lasting(func() {
		r.weather.active--
		undo()
	})
}

// hiding is impairing for a fault that also keeps members from the rendezvous.
func (r *run) hiding(undo func()) {
	w := &r.weather
	w.hiding++
	w.hiddenUntil = clock.Never
	r.impairing(func() {
		if w.hiding--; w.hiding == 0 {
			w.hiddenUntil = r.sim.Now() + registry.Youth // by when they have called it again
		}
		undo()
	})
}

func (r *run) heal() {
	r.note("all faults end")
	r.weather.healed = true
	for _, undo := range r.weather.undo {
		undo()
	}
}

func (r *run) toMany(strike func(*run, *member)) {
	share, spread := r.between(2, 6), r.span(time.Millisecond, 300*time.Millisecond)-time.Millisecond
	for _, m := range r.everyone {
		if m.staying() && r.oneIn(share) {
			r.sim.After(r.upTo(spread), func() {
				if m.staying() && !r.weather.healed {
					strike(r, m)
				}
			})
		}
	}
}

func (r *run) lateJoin(*member) {
	for range r.scale(1, 6) {
		if host, free := r.spareHost(); free {
			r.start(host)
		}
	}
}

func (r *run) leave(m *member) {
	r.note("%v leaves", m)
	m.Resume()
	if m.leaving = true; m.MidMessage() {
		r.cancelled(m)
	}
	m.Leave()
}

func (r *run) crash(m *member) {
	r.note("%v crashes", m)
	r.weather.crashedAt = r.sim.Now()
	m.Crash()
}

// spareHost returns one on which nobody runs, if the first that it tries is.
func (r *run) spareHost() (host int, free bool) {
	host = r.members + r.IntN(r.spare)
	return host, r.sim.Member(host) == nil
}

// crashLoop runs a program that fails soon after each start, with or without closing its peer.
func (r *run) crashLoop(*member) {
	host, over := r.spareHost()
	over = !over
	life, closes := r.span(100*time.Millisecond, 2*time.Second), r.oneIn(2)
	var again func()
	again = func() {
		if over || r.sim.Member(host) != nil {
			return
		}
		m := r.start(host)
		r.sim.After(life, func() {
			if !m.staying() || r.weather.healed {
				return
			}
			if closes {
				m.Close()
			}
			r.crash(m)
			again()
		})
	}
	again()
	r.lasting(func() { over = true })
}

func (r *run) startJob() {
	if host, free := r.spareHost(); free {
		r.start(host).job = true
	}
}

func (r *run) stepClock(m *member) {
	by := r.span(time.Second, 24*time.Hour)
	if r.oneIn(4) {
		by = -by
	}
	r.note("the wall clock of %v is set by %v", m, by)
	m.StepClock(by)
}

// outage cuts one member off from everything, and has it send and flush meanwhile or afterwards.
func (r *run) outage(m *member) {
	r.note("%v loses its network", m)
	r.sim.Partition(m.Host)
	r.sim.Strand(m.Host)
	r.sim.After(r.upTo(5*time.Second), func() {
		if r.publish(m, 8, 1) && r.oneIn(2) {
			r.flush(m)
		}
	})
	undo := func() {
		r.note("all cuts and partitions end")
		r.sim.Heal()
		m.strandedUntil = r.sim.Now() + registry.Youth
		r.sim.After(r.upTo(5*time.Second), func() { r.flush(m) })
	}
	m.strandedUntil = clock.Never
	r.impairing(undo)
}

func (r *run) failHandshakes(m *member) {
	host := m.Host
	if spare, free := r.spareHost(); free && r.oneIn(2) {
		host = spare
		r.start(host).job = true
	}
	r.note("handshakes with host %d fail", host)
	r.sim.FailHandshakes(host, true)
	r.impairing(func() {
		r.note("handshakes with host %d work again", host)
		r.sim.FailHandshakes(host, false)
	})
}

func (r *run) restart(m *member) {
	r.crash(m)
	r.lasting(func() {
		if r.sim.Member(m.Host) == nil {
			r.start(m.Host)
		}
	})
}

// changeGuard has newcomers arrive just as a member dies, so that its orphans
// land on members that never had what they missed.
func (r *run) changeGuard(m *member) {
	r.crash(m)
	for range 3 {
		if speaker := r.speaker(); speaker != nil {
			r.chat(speaker)
		}
		r.lateJoin(nil)
	}
}

// crossMoves sends members below each other at the same moment, which makes a
// loop unless one of them hears of the other's move in time.
func (r *run) crossMoves(m *member) {
	ring := []*member{m}
	for range r.between(1, 4) {
		if next := r.pick(func(o *member) bool { return !slices.Contains(ring, o) }); next != nil {
			ring = append(ring, next)
		}
	}
	for i, mover := range ring {
		next := ring[(i+1)%len(ring)]
		to := r.pick(func(o *member) bool { return o == next || o.uplink != nil && o.uplink.parent == next })
		r.note("%v is told to move below %v", mover, to)
		mover.Redirect(to.Member)
	}
}

func (r *run) slowReader(m *member) { r.lag(m, r.span(time.Millisecond, 200*time.Millisecond)) }

// stopReader also gives a sender more to send than its first window takes.
func (r *run) stopReader(m *member) {
	r.lag(m, clock.Never)
	if sender := r.speaker(); sender != nil && r.oneIn(2) {
		r.saturate(sender, new(128<<10))
	}
}

func (r *run) lag(m *member, pace time.Duration) {
	if pace == clock.Never {
		r.note("%v stops reading", m)
		m.stopped = true
	} else {
		r.note("%v reads once in %v", m, pace)
		r.weather.slowReaders++
	}
	m.lagging, m.lagged = true, true
	m.ReadEvery(pace)
	r.lasting(func() {
		r.note("%v reads at full speed", m)
		m.ReadEvery(0)
		if m.lagging = false; pace != clock.Never {
			r.weather.slowReaders--
		}
	})
}

func (r *run) pause(m *member) {
	if r.oneIn(2) {
		r.note("%v is paused", m)
		m.Pause()
	} else {
		knows := r.oneIn(2)
		r.note("%v is suspended (and will know for how long: %t)", m, knows)
		m.Suspend(knows)
	}
	r.hiding(func() {
		r.note("%v resumes", m)
		m.Resume()
	})
}

// overload makes members run in fits, as on a machine with too much to do.
func (r *run) overload(*member) {
	longest, over := r.span(20*time.Millisecond, time.Second), false
	r.note("members are held up for up to %v at a time", longest)
	var stutter func()
	stutter = func() {
		if m := r.pick(func(m *member) bool { return !m.Paused() }); m != nil && !over {
			m.Pause()
			r.sim.After(r.upTo(longest), m.Resume)
			r.sim.After(r.upTo(longest), stutter)
		}
	}
	for range min(r.members/4+1, 8) {
		stutter()
	}
	r.hiding(func() { over = true })
}

func (r *run) cut(m *member, bothWays bool) {
	other := r.pick(anyone)
	if m.uplink != nil && !r.oneIn(4) {
		other = m.uplink.parent
	}
	a, b := m.Host, other.Host
	if r.oneIn(2) {
		a, b = b, a
	}
	r.note("cut from host %d to host %d (both ways: %t)", a, b, bothWays)
	if r.sim.Cut(a, b); bothWays {
		r.sim.Cut(b, a)
	}
	r.impairing(func() {
		r.note("the cut from host %d to host %d ends", a, b)
		r.sim.Mend(a, b)
		r.sim.Mend(b, a)
	})
}

func (r *run) partition(m *member) {
	side, share := []int{m.Host}, r.scale(2, 20)
	for host := range r.members + r.spare {
		if host != m.Host && r.oneIn(share) {
			side = append(side, host)
		}
	}
	stranded := r.oneIn(2)
	r.note("hosts %v are parted from the rest (and from the rendezvous: %t)", side, stranded)
	last := r.impairing
	if r.sim.Partition(side...); stranded {
		r.sim.Strand(side...)
		last = r.hiding
	}
	last(func() {
		r.note("all cuts and partitions end")
		r.sim.Heal()
	})
}

func (r *run) loss(m *member) {
	if r.oneIn(3) {
		loss := float64(r.scale(1, 5)) / 100
		r.note("all hosts lose %.0f%% of their packets", 100*loss)
		r.degrade(0, r.members+r.spare, sim.Access{Loss: loss})
		return
	}
	loss := float64(r.scale(2, 60)) / 100
	r.note("%v loses %.0f%% of its packets", m, 100*loss)
	r.degrade(m.Host, m.Host+1, sim.Access{Loss: loss})
}

func (r *run) thinLink(m *member) {
	access := sim.Access{Up: int64(r.scale(50, 5000)) * 1000, Down: int64(r.scale(50, 5000)) * 1000}
	r.note("%v has %d kbit/s up and %d down", m, access.Up/1000, access.Down/1000)
	r.degrade(m.Host, m.Host+1, access)
}

func (r *run) degrade(first, end int, access sim.Access) {
	set := func(access sim.Access) {
		for host := first; host < end; host++ {
			r.sim.SetAccess(host, access)
		}
	}
	set(access)
	r.hiding(func() {
		r.note("the links of hosts %d to %d recover", first, end-1)
		set(sim.Access{})
	})
}

func (r *run) rendezvousOutage(*member) {
	if r.weather.rendezvousDown {
		return
	}
	r.note("the rendezvous goes down")
	r.weather.rendezvousDown = true
	r.sim.StopRendezvous()
	r.impairing(func() {
		r.note("the rendezvous returns empty")
		r.weather.rendezvousDown = false
		if r.sim.StartRendezvous(); r.oneIn(2) {
			r.startJob()
		}
	})
}
