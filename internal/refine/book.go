package refine

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	bookSize = 128
	// revisit is how long a probe's result is taken to hold.
	revisit = 20 * time.Second
)

// Promises for want of a price.
const (
	unknown  = -30
	hopeless = -300 // of a member that cannot be the parent
)

// book lists the members that might be better parents. It steers probes to
// where the gains were, so that few of them search a large tree.
type book []*entry

type entry struct {
	contact, nearest wire.Contact
	// promise is the gain of a move there, for each unit of load. Until a
	// member is probed, it has that of its parent.
	promise  float64
	probedAt clock.Time
	rtt      time.Duration // zero unless the last probe was answered
	thin     bool
	class    wire.Class
	answer   *hmtp.Answer // during a round
}

func (b book) find(n wire.Node) *entry {
	for _, e := range b {
		if e.contact.Node == n {
			return e
		}
	}
	return nil
}

func (b *book) add(c wire.Contact, promise float64) {
	if e := b.find(c.Node); e == nil {
		*b = append(*b, &entry{contact: c, promise: promise})
	} else if e.probedAt == 0 && promise != unknown {
		e.promise = promise
	}
}

func (b *book) trim() {
	slices.SortStableFunc(*b, func(x, y *entry) int { return cmp.Compare(y.promise, x.promise) })
	if len(*b) > bookSize {
		*b = slices.Delete(*b, bookSize, len(*b))
	}
}

// due lets a second pass for each millisecond by which a member fell short.
// One that is misplaced cannot wait so long, and will take a parent that is farther.
func (r *Refiner) due(e *entry) bool {
	age := r.clock.Now - e.probedAt
	return e.probedAt == 0 || (age-revisit).Seconds() > -min(e.promise, 0) || r.misplaced() && age > fleeAfter*beat
}

// best returns the most promising entry that is due for a probe, or nil.
func (b book) best(due func(*entry) bool) (best *entry) {
	for _, e := range b {
		if due(e) && (best == nil || e.promise > best.promise) {
			best = e
		}
	}
	return best
}

// bestUnprobed returns the most promising entry that was never probed, or nil.
func (b book) bestUnprobed() (best *entry) {
	for _, e := range b {
		if e.probedAt == 0 && (best == nil || e.promise > best.promise) {
			best = e
		}
	}
	return best
}

// next returns the first entry that is due for a probe, from a position on, or nil.
func (b book) next(from int, due func(*entry) bool) *entry {
	for i := range b {
		if e := b[(from+i)%len(b)]; due(e) {
			return e
		}
	}
	return nil
}
