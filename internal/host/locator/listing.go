package locator

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

// Listing is one member's dealings with the servers of its group. It makes them
// look like one server that has one key: a request goes to each server under
// each key of the ring, and the answers are merged. It is safe for concurrent use.
type Listing struct {
	client  *Client
	url     URL
	ring    Ring
	servers serverBook

	asked, left atomic.Bool // whether Join and Leave have been called
	spoken      atomic.Pointer[transport.GroupKey]
}

// Listing contacts nobody yet. The ring's names take the place of u's.
func (c *Client) Listing(u URL, ring Ring) *Listing {
	l := &Listing{client: c, url: u, ring: ring}
	l.spoken.Store(ring[0].Key)
	return l
}

// Ring returns the group's keys.
func (l *Listing) Ring() Ring { return l.ring }

// Spoken returns the first key, unless a Join has found the group under a root
// that has only another.
func (l *Listing) Spoken() *transport.GroupKey { return l.spoken.Load() }

// Call returns the servers' merged answer to req. It fails with [ErrDenied] if
// the name is in use and no key finds the group, and otherwise only if no server
// admits the request. Those that were not waited for still get it, until ctx ends.
func (l *Listing) Call(ctx context.Context, req *wire.Register) (*wire.Roster, error) {
	again := req.Op == wire.Join && l.asked.Swap(true)
	if req.Op == wire.Leave {
		l.left.Store(true)
	}
	got := l.poll(ctx, req, req.Op == wire.Join && !again)
	if err := got.failure(); err != nil {
		return nil, err
	}
	return got.merge(again), nil
}

// ask puts req to one server, or one of a cluster, under every key.
func (l *Listing) ask(ctx context.Context, servers []string, req *wire.Register) answers {
	if req.Op == wire.Join && len(l.ring) > 1 {
		return l.join(ctx, servers, req)
	}
	return l.askUnder(ctx, servers, l.ring, req)
}

// join sends the Join under one key only, since a name that one key has founded
// is denied to the next. That key is one that every ring has, so that newcomers
// see the founder at once. Under the others a Resign lists the member, and is
// never denied.
func (l *Listing) join(ctx context.Context, servers []string, req *wire.Register) answers {
	at := max(l.ring.firstNormal(), 0)
	joined, rest := l.askOnce(ctx, servers, l.ring[at], req), slices.Delete(slices.Clone(l.ring), at, at+1)
	if !joined.admitted() && !joined.denied() {
		return answers{joined}
	}
	if joined.namesAnyone() {
		return l.chooseKey(ctx, req, slices.Insert(l.askUnder(ctx, servers, rest, withOp(req, wire.Resign)), at, joined))
	}
	looks := l.lookBeside(ctx, joined, rest, req)
	if looks.denied() { // perhaps by a founder who came between two of the looks
		looks = l.lookBeside(ctx, joined, rest, req)
	}
	if silent := slices.IndexFunc(looks, func(a answer) bool { return !a.replied() }); silent >= 0 {
		return looks[silent : silent+1] // the group may be there
	}
	got := l.chooseKey(ctx, req, slices.Insert(looks, at, joined))
	if joined.denied() {
		rest = l.ring
	}
	if !got.denied() {
		l.askUnder(ctx, servers, rest, withOp(req, wire.Resign))
	}
	return got
}

// lookBeside looks under the keys that did not join. Where the member itself has
// just taken the name, a denial only means that nobody else is there.
func (l *Listing) lookBeside(ctx context.Context, joined answer, rest Ring, req *wire.Register) answers {
	looks := l.askUnder(ctx, joined.servers, rest, withOp(req, wire.Look))
	for i, look := range looks {
		if look.denied() && joined.admitted() && look.key.Name == joined.key.Name {
			looks[i].roster, looks[i].err = new(wire.Roster), nil
		}
	}
	return looks
}

// chooseKey looks out for roots that are listed under one key alone, as those
// of the first release are, and returns the answers that a newcomer should go by.
func (l *Listing) chooseKey(ctx context.Context, req *wire.Register, byKey answers) answers {
	own := byKey[0]
	got := answers{own}
	for _, other := range byKey[1:] {
		if own.namesRootUnknownTo(other) {
			continue // two such groups cannot merge, and this member's is the one that it typed
		}
		// The second look rules out a root that was just registering under both.
		if other.namesRootUnknownTo(own) && other.namesRootUnknownTo(l.askOnce(ctx, own.servers, own.key, withOp(req, wire.Look))) {
			l.spoken.Store(other.key.Key)
		}
		got = append(got, other)
	}
	return got
}

func (l *Listing) askUnder(ctx context.Context, servers []string, ring Ring, req *wire.Register) answers {
	got := make(answers, len(ring))
	sideBySide(len(ring), func(i int) { got[i] = l.askOnce(ctx, servers, ring[i], req) })
	for _, a := range got {
		if a.roster != nil { // unlike the other operations, a Look lists the asker
			isSelf := func(c wire.Contact) bool { return c.Node == req.Self.Node }
			a.roster.Roots, a.roster.Members = slices.DeleteFunc(a.roster.Roots, isSelf), slices.DeleteFunc(a.roster.Members, isSelf)
		}
	}
	return got
}

func (l *Listing) askOnce(ctx context.Context, servers []string, key NamedKey, req *wire.Register) answer {
	a := answer{servers: servers, key: key}
	if l.left.Load() && req.Op != wire.Leave { // a late request would list the member again
		a.roster = new(wire.Roster)
	} else {
		a.roster, a.session, a.err = l.client.call(ctx, l.at(servers, key), key.Key, req)
	}
	return a
}

func (l *Listing) at(servers []string, key NamedKey) URL {
	u := l.url
	u.Servers, u.Name = servers, key.Name
	return u
}

func (l *Listing) connected(server string) bool {
	return l.client.connected(l.at([]string{server}, l.ring[0]))
}

// retract takes back the claims to be the founder that other answers have beaten.
func (l *Listing) retract(ctx context.Context, req *wire.Register, got answers) {
	op := got.retraction(req.Self.Node)
	if op == 0 {
		return
	}
	claims := slices.DeleteFunc(slices.Clone(got), func(a answer) bool { return !a.founds() })
	sideBySide(len(claims), func(i int) {
		ring := Ring{claims[i].key}
		if op == wire.Leave {
			ring = l.ring
		}
		l.askUnder(ctx, claims[i].servers, ring, withOp(req, op)) // if it fails, the entry lapses
	})
}

func withOp(req *wire.Register, op wire.Op) *wire.Register {
	other := *req
	other.Op = op
	return &other
}
