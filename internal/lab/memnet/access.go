package memnet

import (
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/lab/shaper"
)

// access is an address's line to the network. It counts IP packets. The policers
// are at its far end, where a provider has them.
type access struct {
	path                   Path // in each direction
	queue                  time.Duration
	up, down               shaper.Line
	upPolicer, downPolicer shaper.Policer
}

func (a *access) send(now time.Duration, size int) (through time.Duration, ok bool) {
	through, ok = a.up.Pass(now, size)
	return through, ok && a.upPolicer.Admit(through, size)
}

func (a *access) receive(now time.Duration, size int) (through time.Duration, ok bool) {
	if !a.downPolicer.Admit(now, size) {
		return 0, false
	}
	return a.down.Pass(now, size)
}

func (a *access) sizeQueues() {
	const usualTime, leastBytes = 100 * time.Millisecond, 16 * 1500
	for _, line := range []*shaper.Line{&a.up, &a.down} {
		if line.Queue = a.queue; a.queue == 0 {
			line.Queue = max(usualTime, line.TimeFor(leastBytes))
		}
	}
}

// SetRate limits an address's access line, which drops what does not fit its
// queue. Zero is no limit.
func (n *Network) SetRate(addr netip.AddrPort, upBitsPerSecond, downBitsPerSecond int) {
	n.changeAccess(addr, func(a *access) { a.up.Rate, a.down.Rate = int64(upBitsPerSecond), int64(downBitsPerSecond) })
}

// SetQueue sets the longest wait for an address's access line. Zero is 100 ms or
// 16 packets, whichever is more.
func (n *Network) SetQueue(addr netip.AddrPort, longest time.Duration) {
	n.changeAccess(addr, func(a *access) { a.queue = longest })
}

// SetPolicer gives an address's access line a full token bucket each way. A rate
// of zero is none.
func (n *Network) SetPolicer(addr netip.AddrPort, upBitsPerSecond, downBitsPerSecond, bucketBytes int) {
	n.changeAccess(addr, func(a *access) {
		a.upPolicer = shaper.Policer{Rate: int64(upBitsPerSecond), Bucket: bucketBytes}
		a.downPolicer = shaper.Policer{Rate: int64(downBitsPerSecond), Bucket: bucketBytes}
	})
}

// SetAccessPath adds a path to that of each packet from or to an address.
func (n *Network) SetAccessPath(addr netip.AddrPort, p Path) {
	n.changeAccess(addr, func(a *access) { a.path = p })
}

func (n *Network) changeAccess(addr netip.AddrPort, change func(*access)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.host(unmap(addr))
	if h.conn != nil {
		h.conn.admit(n.now()) // what has arrived passes the line as it was
	}
	change(&h.access)
	h.access.sizeQueues()
}
