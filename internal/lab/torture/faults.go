package torture

type fault struct {
	name string
	// impairs marks a fault that can keep living members apart.
	impairs bool
	inject  func(s *storm, victim *member)
}

// faults is drawn from by position, so a change to it gives every seed another run.
var faults = []fault{
	{"late join", false, lateJoin},
	{"leave", false, func(s *storm, m *member) { s.cast.leave(m) }},
	{"exodus", false, func(s *storm, _ *member) { s.toMany(s.cast.leave) }},
	{"crash", false, func(s *storm, m *member) { s.cast.crash(m) }},
	{"mass crash", false, func(s *storm, _ *member) { s.toMany(s.cast.crash) }},
	{"restart", false, restart},
	{"crash loop", false, crashLoop},
	{"clock step", false, stepClock},
	{"short job", false, func(s *storm, _ *member) { s.cast.startJob() }},
	{"changing of the guard", false, changeGuard},
	{"crossed moves", false, crossMoves},
	{"slow reader", false, slowReader},
	{"stopped reader", false, stopReader},
	{"pause", true, pause},
	{"outage", true, outage},
	{"failing handshakes", true, failHandshakes},
	{"overload", true, overload},
	{"cut", true, func(s *storm, m *member) { cut(s, m, true) }},
	{"one-way cut", true, func(s *storm, m *member) { cut(s, m, false) }},
	{"partition", true, partition},
	{"loss", true, loss},
	{"thin link", true, thinLink},
	{"rendezvous outage", true, rendezvousOutage},
}
