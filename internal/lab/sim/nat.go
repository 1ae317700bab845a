package sim

import "time"

const natLifetime = 30 * time.Second

// nat says until when packets from each host are let in.
type nat map[int32]time.Duration

// Translate puts a host behind a NAT that keeps its port, and lets in only
// packets from where it has sent of late. It holds for members that start later.
func (s *Sim) Translate(host int) { s.net.hosts[host].nat = nat{} }

func (n nat) admits(t *task, now time.Duration) bool {
	from := t.from
	if t.kind == carrySegment {
		from = t.end.host
	}
	// The rendezvous knows for itself whom it can still reach.
	return n == nil || from == nowhere || now < n[from]
}
