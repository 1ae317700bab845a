package yoidtest

import (
	"errors"
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
)

// Conditions is what each packet meets, in either direction.
type Conditions struct {
	// Delay is one way. A network's default is 100 µs: with none, a busy group would
	// never let synctest's clock advance.
	Delay time.Duration
	// Loss is the share of packets dropped, from 0 to 1.
	Loss float64
	// MTU drops larger IP packets. Zero is no limit.
	MTU int
	// Burst is the mean number of packets in a row that are lost between two hosts,
	// while the share stays Loss. A burst ends after so many packets, however long
	// they take to come. With 0 or 1, each packet is lost on its own.
	Burst int
	// Jitter adds a random time, from zero up to this, to each packet's Delay. A
	// packet still waits for those before it, unless Reorder is set.
	Jitter time.Duration
	// Reorder lets packets with less Jitter overtake those with more.
	Reorder bool
}

const defaultDelay = 100 * time.Microsecond

func (c Conditions) check() error {
	switch {
	case c.Delay < 0:
		return fmt.Errorf("a Delay of %v: it cannot be negative", c.Delay)
	case c.Jitter < 0:
		return fmt.Errorf("a Jitter of %v: it cannot be negative", c.Jitter)
	case !(c.Loss >= 0 && c.Loss <= 1):
		return fmt.Errorf("a Loss of %v: give a share from 0 to 1, such as 0.01 for 1%%", c.Loss)
	case c.Burst < 0:
		return fmt.Errorf("a Burst of %d: give a number of packets, or zero for none", c.Burst)
	case c.MTU < 0:
		return fmt.Errorf("an MTU of %d: give a number of bytes, or zero for no limit", c.MTU)
	case c.Reorder && c.Jitter == 0:
		return errors.New("no packet can overtake another: Reorder needs Jitter")
	}
	return nil
}

func (c Conditions) path() memnet.Path {
	return memnet.Path{Delay: c.Delay, Jitter: c.Jitter, Reorder: c.Reorder, Loss: c.Loss, Burst: c.Burst, MTU: c.MTU}
}
