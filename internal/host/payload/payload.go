// Package payload is a pool of buffers for batches. The log holds these for
// minutes, so there are eight sizes to each doubling: a pool of powers of two
// would waste up to half of the retention.
package payload

import (
	"math/bits"
	"sync"
)

const (
	step     = 16       // between the smallest sizes
	smallest = 8 * step // from here on, sizes are an eighth apart
	largest  = 64 << 10
	classes  = 8 + 8*9 // nine doublings lead from smallest to largest
)

var (
	pools [classes]sync.Pool
	// A slice in an interface would be an allocation of its own.
	boxes = sync.Pool{New: func() any { return new([]byte) }}
)

// classOf returns the least size of at least n bytes, and its number.
func classOf(n int) (class, size int) {
	if n <= smallest {
		class = max(n-1, 0) / step
		return class, (class + 1) * step
	}
	shift := bits.Len(uint(n-1)) - 4
	eighths := (n-1)>>shift + 1 // from 9 to 16
	return 8*(shift-4) + eighths - 1, eighths << shift
}

// Get returns n bytes, which are not zeroed.
func Get(n int) []byte {
	if n == 0 || n > largest {
		return make([]byte, n)
	}
	class, size := classOf(n)
	box, ok := pools[class].Get().(*[]byte)
	if !ok {
		return make([]byte, n, size)
	}
	b := *box
	*box = nil
	boxes.Put(box)
	return b[:n]
}

// Put takes any buffer that nobody will use again.
func Put(b []byte) {
	if class, size := classOf(cap(b)); size == cap(b) && size <= largest {
		box, _ := boxes.Get().(*[]byte)
		*box = b
		pools[class].Put(box)
	}
}

// Copy returns a copy of b from the pool.
func Copy(b []byte) []byte { return append(Get(len(b))[:0], b...) }

// Fit returns b, or a copy in its place if that takes less memory.
func Fit(b []byte) []byte {
	if _, size := classOf(len(b)); size >= cap(b) {
		return b
	}
	defer Put(b)
	return Copy(b)
}
