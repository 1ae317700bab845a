package yoid

import (
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// uptime reads the engine's clock off this machine.
type uptime struct {
	clock       clock.Uptime
	started     time.Time
	sleptBefore time.Duration
}

func startUptime() uptime { return uptime{started: time.Now(), sleptBefore: sleptSinceBoot()} }

func (u *uptime) Slept() time.Duration { return sleptSinceBoot() - u.sleptBefore }

// read also tells the engine, if there is one, when it should doubt the time.
func (u *uptime) read(e *engine.Engine) clock.Time {
	now := time.Now()
	wall := time.Duration(now.UnixNano() - u.started.UnixNano())
	at, doubtful := u.clock.Read(now.Sub(u.started), wall, u)
	if doubtful && e != nil {
		e.Services.Messages.DistrustClock()
	}
	return at + 1 // the engine takes zero for an unset timer
}
