// Package shaper is the lab's one model of an access line: packets pass one after
// another at a fixed rate, and one that would wait too long is dropped.
package shaper

import (
	"net/netip"
	"time"
)

// Line is one direction of an access line. It holds no packets, only the time at
// which the last will have passed, so it works on any clock. The zero value is
// unlimited. Rate and Queue may change at any time, and apply to later packets.
type Line struct {
	Rate  int64         // in bit/s; zero or less is unlimited
	Queue time.Duration // the longest that a packet waits for those before it

	busyUntil time.Duration
}

// Pass takes a packet, and returns when its last byte is through. It returns
// false if the packet is dropped.
func (l *Line) Pass(now time.Duration, bytes int) (through time.Duration, ok bool) {
	if l.Rate <= 0 {
		return now, true
	}
	wait := l.Wait(now)
	if wait > l.Queue {
		return 0, false
	}
	l.busyUntil = now + wait + l.TimeFor(bytes)
	return l.busyUntil, true
}

// Wait is how long a packet that came now would wait for those before it.
func (l *Line) Wait(now time.Duration) time.Duration { return max(l.busyUntil-now, 0) }

// TimeFor is how long some bytes take to pass an idle line.
func (l *Line) TimeFor(bytes int) time.Duration {
	if l.Rate <= 0 {
		return 0
	}
	return time.Duration(int64(bytes) * 8 * int64(time.Second) / l.Rate)
}

// IPSize is the size of the IP packet that carries a UDP payload to or from addr.
func IPSize(addr netip.Addr, payload []byte) int {
	const udpHeader, ipv4Header, ipv6Header = 8, 20, 40
	if addr.Is4() {
		return ipv4Header + udpHeader + len(payload)
	}
	return ipv6Header + udpHeader + len(payload)
}
