package presence

import (
	"maps"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// view is the group as a watcher sees it.
type view struct {
	members map[wire.Node]wire.Member
	// stays lists a peer's nodes, oldest first. A quick restart makes two.
	stays    map[wire.ID][]wire.Node
	missing  map[wire.Node]clock.Time // until when they are waited for
	expireAt clock.Time
	// The host's last answer, since a whole branch goes missing at one time.
	graceFrom, graceUntil clock.Time
}

// Watch starts or stops this member's watch. It starts with this member alone.
func (t *Tracker) Watch(on bool) {
	switch {
	case !on:
		t.view = nil
	case t.view == nil:
		t.view = &view{members: map[wire.Node]wire.Member{}, stays: map[wire.ID][]wire.Node{}, missing: map[wire.Node]clock.Time{}}
		for _, node := range t.everyone() {
			t.observe(node)
		}
	}
	t.watchChanged()
}

// Present lists the peers in the watcher's view.
func (t *Tracker) Present() (ids []wire.ID) {
	if t.view == nil {
		return nil
	}
	for _, node := range slices.Sorted(maps.Keys(t.view.members)) {
		if id := t.view.members[node].Origin.ID; t.view.stays[id][0] == node {
			ids = append(ids, id)
		}
	}
	return ids
}

// Lookup returns a peer's latest stay in the group, if it is present.
func (t *Tracker) Lookup(id wire.ID) (wire.Member, bool) {
	if t.view == nil || len(t.view.stays[id]) == 0 {
		return wire.Member{}, false
	}
	stays := t.view.stays[id]
	return t.view.members[stays[len(stays)-1]], true
}

func (t *Tracker) observe(node wire.Node) {
	v := t.view
	m, present := t.memberBeyond(nil, node)
	_, known := v.members[node]
	switch {
	case present && known:
		delete(v.missing, node)
	case present:
		v.members[node] = m
		v.stays[m.Origin.ID] = append(v.stays[m.Origin.ID], node)
		t.host.PresenceChanged(m.Origin.ID)
	case known && v.missing[node] == 0:
		until := t.graceEnd()
		if v.missing[node] = until; v.expireAt == 0 || until < v.expireAt {
			v.expireAt = until
		}
	}
}

func (t *Tracker) graceEnd() clock.Time {
	v := t.view
	if v.graceUntil == 0 || v.graceFrom != t.clock.Now {
		v.graceFrom, v.graceUntil = t.clock.Now, t.clock.After(t.host.Grace())
	}
	return v.graceUntil
}

// Tick runs the tracker's timer.
func (t *Tracker) Tick() {
	v := t.view
	if v == nil || !t.clock.Due(&v.expireAt) {
		return
	}
	for _, node := range slices.Sorted(maps.Keys(v.missing)) {
		if until := v.missing[node]; !t.clock.Due(&until) {
			if v.expireAt == 0 || until < v.expireAt {
				v.expireAt = until
			}
			continue
		}
		id := v.members[node].Origin.ID
		delete(v.missing, node)
		delete(v.members, node)
		if v.stays[id] = slices.DeleteFunc(v.stays[id], func(n wire.Node) bool { return n == node }); len(v.stays[id]) == 0 {
			delete(v.stays, id)
		}
		t.host.PresenceChanged(id)
	}
}
