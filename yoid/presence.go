package yoid

import (
	"context"
	"iter"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// PresenceEvent says that a member has joined the group or left it.
type PresenceEvent struct {
	ID   ID
	Name string
	// Left is true whether the member left, crashed or was cut off.
	Left bool
}

// Presence yields an event for each current member, the caller first, and then
// for each that joins or leaves. It ends by yielding ctx's error or [ErrClosed].
// Events are not ordered with messages. A caller that falls behind may miss a
// member that came and went, but never ends with a wrong list.
//
// It costs nothing while nobody watches. While somebody does, members keep a
// list of the group, and idle links beat faster, to notice a crash within 2 s.
func (g *Group) Presence(ctx context.Context) iter.Seq2[PresenceEvent, error] {
	return func(yield func(PresenceEvent, error) bool) {
		w := g.watchers.add()
		defer g.watchers.remove(w)
		for ctx.Err() == nil {
			e, err := g.watchers.next(ctx, w)
			if !yield(e, err) || err != nil {
				return
			}
		}
		yield(PresenceEvent{}, ctx.Err())
	}
}

// watchers are the callers of Presence. The engine watches just while there are any.
type watchers struct {
	step *stepper
	self wire.ID
	all  []*watcher
}

// note says that the engine has a new answer about a member.
func (ws *watchers) note(id wire.ID) {
	for _, w := range ws.all {
		w.note(id)
	}
}

// watcher is what one caller of Presence has been told, under the group's lock.
type watcher struct {
	told    map[wire.ID]wire.Member
	changed []wire.ID
	queued  map[wire.ID]bool
	pruneAt int
}

func (ws *watchers) add() *watcher {
	w := &watcher{told: map[wire.ID]wire.Member{}, queued: map[wire.ID]bool{}}
	if ws.step.lock() {
		defer ws.step.unlock()
		ws.step.services.Presence.Watch(ws.step.current, true)
		ws.all = append(ws.all, w)
		for _, id := range append([]wire.ID{ws.self}, ws.step.services.Presence.Present()...) {
			w.note(id)
		}
	}
	return w
}

func (ws *watchers) remove(w *watcher) {
	if ws.step.lock() {
		defer ws.step.unlock()
		ws.all = slices.DeleteFunc(ws.all, func(other *watcher) bool { return other == w })
		ws.step.services.Presence.Watch(ws.step.current, len(ws.all) > 0)
	}
}

func (w *watcher) note(id wire.ID) {
	if !w.queued[id] {
		w.queued[id], w.changed = true, append(w.changed, id)
	}
}

// prune keeps a caller that has stopped from collecting the IDs of all
// who ever came and went.
func (ws *watchers) prune() {
	for _, w := range ws.all {
		if len(w.changed) < w.pruneAt {
			continue
		}
		w.changed = slices.DeleteFunc(w.changed, func(id wire.ID) bool {
			_, told := w.told[id]
			if _, present := ws.step.services.Presence.Lookup(id); told || present {
				return false
			}
			delete(w.queued, id)
			return true
		})
		w.pruneAt = 2*len(w.changed) + 64
	}
}

func (ws *watchers) next(ctx context.Context, w *watcher) (PresenceEvent, error) {
	if !ws.step.lock() {
		return PresenceEvent{}, ws.step.closedErr()
	}
	defer ws.step.unlock()
	for {
		if err := ws.step.await(ctx, func() bool { return len(w.changed) > 0 }); err != nil {
			return PresenceEvent{}, err
		}
		id := w.changed[0]
		before, told := w.told[id]
		now, present := ws.step.services.Presence.Lookup(id)
		if told && before.Origin != now.Origin { // a restart is a leave and a join, so id stays queued
			delete(w.told, id)
			return PresenceEvent{ID: ID(id), Name: before.Name, Left: true}, nil
		}
		w.changed = w.changed[1:]
		delete(w.queued, id)
		if present && !told {
			w.told[id] = now
			return PresenceEvent{ID: ID(id), Name: now.Name}, nil
		}
	}
}
