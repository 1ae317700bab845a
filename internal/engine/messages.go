package engine

import (
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// NextData returns the next frame for a link's data stream, or nil. A
// *wire.Batch and its payload are valid until the next call of any method.
func (e *Engine) NextData(now clock.Time, id wire.Link) wire.Frame {
	k := e.find(id)
	if !e.enter(now) || k == nil {
		return nil
	}
	if f := e.router.NextInterest(id); f != nil {
		return f
	}
	if f := e.presence.Next(id); f != nil {
		return f
	}
	f := e.log.Next(id)
	switch f := f.(type) {
	case *wire.Batch:
		k.sentData = true
		k.dataOut += onWire(f.Payload)
		e.noteTraffic(k)
	case *wire.Short:
		f.Try = e.donorsFor(k)
	}
	return f
}

// CanPublish is false before the member has joined, under push-back, and once
// it has begun to leave.
func (e *Engine) CanPublish() bool { return e.present() && e.log.CanPublish() }

// present is true between joining and beginning to leave.
func (e *Engine) present() bool { return e.joined && e.departure.stage == staying }

// Publish sends a batch, whose payload becomes the engine's. Each batch needs a
// true CanPublish since the one before.
func (e *Engine) Publish(now clock.Time, b wire.Batch) {
	if e.enter(now) {
		e.log.Publish(&b)
		e.refiner.Passed(0, e.cfg.Self.Node, b.Index)
		e.refiner.Sent(len(b.Payload), !e.log.CanPublish())
	}
}

// SetWaiting says whether the application waits for CanPublish. Meanwhile it may
// be unable to read, so others are not made to wait for that.
func (e *Engine) SetWaiting(now clock.Time, waiting bool) {
	if e.enter(now) {
		e.log.SetWaiting(waiting)
	}
}

// Jammed reports whether the application should stop waiting, and read.
func (e *Engine) Jammed() bool { return e.log.Jammed() }

// Readable reports whether Read may return something.
func (e *Engine) Readable() bool { return e.present() && e.log.Readable() }

// Read returns the application's next delivery, if there is one.
func (e *Engine) Read(now clock.Time) (flood.Delivery, bool) {
	if e.enter(now); !e.present() {
		return flood.Delivery{}, false
	}
	return e.log.Read()
}

// Attend says that the application is still working through its last delivery.
func (e *Engine) Attend(now clock.Time) {
	if e.enter(now); e.departure.stage == staying {
		e.log.Attend()
	}
}

// DistrustClock says that more time may have passed than the engine was told.
func (e *Engine) DistrustClock() { e.log.DistrustClock() }
