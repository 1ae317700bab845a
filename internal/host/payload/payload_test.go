package payload

import (
	"bytes"
	"testing"
)

func TestABufferWastesAtMostAnEighth(t *testing.T) {
	sizeOf := map[int]int{}
	for n := 1; n <= largest; n++ {
		class, size := classOf(n)
		if size < n || size > n+max(n/8, step) || class >= classes || sizeOf[class] != 0 && sizeOf[class] != size {
			t.Fatalf("%d bytes take %d, in class %d", n, size, class)
		}
		sizeOf[class] = size
	}
}

func TestBuffersOfAnyOriginMayBePut(t *testing.T) {
	for _, n := range []int{0, 1, 16, 17, 129, 1000, largest, largest + 1, 2 * largest} {
		Put(make([]byte, n))
		if b := Get(n); len(b) != n {
			t.Errorf("asked for %d bytes, and got %d", n, len(b))
		}
	}
	if b := Fit(append(Get(largest)[:0], "short"...)); !bytes.Equal(b, []byte("short")) || cap(b) != step {
		t.Errorf("Fit gave %q in %d bytes", b, cap(b))
	}
}
