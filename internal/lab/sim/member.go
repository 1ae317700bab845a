package sim

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/wire"
)

// Member is one stay of a host in the group. Once it has crashed or left, its
// methods do nothing.
type Member struct {
	Host    int
	Node    wire.Node
	Config  engine.Config
	Traffic Traffic
	// JobTime is how long each of the engine's jobs takes from now on.
	JobTime time.Duration

	sim     *Sim
	machine machine
	driver  driver
	app     application
}

// Start runs a new member on a host, crashing any that runs there. A host keeps
// its key and address, so starting it again is a restart.
func (s *Sim) Start(host int) *Member {
	if old := s.net.hosts[host].member; old != nil {
		old.Crash()
	}
	cfg := s.memberConfig(host)
	m := &Member{Host: host, Node: cfg.Self.Node, Config: cfg, sim: s}
	m.app = application{driver: &m.driver}
	s.net.hosts[host].member = m
	m.driver.start(m)
	return m
}

func (s *Sim) memberConfig(host int) engine.Config {
	cfg := engine.Config{
		Self:         wire.Contact{Node: wire.Node(max(s.random.Uint64(), 1)), Addrs: []netip.AddrPort{address(host)}},
		Seed:         s.random.Uint64(),
		MaxNeighbors: 8,
		RetainBytes:  32 << 20,
		RetainFor:    2 * time.Minute,
		StallTimeout: 10 * time.Second,
	}
	binary.BigEndian.PutUint32(cfg.ID[:], uint32(host)+1)
	if s.net.hosts[host].nat != nil {
		cfg.Self.Reach = wire.Translated
	}
	if s.cfg.Encode {
		cfg.Release = spoil
	}
	if s.cfg.Configure != nil {
		s.cfg.Configure(host, &cfg)
	}
	return cfg
}

// Alive reports whether the member has neither crashed nor finished leaving.
func (m *Member) Alive() bool { return m.driver.alive() }

// Paused reports whether the member is between Pause and Resume.
func (m *Member) Paused() bool { return m.machine.paused }

// Status is the engine's, or zero for a member that is gone.
func (m *Member) Status() engine.Status {
	if !m.Alive() {
		return engine.Status{}
	}
	return m.driver.engine.Status()
}

// Crash stops the member without a word to anybody.
func (m *Member) Crash() {
	if m.Alive() {
		m.sim.net.hosts[m.Host].member = nil
		m.driver.stop()
		m.machine.paused, m.machine.backlog = false, nil
		m.app = application{driver: &m.driver}
	}
}

// Close stops the member as a program does that ends without Leave.
func (m *Member) Close() {
	if m.Alive() {
		m.driver.closeLinks(!m.driver.services.Messages.Status(m.driver.step()).Relays)
		m.Crash()
	}
}

// Leave starts a graceful departure, which ends with event.Left.
func (m *Member) Leave() {
	m.Resume()
	if m.Alive() && !m.app.leaving {
		m.app.leaving = true
		m.app.abandon()
		m.driver.engine.Leave(m.driver.now())
		m.driver.settle()
	}
}

// Redirect hands the member a request to move below another, as if from its
// parent. The move itself is the protocol's, and may be refused.
func (m *Member) Redirect(to *Member) {
	parent := m.Status().Parent
	for _, link := range slices.Sorted(maps.Keys(m.driver.links)) {
		if other := m.driver.links[link].peer.driver; !m.machine.paused && other != nil && other.member.Node == parent {
			m.driver.engine.HandleFrame(m.driver.now(), link, &wire.Redirect{To: &to.Config.Self})
		}
	}
	m.driver.settle()
}

// Pause freezes the member, as SIGSTOP would. Its clock runs on.
func (m *Member) Pause() { m.machine.paused = m.Alive() }

// Resume ends a pause. Late timers and buffered packets come all at once.
func (m *Member) Resume() {
	if !m.machine.paused {
		return
	}
	for _, t := range m.machine.resume(m.sim.now) {
		m.sim.agenda.push(m.sim.now, &t)
	}
	m.sim.After(0, m.driver.settle)
}

// Suspend is a Pause in which the monotonic clock stands still. A laptop knows
// afterwards how long that was, and a virtual machine may not.
func (m *Member) Suspend(knows bool) {
	if m.Alive() && !m.machine.paused {
		m.machine.suspend(m.sim.now, knows)
	}
}

// StepClock sets the wall clock of the member's machine forward or back.
func (m *Member) StepClock(by time.Duration) { m.machine.stepped += by }
