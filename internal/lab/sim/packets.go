package sim

// post sends a packet that nobody retransmits.
func (d *driver) post(t *task) {
	t.from = int32(d.member.Host)
	d.member.Traffic.add(control, t.size)
	if at, fate := d.sim.net.cross(d.sim.now, t.from, t.to, t.size); fate == passed {
		d.sim.agenda.push(at, t)
	}
}

// socketBuffer is how many packets wait for a paused member.
const socketBuffer = 128

func (s *Sim) arrive(t *task) {
	dst := &s.net.hosts[t.to]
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
	case m.machine.paused:
		t.goUnanswered()
		if len(m.machine.backlog) < socketBuffer {
			m.machine.backlog = append(m.machine.backlog, *t)
		}
	default:
		m.driver.handlePacket(t)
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
