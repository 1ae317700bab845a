package yoid

import (
	"context"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// Member is one member's place in the tree.
type Member struct {
	ID ID
	// Parent is zero at the root.
	Parent ID
	// Name is the member's own choice, and may hold any bytes.
	Name string
	// RTT is the round trip to the parent.
	RTT time.Duration
	// Foster says that the parent has no room, and feeds the member only until
	// it has found a place. Such a link does not count toward MaxNeighbors.
	Foster bool
	// Sent counts the messages and datagrams that the member has sent since Join.
	Sent uint64
	// ReadLag is its [Stats.ReadLag], which shows who slows the senders.
	ReadLag time.Duration
}

// A census that meets a repair half-way is taken again, after pauses that double.
const (
	firstCensusPause = 25 * time.Millisecond
	lastCensusPause  = 1600 * time.Millisecond
)

// Members asks the whole tree who is there, the caller included. Parents come
// before their children. It costs each member one exchange with its neighbours,
// or a few if members have just moved or left. In a tree that changes faster than
// it can be counted, a branch may be missing; [Group.Presence] follows such a group.
//
// Calls that are made while one is asking wait for it, and then ask together.
func (g *Group) Members(ctx context.Context) ([]Member, error) {
	for pause := firstCensusPause; ; pause *= 2 {
		members, whole, err := g.censuses.take(ctx)
		if err != nil {
			return nil, err
		}
		if whole || pause > lastCensusPause {
			return members, nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-g.step.ctx.Done():
			return nil, g.step.closedErr()
		}
	}
}

// arrange lists the tree from the top down, and says whether it is one tree.
// Members that hang below no root come last, each with a zero parent if its own
// has not answered.
func arrange(answers []wire.Member) (members []Member, whole bool) {
	ids, children := map[wire.Node]ID{}, map[wire.Node][]wire.Member{}
	for _, a := range answers {
		ids[a.Origin.Node] = ID(a.Origin.ID)
		children[a.Parent] = append(children[a.Parent], a)
	}
	listed := map[wire.Node]bool{}
	list := func(queue ...wire.Member) {
		for ; len(queue) > 0; queue = queue[1:] {
			if a := queue[0]; !listed[a.Origin.Node] {
				listed[a.Origin.Node] = true
				members = append(members, Member{
					ID: ID(a.Origin.ID), Parent: ids[a.Parent], Name: a.Name, RTT: a.RTT, Foster: a.Foster, Sent: a.Sent, ReadLag: a.ReadLag,
				})
				queue = append(queue, children[a.Origin.Node]...)
			}
		}
	}
	roots := len(children[0])
	list(children[0]...)
	whole = roots == 1 && len(members) == len(ids)
	list(answers...)
	return members, whole
}

// Connected reports whether this member has a neighbour that answers. It is
// false while the member is alone in the group, or cut off from it.
func (g *Group) Connected() bool {
	if !g.step.lock() {
		return false
	}
	defer g.step.unlock()
	return g.step.current.Connected()
}
