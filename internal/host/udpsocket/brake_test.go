package udpsocket

import (
	"testing"
	"testing/synctest"
	"time"
)

const quicQueue, quicBatch = 128, 8

func activeBrake() *brake {
	b := newBrake()
	b.took()
	return b
}

// pour reads packets from a socket that never empties, and returns how long the brake held it.
func pour(b *brake, packets int, each func()) (held time.Duration) {
	for range packets / quicBatch {
		start := time.Now()
		b.hold()
		held += time.Since(start)
		b.gave(quicBatch)
		each()
	}
	return held
}

func TestBrakeKeepsABurstWithinQUICsQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, queue := activeBrake(), make(chan struct{}, quicQueue)
		defer close(queue)
		go func() {
			time.Sleep(brakePatience / 2) // the reader waits for a core
			for range queue {
				b.took()
			}
		}()
		pour(b, 4000, func() {
			for range quicBatch {
				select {
				case queue <- struct{}{}:
				default:
					t.Fatal("a datagram was dropped")
				}
			}
		})
	})
}

func TestBrakeSparesOtherTraffic(t *testing.T) {
	for name, c := range map[string]struct {
		brake func() *brake
		each  func(*brake)
		want  time.Duration
	}{
		"streams alone":             {newBrake, func(*brake) {}, 0},
		"a slow stream":             {activeBrake, func(*brake) { time.Sleep(quicBatch * otherTraffic) }, 0},
		"a stream after datagrams":  {activeBrake, func(*brake) { time.Sleep(time.Millisecond) }, brakePatience},
		"a stream beside datagrams": {activeBrake, (*brake).took, brakePatience},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := c.brake()
				if held := pour(b, 40000, func() { c.each(b) }); held != c.want {
					t.Errorf("the socket was held for %v, want %v", held, c.want)
				}
			})
		})
	}
}

// Or else heartbeats would wait behind a full buffer for as long as a flood lasts.
func TestBrakeLetsGoOfAReaderThatStaysBehind(t *testing.T) {
	for _, keepsUp := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			b, done := activeBrake(), make(chan struct{})
			defer close(done)
			go func() {
				for tick := time.Tick(100 * time.Microsecond); ; b.took() {
					select {
					case <-tick:
					case <-done:
						return
					}
				}
			}()
			held := pour(b, 4000, func() {
				if keepsUp {
					b.emptied()
				}
			})
			if held > brakeBudget != keepsUp {
				t.Errorf("the socket was held for %v; it empties now and then: %v", held, keepsUp)
			}
		})
	}
}
