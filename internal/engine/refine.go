package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/refine"
	"github.com/yoidnet/overlay/internal/wire"
)

func onWire(data []byte) uint64 { return uint64(len(data) + refine.PacketOverhead) }

// refineHost is the refiner's view of the engine. The plain effects go to the Host.
type refineHost struct {
	Host
	e *Engine
}

func (h refineHost) Flush() uint64              { return h.e.log.Flush() }
func (h refineHost) Flushed(ticket uint64) bool { return h.e.log.Flushed(ticket) }

func (h refineHost) Plan(p *refine.Planning) { h.Compute(p) }

func (h refineHost) Distrust(late time.Duration) { h.e.slowness.note(h.e.clock.Now, late) }

func (h refineHost) Read(id wire.Link) refine.Reading {
	e, k, stats := h.e, h.e.find(id), h.Stats(id)
	return refine.Reading{
		Delay: e.delay(id), Idle: stats.MinRTT / 2,
		Backlog: max(e.log.Backlog(id), e.router.Backlog(id)), Expiring: e.router.Expiring(id),
		Queue: stats.RTT - stats.MinRTT,
		Sent:  stats.Sent, Lost: stats.Lost, Received: stats.Received, DataOut: k.dataOut, DataIn: k.dataIn,
	}
}
