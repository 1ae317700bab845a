package shaper

import "time"

// Policer is a token bucket: it drops what exceeds its rate, and delays nothing.
// Its bucket starts full. The zero value admits everything.
type Policer struct {
	Rate   int64 // in bit/s; zero or less is unlimited
	Bucket int   // the bytes that may pass at once

	spent float64 // bytes, as of at
	at    time.Duration
}

// Admit takes a packet, and returns false if it is dropped.
func (p *Policer) Admit(now time.Duration, bytes int) bool {
	if p.Rate <= 0 {
		return true
	}
	if now > p.at {
		p.spent, p.at = max(p.spent-(now-p.at).Seconds()*float64(p.Rate)/8, 0), now
	}
	if p.spent+float64(bytes) > float64(p.Bucket) {
		return false
	}
	p.spent += float64(bytes)
	return true
}
