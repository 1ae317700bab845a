package presence

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// view is the group as a watcher sees it. A member stays in it until it has been
// missing for the whole of a grace.
type view struct {
	members map[wire.Node]wire.Member
	// stays lists a peer's nodes, oldest first. A quick restart makes two.
	stays    map[wire.ID][]wire.Node
	missing  map[wire.Node]clock.Time // of members, and until when they are waited for
	expireAt clock.Timer              // no later than any of those
}

func newView() *view {
	return &view{members: map[wire.Node]wire.Member{}, stays: map[wire.ID][]wire.Node{}, missing: map[wire.Node]clock.Time{}}
}

func (v *view) peers() (ids []wire.ID) {
	for _, node := range slices.Sorted(maps.Keys(v.members)) {
		if id := v.members[node].Origin.ID; v.stays[id][0] == node {
			ids = append(ids, id)
		}
	}
	return ids
}

func (v *view) latest(id wire.ID) (wire.Member, bool) {
	stays := v.stays[id]
	if len(stays) == 0 {
		return wire.Member{}, false
	}
	return v.members[stays[len(stays)-1]], true
}

func (v *view) see(s *service.Step, m wire.Member) {
	node := m.Origin.Node
	delete(v.missing, node)
	if _, known := v.members[node]; !known {
		v.members[node], v.stays[m.Origin.ID] = m, append(v.stays[m.Origin.ID], node)
		s.Tell(service.Met{Origin: m.Origin})
	}
}

func (v *view) miss(now clock.Time, nodes []wire.Node, grace time.Duration) {
	for _, node := range nodes {
		if _, known := v.members[node]; known && v.missing[node] == 0 {
			v.missing[node] = now + grace
			v.expireAt.Hasten(now, grace)
		}
	}
}

func (v *view) expire(s *service.Step) {
	if !v.expireAt.Due(s.Now) {
		return
	}
	v.expireAt.Stop()
	for _, node := range slices.Sorted(maps.Keys(v.missing)) {
		if until := v.missing[node]; until > s.Now {
			v.expireAt.Hasten(s.Now, until-s.Now)
		} else {
			v.drop(s, node)
		}
	}
}

func (v *view) drop(s *service.Step, node wire.Node) {
	id := v.members[node].Origin.ID
	delete(v.missing, node)
	delete(v.members, node)
	v.stays[id] = slices.DeleteFunc(v.stays[id], func(n wire.Node) bool { return n == node })
	if other, present := v.latest(id); present {
		s.Tell(service.Met{Origin: other.Origin})
		return
	}
	delete(v.stays, id)
	s.Tell(service.Parted{ID: id})
}

func (v *view) check() error {
	if len(v.missing) > 0 && !v.expireAt.Running() {
		return errors.New("presence: members are missing, and no timer waits for them")
	}
	return nil
}
