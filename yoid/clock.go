package yoid

import (
	"time"

	"github.com/yoidnet/overlay/internal/clock"
)

// uptime reads the engine's clock off this machine.
type uptime struct {
	clock       clock.Uptime
	started     time.Time
	sleptBefore time.Duration
}

func startUptime() uptime { return uptime{started: time.Now(), sleptBefore: sleptSinceBoot()} }

func (u *uptime) Slept() time.Duration { return sleptSinceBoot() - u.sleptBefore }

func (u *uptime) read() clock.Time {
	now := time.Now()
	wall := time.Duration(now.UnixNano() - u.started.UnixNano())
	return u.clock.Read(now.Sub(u.started), wall, u) + 1 // the engine takes zero for an unset timer
}
