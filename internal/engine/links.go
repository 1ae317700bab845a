package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// link is an entry of the table: what the services see, and what only the engine needs.
type link struct {
	*service.Link
	upAt     clock.Time
	health   health // its check runs from when the link is up
	distance distance
}

func (k *link) connect(now clock.Time) {
	k.upAt, k.HeardAt = now, now
	k.health = newHealth(now)
}

// links is the one table of a member's links. A link is in it from its dial or
// arrival until its end, and no part may use one that is not.
type links struct {
	entries []*link         // oldest first
	shown   []*service.Link // the same
	ending  *link           // has just been removed, and its end is being told

	slowness slowness
	watched  bool // see service.Watched

	host Host
	step *service.Step
}

func (t *links) add(shown *service.Link) *link {
	k := &link{Link: shown}
	t.entries, t.shown = append(t.entries, k), append(t.shown, shown)
	return k
}

func (t *links) remove(k *link) {
	at := slices.Index(t.entries, k)
	t.entries, t.shown, t.ending = slices.Delete(t.entries, at, at+1), slices.Delete(t.shown, at, at+1), k
	for _, other := range t.entries {
		other.Loops = slices.DeleteFunc(other.Loops, func(id wire.Link) bool { return id == k.ID })
	}
}

func (t *links) entry(id wire.Link) *link {
	for _, k := range t.entries {
		if k.ID == id {
			return k
		}
	}
	return nil
}

func (t *links) received(k *link, data []byte) {
	k.DataIn += uint64(len(data) + service.PacketOverhead)
	k.health.rhythm.note(t.step.Now)
	t.checkSoon(k)
}

func (t *links) sent(k *link, data []byte) {
	k.DataOut += uint64(len(data) + service.PacketOverhead)
	k.health.sentData = true
	k.health.rhythm.note(t.step.Now)
	t.checkSoon(k)
}

// quiet is how long a link may be silent before it is asked.
func (t *links) quiet(k *link) time.Duration {
	return quietOf(k.Role, t.watched, k.health.rhythm.usualPause(t.step.Now))
}

// checkSoon brings a check forward when a link has come to matter more.
func (t *links) checkSoon(k *link) {
	if k.health.checkAt.Running() {
		k.health.checkAt.Hasten(t.step.Now, t.quiet(k))
	}
}

func (t *links) setWatched(on bool) {
	t.watched = on
	for _, k := range t.entries {
		if k.InTree() {
			t.checkSoon(k)
		}
	}
}

func (t *links) timeoutOf(s service.Stats) time.Duration {
	return answerTime(s) + t.slowness.allowance(t.step.Now)
}

func (t *links) deadline() clock.Time {
	at := clock.Never
	for _, k := range t.entries {
		at = min(at, k.health.checkAt.Deadline())
	}
	return at
}

func (t *links) check(tree service.Tree) error {
	for _, n := range tree.Neighbors() {
		if n.Link == nil || t.entry(n.Link.ID) == nil {
			return fmt.Errorf("neighbour %v has no link in the table", n.Contact.Node)
		}
		if n.Parent && n.Link.Role != service.Up || !n.Parent && n.Link.Role != service.Down {
			return fmt.Errorf("the link to neighbour %v (the parent: %t) has role %d", n.Contact.Node, n.Parent, n.Link.Role)
		}
	}
	return nil
}

// All implements [service.Links], as do the methods below.
func (t *links) All() []*service.Link { return t.shown }

func (t *links) Find(id wire.Link) *service.Link {
	if k := t.entry(id); k != nil {
		return k.Link
	}
	return nil
}

func (t *links) Stats(k *service.Link) service.Stats { return t.host.Stats(k.ID) }

func (t *links) Delay(shown *service.Link) time.Duration {
	var d distance
	if k := t.entry(shown.ID); k != nil {
		d = k.distance
	}
	if !d.sampled() {
		d.sample(t.step.Now, t.Stats(shown))
	}
	return d.delay()
}

func (t *links) Timeout(k *service.Link) time.Duration {
	if k == nil {
		return t.slowness.allowance(t.step.Now)
	}
	return t.timeoutOf(t.Stats(k))
}

func (t *links) Dead(shown *service.Link) bool {
	k := t.entry(shown.ID)
	if t.ending != nil && t.ending.Link == shown {
		k = t.ending
	}
	return k != nil && k.health.silence(t.step.Now) >= deadAfter
}
