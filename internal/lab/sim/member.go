package sim

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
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

	sim      *Sim
	engine   *engine.Engine // nil once gone
	services *engine.Services
	links    map[wire.Link]*end
	tickAt   time.Duration

	clocks  machineClocks
	paused  bool
	backlog []task // what came during the pause

	// What the last engine calls left to do.
	dirty    []*end
	events   []event.Event
	computed []service.Job
	settling bool
	again    bool

	application
}

// Start runs a new member on a host, crashing any that runs there. A host keeps
// its key and address, so starting it again is a restart.
func (s *Sim) Start(host int) *Member {
	if old := s.hosts[host].member; old != nil {
		old.Crash()
	}
	cfg := engine.Config{
		Self:         wire.Contact{Node: wire.Node(max(s.random.Uint64(), 1)), Addrs: []netip.AddrPort{address(host)}},
		Seed:         s.random.Uint64(),
		MaxNeighbors: 8,
		RetainBytes:  32 << 20,
		RetainFor:    2 * time.Minute,
		StallTimeout: 10 * time.Second,
	}
	binary.BigEndian.PutUint32(cfg.ID[:], uint32(host)+1)
	if s.hosts[host].nat != nil {
		cfg.Self.Reach = wire.Translated
	}
	if s.cfg.Encode {
		cfg.Release = spoil
	}
	if s.cfg.Configure != nil {
		s.cfg.Configure(host, &cfg)
	}
	m := &Member{Host: host, Node: cfg.Self.Node, Config: cfg, sim: s, links: map[wire.Link]*end{}, tickAt: clock.Never}
	s.hosts[host].member = m
	m.engine = engine.New(cfg, effects{m}, s.now)
	m.services = m.engine.Services
	m.settle()
	return m
}

// step lets the application call a service. The effects are applied in settle.
func (m *Member) step() *service.Step { return m.engine.Step(m.now()) }

// Alive reports whether the member has neither crashed nor finished leaving.
func (m *Member) Alive() bool { return m.engine != nil }

// Paused reports whether the member is between Pause and Resume.
func (m *Member) Paused() bool { return m.paused }

// Status is the engine's, or zero for a member that is gone.
func (m *Member) Status() engine.Status {
	if !m.Alive() {
		return engine.Status{}
	}
	return m.engine.Status()
}

// Crash stops the member without a word to anybody.
func (m *Member) Crash() {
	if m.Alive() {
		m.sim.hosts[m.Host].member = nil
		m.engine, m.services, m.links, m.backlog, m.paused = nil, nil, nil, nil, false
		m.application = application{}
	}
}

// Close stops the member as a program does that ends without Leave.
func (m *Member) Close() {
	if m.Alive() {
		m.closeLinks(!m.services.Messages.Status(m.step()).Relays)
		m.Crash()
	}
}

func (m *Member) closeLinks(graceful bool) {
	for _, link := range slices.Sorted(maps.Keys(m.links)) {
		m.links[link].close(graceful)
	}
}

// Leave starts a graceful departure, which ends with event.Left.
func (m *Member) Leave() {
	if m.Resume(); m.Alive() && !m.leaving {
		m.leaving = true
		m.abandon()
		m.engine.Leave(m.now())
		m.settle()
	}
}

// Redirect hands the member a request to move below another, as if from its
// parent. The move itself is the protocol's, and may be refused.
func (m *Member) Redirect(to *Member) {
	parent := m.Status().Parent
	for _, link := range slices.Sorted(maps.Keys(m.links)) {
		if other := m.links[link].peer.member; !m.paused && other != nil && other.Node == parent {
			m.engine.HandleFrame(m.now(), link, &wire.Redirect{To: &to.Config.Self})
		}
	}
	m.settle()
}

// Pause freezes the member, as SIGSTOP would. Its clock runs on.
func (m *Member) Pause() { m.paused = m.Alive() }

// Resume ends a pause. Late timers and buffered packets come all at once.
func (m *Member) Resume() {
	if !m.paused {
		return
	}
	m.paused = false
	m.clocks.wake(m.sim.now)
	for i := range m.backlog {
		m.sim.agenda.push(m.sim.now, &m.backlog[i])
	}
	m.backlog = nil
	m.sim.After(0, m.settle)
}

func (m *Member) count(stream uint8, size int32) {
	m.Traffic.Packets += uint64(packetsIn(size))
	if stream != control {
		m.Traffic.Data += uint64(size)
	} else {
		m.Traffic.Control += uint64(size)
	}
}

func (m *Member) handleTimer(t *task) {
	switch now := m.sim.now; {
	case t.kind == tickEngine:
		if now < m.tickAt {
			return // superseded by an earlier one
		}
		m.tickAt = clock.Never
		if m.engine.Deadline() <= m.now() {
			m.engine.Tick(m.now())
		}
	case t.kind == answerRegister:
		m.engine.Registered(m.now(), t.frame.(*wire.Register), t.roster)
	case t.end.closed:
		return
	case t.kind == wakeEnd:
		t.end.wake()
	case t.kind == expireEnd:
		t.end.expire()
	}
	m.settle()
}

func (m *Member) handlePacket(t *task) {
	switch t.kind {
	case carrySegment:
		m.receiveSegment(t)
	case carryClose:
		if e := t.end.peer; e.member == m && !e.closed {
			e.fail(t.graceful)
		}
	default:
		if see := m.sim.cfg.OnFrame; see != nil {
			see(int(t.from), m, t.frame)
		}
		m.engine.HandlePacket(m.now(), address(int(t.from)), t.frame)
	}
	m.settle()
}

// settle does what a driver does after engine calls. Observers may call back
// into the member, which only makes the loop go round again.
func (m *Member) settle() {
	if m.again = true; m.settling || m.paused {
		return
	}
	m.settling = true
	for m.Alive() && !m.paused && m.again {
		m.engine.Apply()
		m.again = false
		for _, j := range m.computed {
			m.engine.Computed(m.now(), j)
		}
		m.computed = nil
		m.report()
		if m.serveApplication(); m.Alive() {
			m.engine.Apply()
		}
		for i := 0; i < len(m.dirty) && m.Alive(); i++ {
			m.dirty[i].pump()
			m.again = true // pulling data may have lifted push-back
		}
		m.dirty = m.dirty[:0]
	}
	m.settling = false
	if m.Alive() {
		m.check()
		if at, now := m.engine.Deadline(), m.sim.now; at != clock.Never && now+at-m.now() < m.tickAt {
			m.tickAt = now + max(at-m.now(), 0)
			m.sim.agenda.push(m.tickAt, &task{kind: tickEngine, member: m})
		}
	}
}

func (m *Member) check() {
	if s := m.sim; s.cfg.Encode && s.err == nil && !m.paused {
		if err := m.engine.Check(); err != nil {
			s.err = fmt.Errorf("at %v the member on host %d has broken an invariant: %w", s.now, m.Host, err)
		}
	}
}

func (m *Member) report() {
	for i := 0; i < len(m.events) && m.Alive(); i++ {
		e := m.events[i]
		if e.Kind == event.Left {
			m.closeLinks(true)
			m.Crash()
		}
		if m.sim.cfg.OnEvent != nil {
			m.sim.cfg.OnEvent(m, e)
		}
	}
	m.events = m.events[:0]
}

// effects is the engine's Host.
type effects struct{ m *Member }

func (h effects) Dial(link wire.Link, addrs []netip.AddrPort) {
	to := int32(nowhere)
	for i := 0; i < len(addrs) && to == nowhere; i++ {
		to = h.m.sim.hostAt(addrs[i])
	}
	h.m.dial(link, to)
}

func (h effects) Send(link wire.Link, f wire.Frame) {
	if s, e := h.m.sim, h.m.links[link]; e != nil {
		e.send(s.recode(f, false), s.sizer.size(f))
	}
}

func (h effects) DataReady(link wire.Link) {
	if e := h.m.links[link]; e != nil {
		e.ready = true
		e.markDirty()
	}
}

func (h effects) Close(link wire.Link, graceful bool) {
	if e := h.m.links[link]; e != nil {
		e.close(graceful)
	}
}

func (h effects) SendPacket(to netip.AddrPort, f wire.Frame) {
	s := h.m.sim
	size := min(s.sizer.size(f), wire.MaxPacket) + sealOverhead
	h.m.post(&task{kind: carryPacket, to: s.hostAt(to), size: int32(size), frame: s.recode(f, true)})
}

func (h effects) Register(req *wire.Register) { h.m.register(req) }

func (h effects) Compute(j service.Job) {
	m := h.m
	m.sim.After(m.JobTime, func() {
		j.Run(func() bool { return false })
		m.computed = append(m.computed, j)
		m.settle()
	})
}

func (h effects) Stats(link wire.Link) service.Stats {
	e := h.m.links[link]
	if e == nil {
		return service.Stats{}
	}
	e.readAcks()
	return e.stats
}

func (h effects) Notify(e event.Event) {
	h.m.events = append(h.m.events, e)
	h.m.again = true
}
