package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Use says what a link does for the log.
type Use uint8

// The uses. Up and Down links carry the log both ways and take part in waves.
const (
	unused Use = iota // heard from, but not yet opened
	Up                // toward the root
	Down
	Supply // this member gives one catch-up
	Fetch  // this member takes one
	Intake // this member takes the messages of a sender outside the group
)

type link struct {
	id  wire.Link
	use Use
	// The other end's marks: the part that has come, then the whole until it is used.
	incoming []wire.Mark
	theirs   *wire.Marks

	feed
	wave
	suspect   bool
	holdUntil clock.Time // set once the link is lost
}

func (k *link) inTree() bool { return k.use == Up || k.use == Down }

// Open starts to use a link, or turns a tree link around.
func (l *Log) Open(id wire.Link, use Use) {
	k := l.links.findOrAdd(id)
	first := k.use == unused
	k.use = use
	if first {
		k.openedAt = l.store.head
		if use != Supply && use != Intake {
			l.Ask(id)
		}
		l.start(k)
	}
	l.settle()
}

// Ask sends this member's marks, as Open does and as is needed again after a Short.
func (l *Log) Ask(id wire.Link) {
	if k := l.links.find(id); k != nil {
		k.queue = append(k.queue, l.store.senders.describe(l.clock.Now, wire.Marks{
			Fresh: !l.store.begun, History: l.cfg.History && !l.links.everPlaced,
			RetainBytes: uint64(l.cfg.RetainBytes), RetainFor: l.cfg.RetainFor,
		})...)
		l.wake(k)
	}
}

// Close forgets a link. One that was lost holds its place in the waves for a
// while, so that senders do not outrun the members that were behind it.
func (l *Log) Close(id wire.Link, hold bool) {
	switch k := l.links.find(id); {
	case k == nil:
	case hold && k.inTree():
		*k = link{use: k.use, wave: wave{acked: k.acked}, holdUntil: l.clock.After(holdTime)}
	default:
		l.links.remove(k)
		l.settle()
	}
}

// Suspect says whether a link has gone quiet.
func (l *Log) Suspect(id wire.Link, suspect bool) {
	if k := l.links.find(id); k != nil {
		if k.suspect = suspect; suspect && k.use == Up {
			l.DistrustClock() // it may be this member that was away
		}
	}
}

// Handle takes a frame of the message service; it ignores others. It returns
// false if the frame breaks a limit or comes out of turn.
func (l *Log) Handle(id wire.Link, f wire.Frame) bool {
	if f, ok := f.(*wire.Marks); ok {
		return l.receiveMarks(l.links.findOrAdd(id), f)
	}
	k := l.links.find(id)
	if k == nil || k.use == unused || !l.store.begun {
		// These can overtake the marks, on the other stream, but mean nothing yet.
		_, ack := f.(*wire.Ack)
		_, lag := f.(*wire.Lag)
		return ack || lag
	}
	switch f := f.(type) {
	case *wire.Batch:
		return l.receiveBatch(id, f)
	case *wire.Gap:
		l.receiveGap(id, f.Mark, retentionOf(f.RetainBytes, f.RetainFor))
	case *wire.Sync:
		if k.inTree() || k.use == Intake {
			k.receiveSync(openSync{theirs: f.Pos, patience: f.Patience, head: l.store.head, arrived: l.reader.hold.arrived})
			l.settle()
			l.watchPatience(f.Patience)
		}
	case *wire.Ack:
		k.receiveAck(l.clock.Now, f)
		k.unawaited = f.Passive
		l.settle()
	case *wire.Lag:
		l.spreadLag(k, f)
	}
	return true
}

func (l *Log) receiveMarks(k *link, f *wire.Marks) bool {
	k.incoming = append(k.incoming, f.Marks...)
	if len(k.incoming) > MaxSenders || len(k.queue) > 2*MaxSenders {
		return false
	}
	if !f.More {
		whole := *f
		whole.Marks, k.incoming = k.incoming, nil
		k.theirs = &whole
		l.start(k)
	}
	return true
}

// start sets the cursor once the link is open and the other end's marks are in.
func (l *Log) start(k *link) {
	theirs, st := k.theirs, &l.store
	if theirs == nil || k.use == unused || k.use == Fetch || k.streaming {
		return
	}
	k.theirs = nil
	defer l.wake(k)
	if k.use == Intake {
		k.queue = append(k.queue, st.senders.describeOnly(l.clock.Now, theirs.Marks))
		return
	}
	if !l.cfg.Outside { // whose messages nobody else could supply
		k.expects = retentionOf(theirs.RetainBytes, theirs.RetainFor)
	}
	k.cursor, k.streaming = k.openedAt, true
	newcomer := theirs.Fresh || theirs.History
	switch {
	case !st.begun:
		l.inherit(theirs)
	case !theirs.Fresh:
		l.catchUp(k, theirs)
	}
	if newcomer {
		k.excuse(k.openedAt)
	} else if k.inTree() && !mayBeNewcomer(theirs) && !l.links.feedsOther(k) {
		l.outage.reunited(k.has[l.cfg.Self])
	}
	l.settle()
}

// mayBeNewcomer is for the first release, whose members do not say that they ask for history.
func mayBeNewcomer(m *wire.Marks) bool {
	return m.RetainBytes == 0 && len(m.Marks) == 0 && m.Forgot == 0
}

// inherit starts a newcomer's log at its first neighbour's marks.
func (l *Log) inherit(theirs *wire.Marks) {
	l.Found()
	for _, m := range theirs.Marks {
		s, p := l.sender(m.Origin), placeOf(m, l.clock.Now)
		s.high, s.floor, s.inherited = p, p, true
		s.read = readState{index: m.Index, delivered: m.Seq, excused: true}
	}
	if theirs.Forgot > 0 {
		l.store.senders.noteDropped(l.clock.Now - theirs.Forgot)
	}
}

func (l *Log) catchUp(k *link, theirs *wire.Marks) {
	k.takeMarks(theirs)
	if short := k.shortfall(l.view()); short != nil {
		k.stop(short)
		return
	}
	if k.inTree() && !l.cfg.Outside && l.store.senders.apart(l.clock.Now, l.store.joinedAt, theirs) {
		l.receiveGap(k.id, wire.Mark{Index: uint64(l.cfg.Self.Node) + uint64(k.id)}, anyRetention)
	}
	k.cursor = 0 // behind the tail, so that Next states the gaps first
	if k.use != Up {
		k.due = []uint64{l.store.head} // the first Sync marks the end of the catch-up
	}
}

func (l *Log) view() view { return view{&l.store, l.clock.Now, l.lag.current(l.clock.Now)} }

// Lacks counts the batches up to the marks that this member has not had.
func (l *Log) Lacks(marks []wire.Mark) uint64 { return l.store.senders.lacks(marks) }

// GiveUp records as gaps what the member lacks up to the marks.
func (l *Log) GiveUp(marks []wire.Mark) {
	for _, m := range marks {
		l.receiveGap(0, m, anyRetention)
	}
}

func (l *Log) wake(k *link) {
	if l.lag.checkAt == 0 {
		l.lag.checkAt = l.clock.After(l.lag.interval)
	}
	if k.idle {
		k.idle = false
		l.host.DataReady(k.id)
	}
}

// Next returns the next frame for a link's data stream, or nil. A *wire.Batch
// and its payload are valid until the next call of any method.
func (l *Log) Next(id wire.Link) wire.Frame {
	k, v := l.links.find(id), l.view()
	if k == nil {
		return nil
	}
	if k.streaming && k.cursor < v.tail {
		k.skipToTail(v)
	}
	if len(k.queue) > 0 {
		return k.dequeue()
	}
	for k.streaming {
		if k.syncDue(k.cursor) {
			return k.sync(k.cursor, l.patienceToward(k))
		}
		if k.cursor == v.head {
			break
		}
		if f := k.advance(v, id); f != nil {
			return f
		}
	}
	k.idle, k.out.Payload = true, nil // or a quiet log would pin it
	return nil
}

// Backlog is how long the oldest entry still to be sent on a link has waited.
func (l *Log) Backlog(id wire.Link) time.Duration {
	if k := l.links.find(id); k != nil {
		return k.backlog(&l.store, l.clock.Now)
	}
	return 0
}
