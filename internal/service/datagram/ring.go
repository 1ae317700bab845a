package datagram

// Ring is a queue that grows as needed, until Trim. The zero value is empty.
type Ring[T any] struct {
	slots         []T // a power of two of them
	first, length int
}

// keptSlots is how many slots Trim leaves, to spare light traffic the allocations.
const keptSlots = 16

// Len returns the number of items.
func (r *Ring[T]) Len() int { return r.length }

// First returns the oldest item, until the next Push or Pop.
func (r *Ring[T]) First() *T { return &r.slots[r.first] }

// Push adds an item.
func (r *Ring[T]) Push(item T) {
	if r.length == len(r.slots) {
		grown := make([]T, max(2*r.length, 2))
		n := copy(grown, r.slots[r.first:])
		copy(grown[n:], r.slots[:r.first])
		r.slots, r.first = grown, 0
	}
	r.slots[(r.first+r.length)&(len(r.slots)-1)] = item
	r.length++
}

// Pop removes the oldest item.
func (r *Ring[T]) Pop() {
	clear(r.slots[r.first : r.first+1])
	r.first = (r.first + 1) & (len(r.slots) - 1)
	r.length--
}

// Trim gives back the memory of a burst that has passed, and reports whether the
// ring is small now. Doing that whenever it empties would cost more than the
// queueing itself.
func (r *Ring[T]) Trim() (small bool) {
	if r.length == 0 && len(r.slots) > keptSlots {
		*r = Ring[T]{}
	}
	return r.Small()
}

// Small reports whether Trim would have nothing to give back.
func (r *Ring[T]) Small() bool { return len(r.slots) <= keptSlots }
