// Package sim is a discrete-event network that runs the shipped engine and
// rendezvous table. One Config and one sequence of calls give one run, exactly.
//
// Hosts are numbered from 0, and each runs at most one Member at a time. Links
// behave as QUIC connections do: a handshake, two ordered streams each way,
// delayed acknowledgements, retransmission with backoff, Reno's window, pacing.
//
// After each step of a member the simulator checks its engine's invariants. If one
// is broken it panics, with the host and the time.
//
// A Sim is not safe for concurrent use. Observers and actions may call any
// method but those that run the clock.
package sim

import (
	"math/rand/v2"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Config describes a simulation. Only Network is required.
type Config struct {
	Network Network
	Seed    uint64
	// Jitter lengthens each packet's delay by a random share of it, up to this.
	Jitter float64
	// Encode passes every frame but batches through the wire codec, so that one
	// which a real peer would refuse shows up in Err. It also gives each member
	// its own copy of a payload, and spoils that on release. It is slower.
	Encode bool
	// Unchecked saves the time of checking a member's invariants after each step.
	Unchecked bool
	// Configure adjusts the settings of a member that is about to start.
	Configure func(host int, cfg *engine.Config)
	// OnEvent sees each event, after the engine call that caused it.
	OnEvent func(m *Member, e event.Event)
	// OnDelivery sees what members read. The bytes are valid until it returns
	// or calls a method of m. Without it nobody reads.
	OnDelivery func(m *Member, d flood.Delivery)
	// OnDatagram sees the datagrams of subscribed channels. It must only look.
	OnDatagram func(m *Member, d *wire.Datagram)
	// OnPresence is told of each change in what m.Present lists. It must not call m.
	OnPresence func(m *Member, id wire.ID)
	// OnFrame sees each frame before its receiver does. It must only look.
	OnFrame func(from int, to *Member, f wire.Frame)
}

// Sim is one simulated group on one network.
type Sim struct {
	cfg    Config
	now    time.Duration
	agenda agenda
	steps  uint64
	random *rand.Rand

	net   network
	codec codec

	rendezvous *registry.Table // nil while it is down
	youngUntil time.Duration
}

// New returns a network with a running rendezvous and no members.
func New(cfg Config) *Sim {
	random := rand.New(rand.NewPCG(cfg.Seed, 0x73696d))
	s := &Sim{cfg: cfg, random: random, codec: codec{encodes: cfg.Encode}}
	s.net = network{
		distances: cfg.Network, jitter: cfg.Jitter, random: random,
		hosts: make([]host, cfg.Network.Hosts()), cuts: map[[2]int32]bool{},
	}
	s.StartRendezvous()
	return s
}

// Now is the time since the simulation began.
func (s *Sim) Now() time.Duration { return s.now }

// Steps counts the packets, timers and actions handled so far.
func (s *Sim) Steps() uint64 { return s.steps }

// Err reports the first frame that failed Config.Encode.
func (s *Sim) Err() error { return s.codec.err }

// At schedules an action. Actions for the same time run in the order given.
func (s *Sim) At(at time.Duration, action func()) {
	s.agenda.push(max(at, s.now), &task{kind: runAction, action: action})
}

// After schedules an action for d from now.
func (s *Sim) After(d time.Duration, action func()) { s.At(s.now+d, action) }

// Run advances the clock by d.
func (s *Sim) Run(d time.Duration) {
	limit := s.now + d
	for s.Step(limit) {
	}
}

// Step handles the next thing due by limit. If there is none it moves the
// clock to limit and returns false.
func (s *Sim) Step(limit time.Duration) bool {
	if !s.agenda.dueBy(limit) {
		s.now = max(s.now, limit)
		return false
	}
	var t task
	s.now = s.agenda.pop(&t)
	s.steps++
	s.handle(&t)
	return true
}

// RunUntil asks done at every interval, and reports whether it held within limit.
func (s *Sim) RunUntil(limit, interval time.Duration, done func() bool) bool {
	for end := s.now + limit; !done(); s.Run(min(interval, end-s.now)) {
		if s.now >= end {
			return false
		}
	}
	return true
}

func (s *Sim) handle(t *task) {
	switch {
	case t.kind == runAction:
		t.action()
	case t.kind >= carrySegment:
		s.arrive(t)
	case !t.driver.alive():
	case t.driver.member.machine.paused:
		machine := &t.driver.member.machine
		machine.backlog = append(machine.backlog, *t)
	default:
		t.driver.handleTimer(t)
	}
}

// Member returns the member that runs on a host, or nil.
func (s *Sim) Member(host int) *Member { return s.net.hosts[host].member }

// Members lists the running members, by host.
func (s *Sim) Members() []*Member {
	var members []*Member
	for i := range s.net.hosts {
		if m := s.net.hosts[i].member; m != nil {
			members = append(members, m)
		}
	}
	return members
}
