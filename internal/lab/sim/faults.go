package sim

import (
	"cmp"
	"time"
)

// These are the faults of the network. Those of a member are methods of Member.

// SetAccess changes a host's access link, at any time.
func (s *Sim) SetAccess(host int, a Access) {
	h, queue := &s.net.hosts[host], cmp.Or(a.Queue, 200*time.Millisecond)
	h.access = a
	h.up.Rate, h.up.Queue = a.Up, queue
	h.down.Rate, h.down.Queue = a.Down, queue
}

// Cut drops all packets from one host to another, in that direction only.
func (s *Sim) Cut(from, to int) {
	if pair := [2]int32{int32(from), int32(to)}; !s.net.cuts[pair] {
		s.net.cuts[pair] = true
		s.net.hosts[from].cuts++
	}
}

// Mend undoes Cut.
func (s *Sim) Mend(from, to int) {
	if pair := [2]int32{int32(from), int32(to)}; s.net.cuts[pair] {
		delete(s.net.cuts, pair)
		s.net.hosts[from].cuts--
	}
}

// Partition parts the hosts from all others. Both sides still reach the
// rendezvous, unless Strand says otherwise.
func (s *Sim) Partition(hosts ...int) {
	s.net.sides++
	for _, h := range hosts {
		s.net.hosts[h].side = s.net.sides
	}
}

// FailHandshakes keeps new links of a host from coming up, or lets them again.
// Its probes and its old links work.
func (s *Sim) FailHandshakes(host int, fail bool) { s.net.hosts[host].noHandshakes = fail }

// Strand parts the hosts from the rendezvous.
func (s *Sim) Strand(hosts ...int) {
	for _, h := range hosts {
		s.net.hosts[h].stranded = true
	}
}

// Heal undoes every Cut, Partition and Strand.
func (s *Sim) Heal() {
	clear(s.net.cuts)
	for i := range s.net.hosts {
		h := &s.net.hosts[i]
		h.side, h.cuts, h.stranded = 0, 0, false
	}
}
