package sim

import "github.com/yoidnet/overlay/internal/wire"

// Watch starts or stops the member's watch on who is in the group.
func (m *Member) Watch(on bool) {
	if m.Alive() {
		m.engine.Watch(m.now(), on)
		m.settle()
	}
}

// Present lists the peers that a watching member believes to be in the group.
func (m *Member) Present() []wire.ID {
	if !m.Alive() {
		return nil
	}
	return m.engine.Present()
}

func (h effects) PresenceChanged(id wire.ID) {
	if see := h.m.sim.cfg.OnPresence; see != nil {
		see(h.m, id)
	}
}
