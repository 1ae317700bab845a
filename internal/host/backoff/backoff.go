// Package backoff lets a loop that reads a socket outlive errors without spinning on them.
package backoff

import (
	"errors"
	"net"
	"time"
)

const firstPause, lastPause = 100 * time.Microsecond, 100 * time.Millisecond

// Reads paces one loop. The zero value is ready.
type Reads struct{ pause time.Duration }

// Continue takes the outcome of each read, and reports whether the socket is still
// open. After a failure it first pauses, twice as long for each one in a row.
func (r *Reads) Continue(err error) bool {
	switch {
	case err == nil:
		r.pause = 0
	case errors.Is(err, net.ErrClosed):
		return false
	default:
		r.pause = min(max(2*r.pause, firstPause), lastPause)
		time.Sleep(r.pause)
	}
	return true
}
