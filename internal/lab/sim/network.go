package sim

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/lab/shaper"
)

// Network gives the distances between hosts.
type Network interface {
	Hosts() int
	// Delay is one way, on an idle path.
	Delay(from, to int) time.Duration
}

// Plane is a Network of points whose distance is their delay.
type Plane [][2]float64

// NewPlane scatters hosts over a square that takes side to cross.
func NewPlane(hosts int, side time.Duration, seed uint64) Plane {
	random := rand.New(rand.NewPCG(seed, 0x706c616e65))
	p := make(Plane, hosts)
	for i := range p {
		p[i] = [2]float64{random.Float64() * float64(side), random.Float64() * float64(side)}
	}
	return p
}

// Hosts implements Network.
func (p Plane) Hosts() int { return len(p) }

// Delay implements Network. Even hosts at one point are a switch apart.
func (p Plane) Delay(from, to int) time.Duration {
	x, y := p[from][0]-p[to][0], p[from][1]-p[to][1]
	// The conversions forbid fused multiplication, which differs between CPUs.
	return 50*time.Microsecond + time.Duration(math.Sqrt(float64(x*x)+float64(y*y)))
}

// Access is a host's link to the network. The zero value is a perfect one.
type Access struct {
	Up, Down int64 // bit/s; zero is unlimited
	// Queue is the longest that a packet waits in either direction before later
	// ones are dropped. Zero means 200 ms.
	Queue time.Duration
	Loss  float64 // the share of packets lost, in each direction
}

// Traffic counts what a member has sent: bytes on the wire, with handshakes,
// acknowledgements, retransmissions and packet headers.
type Traffic struct {
	Control, Data uint64
	Packets       uint64
}

type host struct {
	member       *Member
	access       Access
	up, down     shaper.Line
	side         int  // of a partition
	cuts         int  // from this host
	stranded     bool // from the rendezvous
	noHandshakes bool
	nat          nat // nil without one
}

// SetAccess changes a host's access link, at any time.
func (s *Sim) SetAccess(host int, a Access) {
	h, queue := &s.hosts[host], cmp.Or(a.Queue, 200*time.Millisecond)
	h.access = a
	h.up.Rate, h.up.Queue = a.Up, queue
	h.down.Rate, h.down.Queue = a.Down, queue
}

// Cut drops all packets from one host to another, in that direction only.
func (s *Sim) Cut(from, to int) {
	if pair := [2]int32{int32(from), int32(to)}; !s.cuts[pair] {
		s.cuts[pair] = true
		s.hosts[from].cuts++
	}
}

// Mend undoes Cut.
func (s *Sim) Mend(from, to int) {
	if pair := [2]int32{int32(from), int32(to)}; s.cuts[pair] {
		delete(s.cuts, pair)
		s.hosts[from].cuts--
	}
}

// Partition parts the hosts from all others. Both sides still reach the
// rendezvous, unless Strand says otherwise.
func (s *Sim) Partition(hosts ...int) {
	s.sides++
	for _, h := range hosts {
		s.hosts[h].side = s.sides
	}
}

// FailHandshakes keeps new links of a host from coming up, or lets them again.
// Its probes and its old links work.
func (s *Sim) FailHandshakes(host int, fail bool) { s.hosts[host].noHandshakes = fail }

// Strand parts the hosts from the rendezvous.
func (s *Sim) Strand(hosts ...int) {
	for _, h := range hosts {
		s.hosts[h].stranded = true
	}
}

// Heal undoes every Cut, Partition and Strand.
func (s *Sim) Heal() {
	clear(s.cuts)
	for i := range s.hosts {
		h := &s.hosts[i]
		h.side, h.cuts, h.stranded = 0, 0, false
	}
}

const nowhere = -1 // the host of an address that no host has

func address(host int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(host >> 16), byte(host >> 8), byte(host)}), 7000)
}

func (s *Sim) hostAt(addr netip.AddrPort) int32 {
	ip := addr.Addr().As16()
	host := int(ip[13])<<16 | int(ip[14])<<8 | int(ip[15])
	if host >= len(s.hosts) || address(host) != addr {
		return nowhere
	}
	return int32(host)
}

// fate is what the network does to a burst of packets.
type fate uint8

const (
	passed  fate = iota
	damaged      // one packet of the burst is lost
	dropped      // all are
)

// cross sends size bytes as far as the receiver's access link, and returns when
// they get there.
func (s *Sim) cross(from, to, size int32) (time.Duration, fate) {
	src := &s.hosts[from]
	left, ok := src.up.Pass(s.now, int(size))
	if !ok || to == nowhere {
		return 0, dropped
	}
	if src.nat != nil {
		src.nat[to] = s.now + natLifetime
	}
	dst := &s.hosts[to]
	if src.side != dst.side || src.cuts > 0 && s.cuts[[2]int32{from, to}] {
		return 0, dropped
	}
	if src.access.Loss > 0 || dst.access.Loss > 0 {
		for range packetsIn(size) {
			if s.random.Float64() >= (1-src.access.Loss)*(1-dst.access.Loss) {
				return 0, damaged
			}
		}
	}
	delay := s.cfg.Network.Delay(int(from), int(to))
	if s.cfg.Jitter > 0 {
		delay += time.Duration(float64(delay) * s.cfg.Jitter * s.random.Float64())
	}
	return left + delay, passed
}

// post sends a packet that nobody retransmits.
func (m *Member) post(t *task) {
	t.from = int32(m.Host)
	m.count(control, t.size)
	if at, fate := m.sim.cross(t.from, t.to, t.size); fate == passed {
		m.sim.agenda.push(at, t)
	}
}

// socketBuffer is how many packets wait for a paused member.
const socketBuffer = 128

func (s *Sim) arrive(t *task) {
	dst := &s.hosts[t.to]
	if dst.down.Rate > 0 && !t.queued {
		if at, ok := dst.down.Pass(s.now, int(t.size)); ok {
			t.queued = true
			s.agenda.push(at, t)
		} else {
			t.goUnanswered()
		}
		return
	}
	m := dst.member
	switch {
	case m == nil || !dst.nat.admits(t, s.now):
		t.goUnanswered()
	case m.paused:
		t.goUnanswered()
		if len(m.backlog) < socketBuffer {
			m.backlog = append(m.backlog, *t)
		}
	default:
		m.handlePacket(t)
	}
}

// goUnanswered leaves a segment to its sender's retransmission timer. Should
// this copy still be read, it no longer counts toward the window.
func (t *task) goUnanswered() {
	if t.kind == carrySegment && t.segment.size > 0 {
		t.end.lose(t.segment)
		t.segment.size = 0
	}
}
