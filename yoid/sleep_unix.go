//go:build linux || darwin

package yoid

import (
	"time"

	"golang.org/x/sys/unix"
)

func sleptSinceBoot() time.Duration {
	var always, awake unix.Timespec
	if unix.ClockGettime(clockAlways, &always) != nil || unix.ClockGettime(clockAwake, &awake) != nil {
		return 0
	}
	return time.Duration(always.Nano() - awake.Nano())
}
