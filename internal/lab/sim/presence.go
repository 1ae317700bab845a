package sim

import "github.com/yoidnet/overlay/internal/wire"

// Watch starts or stops the member's watch on who is in the group.
func (m *Member) Watch(on bool) {
	if m.Alive() {
		m.services.Presence.Watch(m.step(), on)
		m.settle()
	}
}

// Present lists the peers that a watching member believes to be in the group.
func (m *Member) Present() []wire.ID {
	if !m.Alive() {
		return nil
	}
	return m.services.Presence.Present()
}

func (h effects) PresenceChanged(id wire.ID) {
	if see := h.m.sim.cfg.OnPresence; see != nil {
		see(h.m, id)
	}
}
