package sim

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// application is the program that uses a member: what it waits for, and how fast
// it reads. A callback may end the member, which empties all of this.
type application struct {
	driver *driver

	leaving  bool
	unsent   []byte // the rest of a chunked message
	total    int    // the size of all of it
	onReady  func()
	blocked  func(ready bool) // the receive loop waits to send
	waiting  bool             // as the engine was last told
	flushes  []flush
	censuses []census

	readEvery time.Duration
	readAt    time.Duration // not before
}

type flush struct {
	*flood.Flush
	done func(lost bool)
}

type census struct {
	ticket service.Token
	done   func([]wire.Member)
}

// serve goes on with all that the program can go on with.
func (a *application) serve() {
	a.read()
	a.sendChunks()
	a.endFlushes()
	a.endCensuses()
	a.wakeSenders()
}

func (a *application) read() {
	d, s := a.driver, a.driver.sim
	for a.wantsToRead() && d.services.Messages.Readable(d.step()) {
		delivery, ok := d.services.Messages.Read(d.step())
		if !ok {
			return
		}
		if a.readEvery > 0 {
			a.readAt = s.now + a.readEvery
			s.At(a.readAt, d.settle)
		}
		s.cfg.OnDelivery(d.member, delivery)
	}
}

func (a *application) wantsToRead() bool {
	s := a.driver.sim
	return s.cfg.OnDelivery != nil && a.driver.alive() && a.blocked == nil && a.readEvery != clock.Never && s.now >= a.readAt
}

func (a *application) sendChunks() {
	for d := a.driver; len(a.unsent) > 0 && d.services.Messages.CanPublish(d.step()); {
		n := min(len(a.unsent), wire.MaxPayload)
		d.services.Messages.Publish(d.step(), wire.Batch{Payload: d.sim.codec.lend(a.unsent[:n:n]), Offset: a.total - len(a.unsent), Total: a.total})
		a.unsent = a.unsent[n:]
	}
}

// abandon gives up any message that is going out in chunks.
func (a *application) abandon() {
	if d := a.driver; len(a.unsent) > 0 {
		a.unsent = nil
		d.services.Messages.Publish(d.step(), flood.Abandonment())
	}
}

func (a *application) endFlushes() {
	for len(a.flushes) > 0 && a.flushes[0].State() >= flood.FlushDone {
		f := a.flushes[0]
		a.flushes = a.flushes[1:]
		f.done(f.State() == flood.FlushLost)
	}
}

func (a *application) endCensuses() {
	for len(a.censuses) > 0 {
		c := a.censuses[0]
		members, ok := a.driver.services.Census.Collect(c.ticket)
		if !ok {
			return
		}
		a.censuses = a.censuses[1:]
		c.done(members)
	}
}

// wakeSenders calls those that can send now, and tells the engine whether any still waits.
func (a *application) wakeSenders() {
	d, m := a.driver, a.driver.member
	if ready := a.onReady; ready != nil && m.CanPublish() {
		a.onReady = nil
		ready()
	}
	if done := a.blocked; done != nil && (m.CanPublish() || d.services.Messages.Jammed()) {
		a.blocked, d.again = nil, true
		done(m.CanPublish())
	}
	if waiting := a.blocked != nil || a.onReady != nil || len(a.unsent) > 0; d.alive() && waiting != a.waiting {
		a.waiting, d.again = waiting, true
		d.services.Messages.SetWaiting(d.step(), waiting)
	}
}
