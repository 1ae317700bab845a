package dashboard

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/host/meter"
	"github.com/yoidnet/overlay/yoid"
)

// Listing the members costs each of them an exchange with its neighbours. So all
// viewers share one list, and the larger the group, the older it may be.
const (
	freshFor          = 750 * time.Millisecond
	freshForPerMember = 2 * time.Millisecond
	// censusPatience is how long a viewer waits before it is given the last list.
	censusPatience = 500 * time.Millisecond
)

// Membership is the part of a *yoid.Group that a board reads.
type Membership interface {
	Stats() yoid.Stats
	Members(context.Context) ([]yoid.Member, error)
	Err() error
}

// Group is a membership on a board.
type Group struct {
	board   *Board
	name    string
	servers []string

	mu         sync.Mutex
	self       yoid.ID
	membership Membership // nil until joined
	gateway    func() Gateway
	members    []member
	roll       roll
	listedAt   time.Time
	listing    chan struct{} // closed when the census in progress ends
}

// AddGroup shows a group that the process is about to join.
func (b *Board) AddGroup(name string, servers []string) *Group {
	b.mu.Lock()
	defer b.mu.Unlock()
	g := &Group{board: b, name: meter.Printable(name), servers: servers, members: []member{}}
	b.groups = append(b.groups, g)
	slices.SortStableFunc(b.groups, func(a, b *Group) int { return strings.Compare(a.name, b.name) })
	return g
}

// Joined gives the group its content.
func (g *Group) Joined(self yoid.ID, m Membership) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.self, g.membership = self, m
}

// ShowGateway adds bridges to the group.
func (g *Group) ShowGateway(read func() Gateway) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.gateway = read
}

// Remove takes the group off its board.
func (g *Group) Remove() {
	g.board.mu.Lock()
	defer g.board.mu.Unlock()
	g.board.groups = slices.DeleteFunc(g.board.groups, func(other *Group) bool { return other == g })
}

func (g *Group) joined() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.membership != nil
}

func (g *Group) failure() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.membership == nil {
		return nil
	}
	return g.membership.Err()
}

// list renews a stale list of members, and waits for that until ctx ends.
func (g *Group) list(ctx context.Context) {
	g.mu.Lock()
	stale := time.Since(g.listedAt) > freshFor+time.Duration(len(g.members))*freshForPerMember
	if stale && g.membership != nil && g.listing == nil {
		g.listing = make(chan struct{})
		go g.census(context.WithoutCancel(ctx), g.membership)
	}
	listing := g.listing
	g.mu.Unlock()
	if listing != nil {
		select {
		case <-listing:
		case <-ctx.Done():
		}
	}
}

func (g *Group) census(ctx context.Context, m Membership) {
	listed, err := m.Members(ctx)
	g.mu.Lock()
	defer g.mu.Unlock()
	close(g.listing)
	g.listing = nil
	if err != nil {
		return // the group has closed
	}
	members := make([]member, len(listed))
	for i, m := range listed {
		members[i] = member{m.ID, m.Parent, meter.Printable(m.Name), milliseconds(m.RTT), m.Foster, m.Sent, milliseconds(m.ReadLag)}
	}
	for _, change := range g.roll.update(members) {
		g.board.note(g.name, change)
	}
	g.members, g.listedAt = members, time.Now()
}

func byID(members []member) map[yoid.ID]member {
	index := make(map[yoid.ID]member, len(members))
	for _, m := range members {
		index[m.ID] = m
	}
	return index
}

func (g *Group) status() groupStatus {
	g.mu.Lock()
	s := groupStatus{
		Name: g.name, Servers: g.servers, Self: g.self, Joined: g.membership != nil,
		Members: g.members, Rootpath: rootpath(g.members, g.self), Neighbors: []neighbor{},
	}
	if !g.listedAt.IsZero() {
		s.ListedAt = g.listedAt.Sub(g.board.started).Round(time.Millisecond).Seconds()
	}
	membership, gateway := g.membership, g.gateway
	g.mu.Unlock()

	if membership != nil {
		stats := membership.Stats()
		s.Counters = countersOf(stats)
		for _, n := range stats.Neighbors {
			s.Neighbors = append(s.Neighbors, neighborOf(n))
		}
	}
	if gateway != nil {
		s.Gateway = new(gateway())
	}
	return s
}

func rootpath(members []member, self yoid.ID) []yoid.ID {
	path, index := []yoid.ID{}, byID(members)
	for m, listed := index[self]; listed; m, listed = index[m.Parent] {
		path = append(path, m.ID)
		delete(index, m.ID) // a list taken during a repair may hold a loop
	}
	slices.Reverse(path)
	return path
}
