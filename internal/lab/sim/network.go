package sim

import (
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

func (t *Traffic) add(stream uint8, size int32) {
	t.Packets += uint64(packetsIn(size))
	if stream != control {
		t.Data += uint64(size)
	} else {
		t.Control += uint64(size)
	}
}

// network decides whether and when packets get from one host to another.
type network struct {
	distances Network
	jitter    float64
	random    *rand.Rand

	hosts []host
	cuts  map[[2]int32]bool // from and to; host.cuts counts them
	sides int               // that partitions have made so far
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

const nowhere = -1 // the host of an address that no host has

func address(host int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(host >> 16), byte(host >> 8), byte(host)}), 7000)
}

func (n *network) hostAt(addr netip.AddrPort) int32 {
	ip := addr.Addr().As16()
	host := int(ip[13])<<16 | int(ip[14])<<8 | int(ip[15])
	if host >= len(n.hosts) || address(host) != addr {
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
func (n *network) cross(now time.Duration, from, to, size int32) (time.Duration, fate) {
	src := &n.hosts[from]
	left, ok := src.up.Pass(now, int(size))
	if !ok || to == nowhere {
		return 0, dropped
	}
	if src.nat != nil {
		src.nat[to] = now + natLifetime
	}
	dst := &n.hosts[to]
	if src.side != dst.side || src.cuts > 0 && n.cuts[[2]int32{from, to}] {
		return 0, dropped
	}
	if src.access.Loss > 0 || dst.access.Loss > 0 {
		for range packetsIn(size) {
			if n.random.Float64() >= (1-src.access.Loss)*(1-dst.access.Loss) {
				return 0, damaged
			}
		}
	}
	delay := n.distances.Delay(int(from), int(to))
	if n.jitter > 0 {
		delay += time.Duration(float64(delay) * n.jitter * n.random.Float64())
	}
	return left + delay, passed
}
