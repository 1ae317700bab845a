package flood

// ring holds the entries at positions tail to head-1. Its size follows its
// contents, so retention takes memory only while it is used.
type ring struct {
	slots      []entry // a power of two of them
	tail, head uint64
}

const minSlots = 16

func (r *ring) at(pos uint64) *entry { return &r.slots[pos&uint64(len(r.slots)-1)] }

func (r *ring) push(e entry) {
	if int(r.head-r.tail) == len(r.slots) {
		r.resize(max(2*len(r.slots), minSlots))
	}
	*r.at(r.head) = e
	r.head++
}

func (r *ring) pop() {
	*r.at(r.tail) = entry{}
	r.tail++
}

func (r *ring) shrink() {
	size := len(r.slots)
	for size > minSlots && int(r.head-r.tail) < size/4 {
		size /= 2
	}
	if size < len(r.slots) {
		r.resize(size)
	}
}

func (r *ring) resize(size int) {
	old := *r
	r.slots = make([]entry, size)
	for pos := r.tail; pos < r.head; pos++ {
		*r.at(pos) = *old.at(pos)
	}
}
