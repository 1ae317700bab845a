package datagram

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/ring"
)

// A link's queue absorbs bursts up to maxQueueBytes, but a link that stays too
// slow does not turn that into delay.
const (
	maxQueueBytes = 4 << 20
	maxQueueWait  = time.Second
	trimInterval  = time.Second
)

type queued struct {
	wire.Datagram
	at clock.Time
}

// cost also charges the queue's own slot, so that empty datagrams fill it too.
func (q *queued) cost() int { return len(q.Data) + 24*len(q.Route) + 256 }

type queue struct {
	levels        []ring.Ring[queued] // by priority, lowest first; made on first use
	length, bytes int
	expiredAt     clock.Time // of the last check
	droppedAt     clock.Time
	announced     bool // the host has had DatagramsReady
}

func (r *Router) enqueue(k *link, d *wire.Datagram) {
	if k.levels == nil {
		k.levels = make([]ring.Ring[queued], 2*wire.MaxPriority+1)
	}
	item := queued{*d, r.clock.Now}
	level := int(d.Priority + wire.MaxPriority)
	k.throttle.note(level, r.clock.Now)
	own := &k.levels[level]
	if own.Push(item); r.trimAt == 0 && !own.Small() {
		r.trimAt = r.clock.After(trimInterval)
	}
	k.length, k.bytes = k.length+1, k.bytes+item.cost()
	for level := 0; k.bytes > maxQueueBytes; level++ {
		for ring := &k.levels[level]; ring.Len() > 0 && k.bytes > maxQueueBytes; r.counts.QueueFull++ {
			k.pop(ring)
		}
	}
	r.expire(k)
	r.announce(k)
}

func (r *Router) announce(k *link) {
	if !k.announced {
		k.announced = true
		r.host.DatagramsReady(k.id)
	}
}

func (q *queue) pop(ring *ring.Ring[queued]) {
	q.length, q.bytes = q.length-1, q.bytes-ring.First().cost()
	ring.Pop()
}

func (r *Router) trim() {
	for _, k := range r.links {
		for i := range k.levels {
			k.levels[i].Trim()
			if !k.levels[i].Small() {
				r.trimAt = r.clock.After(trimInterval)
			}
		}
	}
}

func (r *Router) expire(k *link) {
	if k.expiredAt == r.clock.Now {
		return
	}
	k.expiredAt = r.clock.Now
	for i := range k.levels {
		for ring := &k.levels[i]; ring.Len() > 0 && r.clock.Now-ring.First().at > maxQueueWait; r.counts.Expired++ {
			k.pop(ring)
			k.droppedAt = r.clock.Now
		}
	}
}

// Next appends to b the link's next QUIC datagram, of at most limit bytes: as
// many waiting datagrams as fit, or a fragment of one. With none it returns nil.
func (r *Router) Next(id wire.Link, b []byte, limit int) []byte {
	k := r.find(id)
	if k == nil {
		return nil
	}
	if k.splitting() {
		return k.nextFragment(b)
	}
	r.expire(k)
	if k.length == 0 {
		k.announced = false
		return nil
	}
	r.reviewThrottle(k)
	if packet := r.pack(k, b, limit); len(packet) > len(b) {
		return packet
	}
	k.announced, k.throttle.held, k.throttle.wakeAt = false, true, r.clock.After(k.throttle.freeAt-r.clock.Now)
	return nil
}

func (r *Router) pack(k *link, b []byte, limit int) []byte {
	start := len(b)
	var last wire.Datagram
	var previous *wire.Datagram
	for level := len(k.levels) - 1; level >= 0; level-- {
		for ring := &k.levels[level]; ring.Len() > 0 && !k.throttle.holds(level, r.clock.Now); previous = &last {
			d, end := &ring.First().Datagram, len(b)
			if previous != nil && end-start+len(d.Data) > limit {
				return b
			}
			if b = wire.AppendDatagram(b, d, previous); previous != nil && len(b)-start > limit {
				return b[:end]
			}
			last = *d
			k.throttle.spend(level, len(b)-end, r.clock.Now)
			k.pop(ring)
			if r.counts.Forwarded++; len(b)-start > limit {
				k.split(b[start:], limit)
				return k.nextFragment(b[:start])
			}
		}
	}
	return b
}

// Backlog is how long the oldest datagram that waits for a link has done so.
func (r *Router) Backlog(id wire.Link) (wait time.Duration) {
	if k := r.find(id); k != nil {
		for level := range k.levels {
			wait = max(wait, k.waited(level, r.clock.Now))
		}
	}
	return wait
}

// Expiring reports whether a link has just dropped datagrams for their age. Its
// Backlog then says only how long they are kept.
func (r *Router) Expiring(id wire.Link) bool {
	k := r.find(id)
	return k != nil && k.droppedAt != 0 && r.clock.Now-k.droppedAt < maxQueueWait
}

func (q *queue) waited(level int, now clock.Time) time.Duration {
	if ring := &q.levels[level]; ring.Len() > 0 {
		return now - ring.First().at
	}
	return 0
}
