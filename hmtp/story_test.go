package hmtp

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	me = 50 // the member that every test is about
	ms = time.Millisecond
)

// fakeNet has links of 20 ms that time out after 100 ms.
type fakeNet struct {
	delay                             time.Duration
	suspect                           map[Link]bool
	unreachable                       ID
	behind, probing, unready, planned bool
}

func (f *fakeNet) Delay(Link) time.Duration   { return f.delay }
func (f *fakeNet) Timeout(Link) time.Duration { return 100 * ms }
func (f *fakeNet) Suspect(k Link) bool        { return f.suspect[k] }
func (f *fakeNet) CaughtUp(Link) bool         { return !f.behind }
func (f *fakeNet) Reaches(p Peer) bool        { return p.ID != f.unreachable }
func (f *fakeNet) Probing(ID) bool            { return f.probing }
func (f *fakeNet) Ready() bool                { return !f.unready }
func (f *fakeNet) Planned() bool              { return f.planned }

// bench runs a part alone, and reads its effects as lines such as "send 3 accept foster".
// A link is shown as the member at its other end, or as its own number.
type bench struct {
	*testing.T
	*step
	net    *fakeNet
	lines  []string
	links  map[ID]Link // the latest to each member
	ends   map[Link]ID
	tokens map[ID]uint64 // likewise
}

func newBench(t *testing.T) *bench {
	net := &fakeNet{delay: 20 * ms, suspect: map[Link]bool{}}
	return &bench{
		T: t, step: &step{now: time.Hour, rand: rand.New(rand.NewPCG(1, 2)), net: net, serial: 1000}, net: net,
		links: map[ID]Link{}, ends: map[Link]ID{}, tokens: map[ID]uint64{},
	}
}

var (
	effectWords = strings.Fields(`- dial send close abort keep up down cycle probe scout post
		call-join call-refresh call-resign call-leave attached root suspected loop out-of-reach no-handshake apart`)
	messageWords = strings.Fields("- attach accept refuse path detach leaving redirect handover moved hint")
	roleWords    = []string{"", "child", "foster", "standby", "tentative"}
)

func (b *bench) read() {
	for _, e := range b.effects {
		switch e.Kind {
		case Dial:
			b.links[e.Peer.ID], b.ends[e.Link] = e.Link, e.Peer.ID
		case Probe:
			b.tokens[e.Peer.ID] = e.Token
		}
		words := []any{effectWords[e.Kind]}
		if id, known := b.ends[e.Link]; known {
			words = append(words, id)
		} else if n := max(uint64(e.Link), uint64(e.Peer.ID)); n != 0 {
			words = append(words, n)
		}
		if m := e.Message; m != nil {
			words = append(words, messageWords[m.Kind], roleWords[m.Role])
			if m.Needy || m.AsRoot {
				words = append(words, map[bool]string{true: "needy", false: "as-root"}[m.Needy])
			}
			if m.Peer != nil {
				words = append(words, m.Peer.ID)
			}
			if m.Kind == MsgRefuse {
				words = append(words, ids(m.Peers))
			}
		}
		b.lines = append(b.lines, strings.Join(strings.Fields(fmt.Sprintln(append(words, e.Cause)...)), " "))
	}
	b.effects = b.effects[:0]
}

// want checks the effects since the last check. They must have the given lines in that
// order, and no line that begins with what follows a "no".
func (b *bench) want(lines ...string) {
	b.Helper()
	b.read()
	rest := b.lines
	for _, line := range lines {
		if banned, ok := strings.CutPrefix(line, "no "); ok {
			if slices.ContainsFunc(b.lines, func(l string) bool { return strings.HasPrefix(l+" ", banned+" ") }) {
				b.Fatalf("want %s, got %q", line, b.lines)
			}
		} else if at := slices.Index(rest, line); at >= 0 {
			rest = rest[at+1:]
		} else {
			b.Fatalf("want %q, got %q", lines, b.lines)
		}
	}
	b.lines = nil
}

func (b *bench) must(holds bool, what string) {
	b.Helper()
	if !holds {
		b.Fatalf("want %s", what)
	}
}

func ids(list []Peer) (out []ID) {
	for _, p := range list {
		out = append(out, p.ID)
	}
	return out
}

// peer makes members from 100 up hard to dial, and from 200 up harder.
func peer(id ID) Peer { return Peer{ID: id, Reach: uint8(id / 100)} }

func peers(list ...ID) (out []Peer) {
	for _, id := range list {
		out = append(out, peer(id))
	}
	return out
}

func path(list ...ID) (out []Hop) {
	for _, id := range list {
		out = append(out, Hop{Peer: peer(id)})
	}
	return out
}

// placeBelow is a root's place if there are no ancestors.
func placeBelow(ancestors ...ID) *place {
	p := newPlace(peer(me), 0)
	if len(ancestors) == 0 {
		p.becomeRoot()
	} else {
		p.adopt(&Message{Path: path(ancestors...)}, 0)
	}
	return &p
}

// in is the answer of a member with room, 10 ms away, in the tree of root.
func in(root, id ID) *Info {
	return &Info{Peer: peer(id), Root: new(peer(root)), Room: true, RTT: 10 * ms}
}

func full(root, id ID, children ...ID) *Info {
	a := in(root, id)
	a.Room, a.Children = false, peers(children...)
	return a
}

// story runs a whole member, and checks its invariants after each event.
type story struct {
	*bench
	m *Member
}

func newcomerAs(t *testing.T, self ID) *story {
	b := newBench(t)
	m := New(Config{Self: peer(self), MaxNeighbors: 3, KeepFirstParent: true, Network: b.net, Rand: b.rand})
	m.node.step = b.step
	st := &story{b, m}
	st.do(m.Join(b.now))
	return st
}

func founder(t *testing.T, self ID, children ...ID) *story {
	st := newcomerAs(t, self)
	st.do(st.m.Listed(st.now, CallJoin, &Roster{First: true}))
	for _, id := range children {
		st.join(id, Child)
	}
	st.want("root join", "no call-refresh")
	return st
}

// joined is a member with a slot below the last of its ancestors.
func joined(t *testing.T, self ID, ancestors ...ID) *story {
	st, parent := newcomerAs(t, self), ancestors[len(ancestors)-1]
	st.do(st.m.Listed(st.now, CallJoin, &Roster{Members: peers(parent)}))
	st.answer(in(ancestors[0], parent))
	st.acceptedAs(Child, ancestors...)
	st.want(fmt.Sprint("attached ", parent, " join"))
	return st
}

func (st *story) do([]Effect) {
	st.Helper()
	st.read()
	if err := st.m.Check(); err != nil {
		st.Fatal(err)
	}
}

func (st *story) run(d time.Duration) {
	st.Helper()
	stop := st.now + d
	for st.m.Deadline() <= stop {
		st.do(st.m.Tick(st.m.Deadline()))
		st.must(st.m.Deadline() > st.now, "no timer due after a tick")
	}
	st.now = stop
}

func (st *story) from(id ID, m Message) { st.do(st.m.Receive(st.now, st.links[id], &m)) }
func (st *story) linkUp(id ID)          { st.do(st.m.LinkUp(st.now, st.links[id])) }
func (st *story) linkDown(id ID)        { st.do(st.m.LinkDown(st.now, st.links[id])) }
func (st *story) answer(a *Info)        { st.do(st.m.Answered(st.now, st.tokens[a.Peer.ID], a)) }
func (st *story) overhear(a *Info)      { st.do(st.m.Answered(st.now, 0, a)) }

func (st *story) silence(list ...ID) {
	for _, id := range list {
		st.do(st.m.Answered(st.now, st.tokens[id], nil))
	}
}

func (st *story) suspect(id ID, is bool) {
	st.net.suspect[st.links[id]] = is
	st.do(st.m.Suspect(st.now, st.links[id]))
}

// join has another member ask this one for a role, on a new link.
func (st *story) join(id ID, role Role) {
	st.links[id] = st.m.NewLink()
	st.ends[st.links[id]] = id
	st.from(id, Message{Kind: MsgAttach, From: peer(id), To: st.m.node.place.id(), Role: role})
}

// acceptedAs completes the dial to the last of the ancestors, and has it grant a role.
func (st *story) acceptedAs(role Role, ancestors ...ID) {
	parent := ancestors[len(ancestors)-1]
	st.linkUp(parent)
	st.from(parent, Message{Kind: MsgAccept, Role: role, Path: path(ancestors...)})
}

// warmUp lets the standby link come up.
func (st *story) warmUp(id ID) {
	st.Helper()
	st.run(standbyDelay)
	st.linkUp(id)
	st.want(fmt.Sprint("dial ", id), fmt.Sprint("send ", id, " attach standby"))
}
