package memnet

import (
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"time"
)

// Path describes one direction between two sockets. The zero value is perfect.
type Path struct {
	Delay  time.Duration
	Jitter time.Duration // each packet is later by a uniform share of this
	// Reorder lets packets overtake. Without it they stay in order, even when
	// the delay shrinks.
	Reorder bool
	Loss    float64 // from 0 to 1
	Burst   int     // the mean run of lost packets; below 2, each is lost on its own
	MTU     int     // of IP packets, headers included; larger ones vanish. Zero is no limit.
	Cut     bool
}

// lossChance is Gilbert's model: a packet's fate depends on that of the one before.
// Where bursts are too short to make up the loss, they grow.
func (p Path) lossChance(afterLoss bool) float64 {
	if p.Burst < 2 || p.Loss <= 0 || p.Loss >= 1 {
		return p.Loss
	}
	odds := p.Loss / (1 - p.Loss)
	end := min(1/float64(p.Burst), 1/odds)
	if afterLoss {
		return 1 - end
	}
	return end * odds
}

// legs are what a packet crosses: its sender's access, the path, and its receiver's access.
type legs [3]Path

// flow is the packets from one socket to another. It has dice of its own, so that
// their fate does not depend on how other senders' goroutines are scheduled.
type flow struct {
	packets     uint64
	random      *rand.Rand
	lostLast    [len(legs{})]bool
	lastArrival time.Duration
}

func (f *flow) seed(seed uint64, from, to netip.AddrPort) {
	pair := fnv.New64a()
	pair.Write(to.AppendTo(append(from.AppendTo(nil), ' ')))
	f.random, f.lostLast = rand.New(rand.NewPCG(seed, pair.Sum64())), [len(legs{})]bool{}
}

// cross returns when a packet that left at some time arrives, or false if it is lost.
func (f *flow) cross(left time.Duration, size int, way legs) (arrival time.Duration, ok bool) {
	arrival = left
	var disorder time.Duration // the jitter that later packets need not wait for
	for i, p := range way {
		if p.Cut || p.MTU > 0 && size > p.MTU {
			return 0, false
		}
		if f.lostLast[i] = p.Loss > 0 && f.random.Float64() < p.lossChance(f.lostLast[i]); f.lostLast[i] {
			return 0, false
		}
		arrival += p.Delay
		switch {
		case p.Jitter <= 0:
		case p.Reorder:
			disorder += time.Duration(f.random.Int64N(int64(p.Jitter)))
		default:
			arrival += time.Duration(f.random.Int64N(int64(p.Jitter)))
		}
	}
	f.lastArrival = max(f.lastArrival, arrival)
	return f.lastArrival + disorder, true
}
