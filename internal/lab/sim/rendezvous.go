package sim

import (
	"time"

	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/wire"
)

// The rendezvous is equally far from every host, and each call dials it anew.
const (
	rendezvousDelay = 5 * time.Millisecond
	registerTimeout = 3 * time.Second
)

var theGroup = registry.Group{Name: "sim"}

// StopRendezvous takes the rendezvous down, and with it all that it knows.
func (s *Sim) StopRendezvous() { s.rendezvous = nil }

// StartRendezvous brings up an empty rendezvous, in place of any that runs.
// The one that a simulation begins with has run for long.
func (s *Sim) StartRendezvous() {
	if s.rendezvous = registry.New(s.random.Uint64()); s.now > 0 {
		s.youngUntil = s.now + registry.Youth
	}
}

// register calls the rendezvous, whose answer comes as a task.
func (d *driver) register(req *wire.Register) {
	s := d.sim
	d.member.Traffic.add(control, wireSize(int32(flights[0]+flights[2]+s.codec.sizer.size(req))))
	s.codec.recode(req, false)
	s.After(3*rendezvousDelay, func() {
		answer, delay := task{kind: answerRegister, driver: d, frame: req}, registerTimeout
		if s.rendezvous != nil && !s.net.hosts[d.member.Host].stranded {
			if roster, err := s.rendezvous.HandleFrom(s.now, theGroup, req, registry.Caller{Addr: address(d.member.Host)}); err == nil {
				roster.Young = max(s.youngUntil-s.now, 0)
				answer.roster, delay = roster, rendezvousDelay
				s.introduce(req)
			}
		}
		s.agenda.push(s.now+delay, &answer)
	})
}

// introduce passes a knock on to the members that a request names.
func (s *Sim) introduce(req *wire.Register) {
	if req.Op != wire.Introduce {
		return
	}
	for _, caller := range s.rendezvous.Callers(s.now, theGroup, req.Sample) {
		if to := s.net.hostAt(caller.Addr); !s.net.hosts[to].stranded {
			size := int32(s.codec.sizer.size(req.Knock) + sealOverhead)
			s.agenda.push(s.now+rendezvousDelay, &task{kind: carryPacket, from: nowhere, to: to, size: size, frame: req.Knock})
		}
	}
}
