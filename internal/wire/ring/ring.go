// Package ring is a queue whose memory follows its contents.
package ring

// Ring holds the items at positions Tail to Head-1, oldest first. An item keeps its
// position for as long as it stays. The zero value is empty, and starts at position 0.
type Ring[T any] struct {
	slots      []T // a power of two of them; those without an item are zero, and so keep nothing alive
	tail, head uint64
}

// keptSlots is how many slots Trim leaves, to spare light traffic the allocations. It is a guess.
const keptSlots = 16

// StartingAt returns an empty ring whose first item will have position pos.
func StartingAt[T any](pos uint64) Ring[T] { return Ring[T]{tail: pos, head: pos} }

// Tail is the position of the oldest item.
func (r *Ring[T]) Tail() uint64 { return r.tail }

// Head is the position that the next item will have.
func (r *Ring[T]) Head() uint64 { return r.head }

// Len returns the number of items.
func (r *Ring[T]) Len() int { return int(r.head - r.tail) }

// At returns the item at a position that the ring holds, until the next Push or Trim.
func (r *Ring[T]) At(pos uint64) *T { return &r.slots[pos&uint64(len(r.slots)-1)] }

// First is At(Tail).
func (r *Ring[T]) First() *T { return r.At(r.tail) }

// Push adds an item at Head.
func (r *Ring[T]) Push(item T) {
	if r.Len() == len(r.slots) {
		r.resize(max(2*len(r.slots), 2))
	}
	*r.At(r.head) = item
	r.head++
}

// Pop removes the oldest item.
func (r *Ring[T]) Pop() {
	var zero T
	*r.First() = zero
	r.tail++
}

// Trim gives back the memory of a burst that has passed. It is for a timer to call:
// doing it at each Pop would cost more than the queueing itself. The ring ends up
// at most half full, so that it does not have to grow again at once.
func (r *Ring[T]) Trim() {
	size := len(r.slots)
	for size > keptSlots && r.Len() < size/4 {
		size /= 2
	}
	if size < len(r.slots) {
		r.resize(size)
	}
}

// Small reports whether Trim would have nothing to give back, even of an empty ring.
func (r *Ring[T]) Small() bool { return len(r.slots) <= keptSlots }

func (r *Ring[T]) resize(size int) {
	old := *r
	r.slots = make([]T, size)
	for pos := r.tail; pos < r.head; pos++ {
		*r.At(pos) = *old.At(pos)
	}
}
