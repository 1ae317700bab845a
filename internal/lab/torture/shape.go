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

// uplink is one attachment of a member to a parent.
type uplink struct{ parent *member }

// loop is a cycle of attachments that really existed.
type loop struct {
	uplinks []*uplink
	breaker *member
}

func (r *run) attached(m, parent *member) {
	m.root, m.uplink = false, &uplink{parent}
	r.checkLimits(m)
	r.checkLimits(parent)

	var path []*uplink
	for at := m; at.Alive() && at.uplink != nil && len(path) < len(r.everyone); {
		path = append(path, at.uplink)
		if at = at.uplink.parent; at == m {
			r.note("%v has closed a loop of %d members", m, len(path))
			r.loops = append(r.loops, &loop{uplinks: path})
			return
		}
	}
}

// becameRoot notes a second tree. A founder makes one even if the first has just lost its root.
func (r *run) becameRoot(m *member, founded bool) {
	m.root, m.uplink = true, nil
	apart := func(o *member) bool { return o != m && o.staying() && (o.root || founded && o.joined) }
	if slices.ContainsFunc(r.everyone, apart) {
		r.weather.doubt() // two trees, for now
	}
}

func (r *run) brokeLoop(m, parent *member) {
	if m.uplink == nil || m.uplink.parent != parent {
		return // it turned the new parent down before attaching
	}
	// A move during a loop's short life can put one attachment on two loops.
	var broken *loop
	for _, l := range r.loops {
		if !slices.Contains(l.uplinks, m.uplink) {
			continue
		}
		if broken = l; l.breaker == nil {
			l.breaker, broken = m, nil
			break
		}
	}
	if broken != nil {
		r.fail(OneBreaker, "%v and %v both broke the same loop", broken.breaker, m)
	}
	m.uplink = nil
}

func (r *run) inspect() {
	for _, m := range r.everyone {
		r.checkLimits(m)
		r.checkStop(m)
	}
	if err := r.sim.Err(); err != nil {
		r.fail(Bounded, "%v", err)
	}
	r.watchWeather()
}

func (r *run) checkLimits(m *member) {
	st := m.Status()
	neighbors := len(st.Children)
	if st.Parent != 0 && !st.Foster {
		neighbors++
	}
	burst := len(r.streams) * maxUnasked
	switch limit, retain := m.Config.MaxNeighbors, m.Config.RetainBytes; {
	case neighbors > limit:
		r.fail(Neighbors, "%v has %d neighbours, limit %d", m, neighbors, limit)
	case len(st.Fosters) > maxFosters:
		r.fail(Bounded, "%v has %d foster children", m, len(st.Fosters))
	case st.Links > limit+maxOtherLinks:
		r.fail(Bounded, "%v has %d links", m, st.Links)
	case len(st.Rootpath) > wire.MaxRootpath:
		r.fail(Bounded, "%v has a rootpath of %d hops", m, len(st.Rootpath))
	case st.LogBytes > 2*retain+max(retain, burst)+burst+maxBatchCost:
		r.fail(Bounded, "the log of %v holds %d bytes, with a retention of %d", m, st.LogBytes, retain)
	case st.Senders > len(r.byNode):
		r.fail(Bounded, "%v keeps marks of %d senders, more than ever joined", m, st.Senders)
	}
}
