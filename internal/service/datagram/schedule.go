package datagram

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// These are guesses.
const (
	// Censuses that find no newcomer come censusBurst in a row, and then one in
	// each censusInterval, since each costs the whole group.
	censusBurst    = 4
	censusInterval = time.Second
	// A call lets the latest census run for headStart before it begins another, so that
	// a burst of calls shares one.
	headStart = 20 * time.Millisecond
)

// Serial numbers a directory's censuses in the order in which they begin, from 1.
type Serial uint64

// schedule numbers a directory's censuses, and says how soon there may be another.
type schedule struct {
	open         []openCensus // those after ended, up to begun
	begun, ended Serial       // the latest
	endedAt      clock.Time
	paidUntil    clock.Time // runs ahead of the clock by censusInterval for each census
}

type openCensus struct {
	serial  Serial
	beganAt clock.Time
}

// inForce reports whether knowledge that expires at a time may still be used. It may
// while a census that began in time is open, so that a silent branch delays no call
// that it need not.
func (c *schedule) inForce(now, until clock.Time) bool {
	return now < until || len(c.open) > 0 && c.open[0].beganAt < until
}

func (c *schedule) affordableAt() clock.Time { return c.paidUntil - (censusBurst-1)*censusInterval }

// askAt is when a new question may be put to a census.
func (c *schedule) askAt() clock.Time {
	if n := len(c.open); n > 0 {
		return c.open[n-1].beganAt + headStart
	}
	return 0
}

// repeatAt is when one that has been put may be put again, since a target may have come
// back from behind a silent member. The more censuses are stuck, the later that is.
func (c *schedule) repeatAt() clock.Time {
	if n := len(c.open); n > 0 {
		return c.open[n-1].beganAt + time.Duration(n)*censusInterval
	}
	return c.endedAt + absenceRefresh
}

func (c *schedule) begin(now clock.Time) Serial {
	c.begun++
	c.open = append(c.open, openCensus{c.begun, now})
	c.paidUntil = max(c.paidUntil, now) + censusInterval
	return c.begun
}

// refund takes a census off the account.
func (c *schedule) refund() { c.paidUntil -= censusInterval }

// end also ends the earlier ones, which have nothing to add.
func (c *schedule) end(now clock.Time, serial Serial) {
	c.open = slices.DeleteFunc(c.open, func(o openCensus) bool { return o.serial <= serial })
	c.ended, c.endedAt = serial, now
}
