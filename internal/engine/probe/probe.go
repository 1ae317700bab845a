// Package probe asks members outside any link for their Info, and measures the round
// trip. It retries, and tells by the nonce which packet was answered.
package probe

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All are guesses.
const (
	tries = 3
	// scoutPatience is how many times the usual patience a scout has: nobody waits for it.
	scoutPatience = 3
	maxProbes     = 256 // outstanding; more fail at once
	// maxPackets lets each try go to all of a member's addresses, and as many that it has punched from.
	maxPackets = 2 * tries * wire.MaxAddrs
)

// Manner is how hard a probe tries.
type Manner uint8

// The manners.
const (
	Retry  Manner = iota // a few packets within the patience
	Glance               // one, which a member whose link is busy may ignore
	Scout                // one, with a long wait
	Skip                 // none: it fails at the next tick
)

// Request is a probe. For tells its owner whose it is.
type Request[T any] struct {
	To     wire.Contact
	Lost   wire.Node
	Manner Manner
	For    T
}

// Prober holds the probes under way. Each ends exactly once, by Answer or by Tick, and
// no nonce is used twice. The zero value is ready.
type Prober[T any] struct {
	probes []*probe[T]
	serial uint64
}

type probe[T any] struct {
	Request[T]
	serial uint64
	sent   []packet // the nonce is serial*maxPackets plus the index
	left   int      // tries
	timer  clock.Timer
}

type packet struct {
	to netip.AddrPort
	at clock.Time
}

// Start begins a probe that waits for patience in all. It returns whether packets have gone out.
func (pr *Prober[T]) Start(s *service.Step, r Request[T], patience time.Duration) (sent bool) {
	pr.serial++
	p := &probe[T]{Request: r, serial: pr.serial}
	pr.probes = append(pr.probes, p)
	if r.Manner == Skip || len(pr.probes) > maxProbes || r.To.Node == s.Self.Node {
		p.Manner = Skip
		p.timer.Set(s.Now, 0)
		return false
	}
	p.left = 1
	if r.Manner == Retry {
		p.left = tries
	}
	p.try(s, patience)
	return true
}

func (p *probe[T]) try(s *service.Step, patience time.Duration) {
	for _, addr := range p.To.Addrs {
		p.send(s, addr)
	}
	p.left--
	switch p.Manner {
	case Retry:
		patience /= tries
	case Scout:
		patience *= scoutPatience
	}
	p.timer.Set(s.Now, patience)
}

func (p *probe[T]) send(s *service.Step, to netip.AddrPort) {
	if len(p.sent) == maxPackets {
		return
	}
	f := &wire.Probe{Nonce: p.serial*maxPackets + uint64(len(p.sent)), From: s.Self, To: p.To.Node, Lost: p.Lost, Optional: p.Manner == Glance}
	p.sent = append(p.sent, packet{to, s.Now})
	s.Tell(service.Packet{To: to, Frame: f})
}

// Punched repeats the probes of a member to the address that its Punch came from.
func (pr *Prober[T]) Punched(s *service.Step, n wire.Node, from netip.AddrPort) {
	for _, p := range pr.probes {
		if p.To.Node == n && p.Manner != Skip {
			p.send(s, from)
		}
	}
}

// Answer ends the probe that an Info is for. The answer is nil if there is no such probe.
func (pr *Prober[T]) Answer(now clock.Time, f *wire.Info) (owner T, a *service.Answer) {
	serial, index := f.Nonce/maxPackets, int(f.Nonce%maxPackets)
	at := slices.IndexFunc(pr.probes, func(p *probe[T]) bool { return p.serial == serial && index < len(p.sent) })
	if at < 0 {
		return owner, nil
	}
	p := pr.probes[at]
	pr.probes = slices.Delete(pr.probes, at, at+1)
	return p.For, &service.Answer{Contact: p.To, Info: f, RTT: now - p.sent[index].at, Addr: p.sent[index].to}
}

// Tick returns the members that it has tried again, and the owners of the probes that have failed.
func (pr *Prober[T]) Tick(s *service.Step, patience time.Duration) (retried []wire.Contact, failed []T) {
	kept := pr.probes[:0]
	for _, p := range pr.probes {
		switch {
		case !p.timer.Due(s.Now):
		case p.left > 0:
			p.try(s, patience)
			retried = append(retried, p.To)
		default:
			failed = append(failed, p.For)
			continue
		}
		kept = append(kept, p)
	}
	clear(pr.probes[len(kept):])
	pr.probes = kept
	return retried, failed
}

// Probing reports whether a probe of a member is under way.
func (pr *Prober[T]) Probing(n wire.Node) bool {
	return slices.ContainsFunc(pr.probes, func(p *probe[T]) bool { return p.To.Node == n })
}

// Deadline is when Tick is next due.
func (pr *Prober[T]) Deadline() clock.Time {
	at := clock.Never
	for _, p := range pr.probes {
		at = min(at, p.timer.Deadline())
	}
	return at
}
