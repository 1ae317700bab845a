package engine

import "github.com/yoidnet/overlay/internal/wire/clock"

// Ticket names one Flush.
type Ticket struct {
	position uint64 // in the log
	// It vouches for the member's own messages after this one, up to last.
	after, last uint64
}

// Since returns a ticket that vouches only for the messages after the given one.
func (t Ticket) Since(message uint64) Ticket {
	t.after = message
	return t
}

// FlushState is how far a Flush has come.
type FlushState uint8

// The states. The last two are final.
const (
	FlushPending FlushState = iota
	// FlushCutOff is pending too: the member is alone, and may not be the last.
	FlushCutOff
	FlushDone
	// FlushLost says that messages expired before they got out.
	FlushLost
)

// Flush starts to find out whether every member has what this one has.
func (e *Engine) Flush(now clock.Time) Ticket {
	e.enter(now)
	return Ticket{position: e.log.Flush(), after: e.vouched, last: e.log.Published()}
}

// Unflushed reports whether the member has sent messages that no Flush has ended for.
func (e *Engine) Unflushed() bool { return e.log.Published() > e.vouched }

// Flushed says how far a Flush has come. A loss fails those that are under way
// or begin next, and not all for ever after.
func (e *Engine) Flushed(t Ticket) FlushState {
	vouches, lost := t.last > t.after, e.log.Lost()
	switch {
	case vouches && lost > t.after:
		e.vouched = max(e.vouched, min(lost, t.last))
		return FlushLost
	case vouches && e.solitude.cut:
		return FlushCutOff
	case vouches && e.solitude.young, !e.log.Flushed(t.position):
		return FlushPending
	}
	e.vouched = max(e.vouched, t.last)
	return FlushDone
}
