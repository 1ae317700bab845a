package torture

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Limits beyond the neighbours, from docs/guarantees.md.
const (
	maxFosters    = 16
	maxOtherLinks = 256
	maxUnasked    = 128 << 10 // of each sender
	maxBatchCost  = wire.MaxPayload + 1024
)

// treeChecker follows the attachments that members report, and holds members to their limits.
type treeChecker struct {
	*record
	loops []*loop
}

// uplink is one attachment of a member to a parent.
type uplink struct{ parent *member }

// loop is a cycle of attachments that really existed.
type loop struct {
	uplinks []*uplink
	breaker *member
}

func (k *treeChecker) attached(m, parent *member) {
	m.root, m.uplink = false, &uplink{parent}
	k.checkLimits(m)
	k.checkLimits(parent)

	var path []*uplink
	for at := m; at.Alive() && at.uplink != nil && len(path) < len(k.everyone); {
		path = append(path, at.uplink)
		if at = at.uplink.parent; at == m {
			k.note("%v has closed a loop of %d members", m, len(path))
			k.loops = append(k.loops, &loop{uplinks: path})
			return
		}
	}
}

// becameRoot notes a second tree. A founder makes one even if the first has just lost its root.
func (k *treeChecker) becameRoot(m *member, founded bool) {
	m.root, m.uplink = true, nil
	apart := func(o *member) bool { return o != m && o.staying() && (o.root || founded && o.joined) }
	if slices.ContainsFunc(k.everyone, apart) {
		k.weather.doubt() // two trees, for now
	}
}

func (k *treeChecker) brokeLoop(m, parent *member) {
	if m.uplink == nil || m.uplink.parent != parent {
		return // it turned the new parent down before attaching
	}
	// A move during a loop's short life can put one attachment on two loops.
	var broken *loop
	for _, l := range k.loops {
		if !slices.Contains(l.uplinks, m.uplink) {
			continue
		}
		if broken = l; l.breaker == nil {
			l.breaker, broken = m, nil
			break
		}
	}
	if broken != nil {
		k.fail(OneBreaker, "%v and %v both broke the same loop", broken.breaker, m)
	}
	m.uplink = nil
}

func (k *treeChecker) checkLimits(m *member) {
	st := m.Status()
	neighbors := len(st.Children)
	if st.Parent != 0 && !st.Foster {
		neighbors++
	}
	burst := len(k.streams) * maxUnasked
	switch limit, retain := m.Config.MaxNeighbors, m.Config.RetainBytes; {
	case neighbors > limit:
		k.fail(Neighbors, "%v has %d neighbours, limit %d", m, neighbors, limit)
	case len(st.Fosters) > maxFosters:
		k.fail(Bounded, "%v has %d foster children", m, len(st.Fosters))
	case st.Links > limit+maxOtherLinks:
		k.fail(Bounded, "%v has %d links", m, st.Links)
	case len(st.Rootpath) > wire.MaxRootpath:
		k.fail(Bounded, "%v has a rootpath of %d hops", m, len(st.Rootpath))
	case st.LogBytes > 2*retain+max(retain, burst)+burst+maxBatchCost:
		k.fail(Bounded, "the log of %v holds %d bytes, with a retention of %d", m, st.LogBytes, retain)
	case st.Senders > len(k.byNode):
		k.fail(Bounded, "%v keeps marks of %d senders, more than ever joined", m, st.Senders)
	}
}
