//go:build linux

package netlab

import (
	"time"

	"golang.org/x/sys/unix"
)

// CPUTime returns what a running process has used so far, in all its threads.
func (p *Process) CPUTime() time.Duration {
	p.t.Helper()
	const schedulerClock = 2
	var used unix.Timespec
	// This is how clock_getcpuclockid(3) names another process's clock.
	if err := unix.ClockGettime(int32(^p.cmd.Process.Pid<<3|schedulerClock), &used); err != nil {
		p.t.Fatalf("%s: %v", p.label, err)
	}
	return time.Duration(used.Nano())
}
