package yoid

import (
	"errors"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// QUIC acknowledges what nobody reads, so a neighbour that has stopped reading
// looks alive, and would hold every sender back for good. A link that has carried
// data therefore asks, at the end of that data, whether it was read.

const (
	readCheckDelay = 5 * time.Second
	// readCheckTimeout starts when all that precedes the question has left.
	readCheckTimeout = 10 * time.Second
)

var errNotReading = errors.New("the other end has stopped reading")

type readCheckState uint8

const (
	nothingToAsk readCheckState = iota
	askLater
	askNow
	asked
)

type readCheck struct {
	state     readCheckState
	wroteMore bool   // since the question
	sent      uint64 // of the data stream, at the last look
	timer     *time.Timer
}

func (k *link) setReadCheck(state readCheckState, wait time.Duration) {
	c := &k.readCheck
	if c.state, c.wroteMore = state, false; c.timer == nil {
		c.timer = time.AfterFunc(wait, k.readCheckDue)
	} else {
		c.timer.Reset(wait)
	}
}

func (c *readCheck) stop() {
	if c.state = nothingToAsk; c.timer != nil {
		c.timer.Stop()
	}
}

func (k *link) readCheckDue() {
	if !k.lock() {
		return
	}
	c, sent := &k.readCheck, k.conn.Stats().DataSent
	waiting := c.state == askLater || c.state == askNow && sent > c.sent
	overdue := !waiting && c.state != nothingToAsk
	if waiting {
		c.sent = sent
		k.setReadCheck(askNow, readCheckTimeout)
		k.wakeWriter()
	}
	if k.g.unlock(); overdue {
		k.fail(errNotReading)
	}
}

// nextData is the engine's, with the question put in when it is due.
func (k *link) nextData() wire.Frame {
	c := &k.readCheck
	if c.state == askNow {
		k.setReadCheck(asked, readCheckTimeout)
		return &wire.ReadCheck{}
	}
	f := k.g.engine.NextData(k.g.now, k.id)
	if f != nil && c.state == nothingToAsk {
		k.setReadCheck(askLater, readCheckDelay)
	}
	c.wroteMore = c.wroteMore || f != nil
	return f
}

func (k *link) receiveReadCheck(f *wire.ReadCheck) {
	switch c := &k.readCheck; {
	case !f.Answer:
		k.sendControl(&wire.ReadCheck{Answer: true})
	case c.state == asked && c.wroteMore:
		k.setReadCheck(askLater, readCheckDelay)
	case c.state == asked:
		c.stop()
	}
}
