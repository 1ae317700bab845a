package torture

import (
	"time"

	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// These faults strike the network and the rendezvous.

// outage cuts one member off from everything, and has it send and flush meanwhile or afterwards.
func outage(s *storm, m *member) {
	s.note("%v loses its network", m)
	s.sim.Partition(m.Host)
	s.sim.Strand(m.Host)
	s.sim.After(s.upTo(5*time.Second), func() {
		if s.workload.publish(m, 8, 1) && s.oneIn(2) {
			s.workload.flush(m)
		}
	})
	undo := func() {
		s.note("all cuts and partitions end")
		s.sim.Heal()
		m.strandedUntil = s.sim.Now() + registry.Youth
		s.sim.After(s.upTo(5*time.Second), func() { s.workload.flush(m) })
	}
	m.strandedUntil = clock.Never
	s.impairing(undo)
}

func failHandshakes(s *storm, m *member) {
	host := m.Host
	if spare, free := s.cast.spareHost(); free && s.oneIn(2) {
		host = spare
		s.cast.start(host).job = true
	}
	s.note("handshakes with host %d fail", host)
	s.sim.FailHandshakes(host, true)
	s.impairing(func() {
		s.note("handshakes with host %d work again", host)
		s.sim.FailHandshakes(host, false)
	})
}

func cut(s *storm, m *member, bothWays bool) {
	other := s.pick(anyone)
	if m.uplink != nil && !s.oneIn(4) {
		other = m.uplink.parent
	}
	a, b := m.Host, other.Host
	if s.oneIn(2) {
		a, b = b, a
	}
	s.note("cut from host %d to host %d (both ways: %t)", a, b, bothWays)
	if s.sim.Cut(a, b); bothWays {
		s.sim.Cut(b, a)
	}
	s.impairing(func() {
		s.note("the cut from host %d to host %d ends", a, b)
		s.sim.Mend(a, b)
		s.sim.Mend(b, a)
	})
}

func partition(s *storm, m *member) {
	side, share := []int{m.Host}, s.scale(2, 20)
	for host := range s.plan.members + s.plan.spare {
		if host != m.Host && s.oneIn(share) {
			side = append(side, host)
		}
	}
	stranded := s.oneIn(2)
	s.note("hosts %v are parted from the rest (and from the rendezvous: %t)", side, stranded)
	last := s.impairing
	if s.sim.Partition(side...); stranded {
		s.sim.Strand(side...)
		last = s.hiding
	}
	last(func() {
		s.note("all cuts and partitions end")
		s.sim.Heal()
	})
}

func loss(s *storm, m *member) {
	if s.oneIn(3) {
		loss := float64(s.scale(1, 5)) / 100
		s.note("all hosts lose %.0f%% of their packets", 100*loss)
		degrade(s, 0, s.plan.members+s.plan.spare, sim.Access{Loss: loss})
		return
	}
	loss := float64(s.scale(2, 60)) / 100
	s.note("%v loses %.0f%% of its packets", m, 100*loss)
	degrade(s, m.Host, m.Host+1, sim.Access{Loss: loss})
}

func thinLink(s *storm, m *member) {
	access := sim.Access{Up: int64(s.scale(50, 5000)) * 1000, Down: int64(s.scale(50, 5000)) * 1000}
	s.note("%v has %d kbit/s up and %d down", m, access.Up/1000, access.Down/1000)
	degrade(s, m.Host, m.Host+1, access)
}

func degrade(s *storm, first, end int, access sim.Access) {
	set := func(access sim.Access) {
		for host := first; host < end; host++ {
			s.sim.SetAccess(host, access)
		}
	}
	set(access)
	s.hiding(func() {
		s.note("the links of hosts %d to %d recover", first, end-1)
		set(sim.Access{})
	})
}

func rendezvousOutage(s *storm, _ *member) {
	if s.rendezvousDown {
		return
	}
	s.note("the rendezvous goes down")
	s.rendezvousDown = true
	s.sim.StopRendezvous()
	s.impairing(func() {
		s.note("the rendezvous returns empty")
		s.rendezvousDown = false
		if s.sim.StartRendezvous(); s.oneIn(2) {
			s.cast.startJob()
		}
	})
}
