package flood

import (
	"errors"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// log keeps the store and its cursors in step: each entry is offered once to every
// link and to the reader, and no wave ends before all of them have passed it.
type log struct {
	cfg    Config
	store  store
	links  links
	reader reader
	window window
	lag    lag
	outage outage

	joined  bool        // it has had a place, so it is no newcomer
	trimAt  clock.Timer // runs while the store has entries
	sweepAt clock.Timer // runs once there is a sender
}

func newLog(cfg Config) *log {
	if cfg.Release == nil {
		cfg.Release = func([]byte) {}
	}
	return &log{
		cfg: cfg, store: newStore(cfg), links: links{orphan: true}, reader: newReader(cfg),
		window: window{room: cfg.RetainBytes, patience: cfg.StallTimeout}, lag: newLag(cfg.RetainFor),
	}
}

// begin starts the log from nothing, unless it has begun.
func (l *log) begin(now clock.Time) {
	if !l.store.begun {
		l.store.begun, l.store.joinedAt, l.reader.owedFrom = true, now, now-joinMargin
	}
}

func (l *log) publish(s *service.Step, b *wire.Batch) {
	if l.store.own == nil {
		l.store.own = l.sender(s, l.cfg.Self)
	}
	own := l.store.own
	b.Mark = wire.Mark{Origin: l.cfg.Self, Index: own.high.index + 1, Seq: own.high.seq + uint64(b.Completed())}
	if l.cfg.Keys != nil {
		l.cfg.Keys.SignBatch(b)
	}
	e := batchEntry(own, b, 0, s.Now)
	l.append(s, e)
	l.reader.hold.sent(s.Now)
	l.window.spend(e.cost())
	if l.window.needsWave(own) {
		l.window.startWave(l.store.Head())
		l.settle(s)
	}
}

// receiveBatch returns false for a forgery.
func (l *log) receiveBatch(s *service.Step, from wire.Link, b *wire.Batch) bool {
	if l.cfg.Keys != nil && !l.cfg.Keys.CheckBatch(b) {
		l.cfg.Release(b.Payload)
		return false
	}
	sender := l.sender(s, b.Origin)
	if b.Index <= sender.high.index || b.Origin == l.cfg.Self {
		l.cfg.Release(b.Payload)
		return true
	}
	if b.Index > sender.high.index+1 { // the neighbour has forgotten what lies between
		before := b.Mark
		before.Index--
		before.Seq -= uint64(b.Completed())
		l.receiveGap(s, from, before, releasedRetention)
	}
	l.append(s, batchEntry(sender, b, from, s.Now))
	return true
}

func (l *log) receiveGap(s *service.Step, from wire.Link, m wire.Mark, within retention) {
	e := entry{place: placeOf(m, s.Now), from: from, gap: &within}
	if m.Origin.Node == 0 {
		e.born = s.Now
		if !l.store.alarms.wants(e.place) {
			return
		}
		l.store.alarms.add(e.place)
	} else {
		e.sender = l.sender(s, m.Origin)
		if m.Index <= e.sender.high.index || m.Origin == l.cfg.Self {
			return
		}
	}
	s.Notify(event.Event{Kind: event.GapRecorded, Peer: m.Origin.Node})
	l.append(s, e)
}

// sender finds or adds a sender.
func (l *log) sender(s *service.Step, o wire.Origin) *sender {
	t := &l.store.senders
	if known := t.find(o); known != nil {
		return known
	}
	if len(t.list) >= MaxSenders {
		l.reader.forget(t.forgetOldest(l.store.own))
	}
	l.sweepAt.Hasten(s.Now, sweepInterval)
	return t.add(o)
}

func (l *log) append(s *service.Step, e entry) {
	pos := l.store.Head()
	l.store.add(e)
	if e.gap == nil {
		l.window.observe(s.Now, &e)
	}
	l.links.offer(s, pos, e.from)
	l.lag.checkAt.Hasten(s.Now, l.lag.interval)
	l.reader.offer(s.Now, pos, &e)
	if l.store.bytes > l.cfg.RetainBytes {
		l.trim(s.Now)
	}
	if !l.trimAt.Running() {
		l.trimAt.Set(s.Now, trimInterval)
	}
}

// trim drops what is past retention, but spares what a working link has yet to
// send, up to twice the limit. Links that senders wait for are also spared a burst
// of senders that start at once. The reader may keep the limit once more.
func (l *log) trim(now clock.Time) {
	st, spared := &l.store, &l.reader.sparedLoad
	keepFor := min(st.limit.age+l.lag.current(now), MaxRetention)
	most := 2 * st.limit.bytes
	mostAwaited := max(most, st.limit.bytes+st.burst())
	awaited, passive := l.links.cursors(st.Head())
	for st.Tail() < st.Head() {
		pos := st.Tail()
		within := st.bytes <= st.limit.bytes && now-st.At(pos).born < keepFor
		if within || pos >= awaited && st.bytes <= mostAwaited || pos >= passive && st.bytes+spared.bytes <= most {
			break
		}
		e := st.drop()
		if e.own() {
			l.outage.expired(e.place)
		}
		l.reader.spare(pos, e)
	}
	if st.bytes+spared.bytes > mostAwaited+st.limit.bytes+spared.burst() {
		l.reader.dropSpared()
	}
}

func (l *log) read(s *service.Step) (Delivery, bool) {
	l.attend(s)
	before := l.reader.hold.cleared
	d, ok := l.reader.read(&l.store)
	if l.reader.hold.cleared != before && l.links.anyOpen() {
		l.settle(s)
	}
	return d, ok
}

func (l *log) attend(s *service.Step) {
	if l.cfg.Passive {
		return
	}
	wasIdle := l.reader.hold.idle
	l.reader.hold.attend(s.Now)
	if wasIdle {
		l.settle(s)
	}
}

// abandonReader stops the application from holding senders back, until it reads again.
func (l *log) abandonReader(s *service.Step) {
	l.reader.hold.abandon()
	l.reader.dropSpared()
	l.settle(s)
}

// here is this member's own part in a wave.
func (l *log) here() reach {
	head := l.store.Head()
	return reach{stored: head, read: head, awake: head, passive: l.cfg.Passive, room: l.cfg.RetainBytes}
}

// settle answers the waves that are complete and drives the others on.
func (l *log) settle(s *service.Step) {
	l.joined = l.joined || !l.links.orphan
	l.links.answer(s, l.here(), &l.reader.hold)
	l.reader.hold.sendersWait = l.links.patience(nil)
	l.window.refund(s.Now, l.links.reach(nil, l.here()))
	l.links.demand(s, nil, max(l.links.flushTo, l.window.lastWave()))
}

func (l *log) deadline() clock.Time {
	return min(clock.Earliest(l.trimAt, l.sweepAt, l.lag.checkAt, l.window.giveUpAt), l.reader.hold.deadline(), l.links.deadline())
}

func (l *log) tick(s *service.Step) {
	if l.lag.checkAt.Due(s.Now) {
		l.lag.check(s, &l.links, &l.store)
	}
	if l.trimAt.Due(s.Now) {
		l.trim(s.Now)
		l.store.Trim()
		l.trimAt.Stop()
		if l.store.Tail() < l.store.Head() {
			l.trimAt.Set(s.Now, max(l.store.At(l.store.Tail()).born+l.cfg.RetainFor-s.Now, trimInterval))
		}
	}
	if l.sweepAt.Due(s.Now) {
		l.sweep(s)
	}
	if l.reader.hold.stalled(s.Now) {
		s.Notify(event.Event{Kind: event.Stalled})
		l.abandonReader(s)
	}
	if min(l.window.giveUpAt.Deadline(), l.reader.hold.deadline(), l.links.deadline()) <= s.Now {
		l.reader.hold.tick(s.Now)
		l.links.releaseHolds(s.Now)
		l.settle(s)
	}
}

// sweep ages the marks. A live sender renews its own with an empty batch. So
// does the root of a silent group, because two members that share no fresh
// mark conclude that they have been apart (see senders.apart).
func (l *log) sweep(s *service.Step) {
	own := l.store.own
	newest, forgotten := l.store.senders.sweep(s.Now, own)
	l.reader.forget(forgotten)
	l.reader.assembly.expire(s.Now)
	if own != nil && s.Now-own.high.born >= renewal || s.Tree.IsRoot() && s.Now-newest >= renewal {
		l.publish(s, &wire.Batch{})
	}
	for _, k := range l.links.PerLink {
		k.State.feed.forgetMarks(l.store.Head())
	}
	l.sweepAt.Set(s.Now, sweepInterval)
}

func (l *log) check() error {
	return errors.Join(l.links.check(l.store.Head()), l.reader.check(&l.store), l.window.check())
}

// open starts to use a link, unless it only turns around.
func (l *log) open(s *service.Step, k *service.Link, u use) {
	state := l.links.Get(k)
	if state.use == unused {
		state.use, state.feed.openedAt = u, l.store.Head()
		if u == tree || u == fetch {
			l.ask(s, k)
		}
		l.start(s, k, state)
	}
	l.settle(s)
}

// ask sends this member's marks, as open does and as is needed again after a Short.
func (l *log) ask(s *service.Step, k *service.Link) {
	if state := l.links.Find(k); state != nil && !state.lost() {
		state.feed.queue = append(state.feed.queue, l.store.senders.describe(s.Now, wire.Marks{
			Fresh: !l.store.begun, History: l.cfg.History && !l.joined,
			RetainBytes: uint64(l.cfg.RetainBytes), RetainFor: l.cfg.RetainFor,
		})...)
		state.feed.wake(s, k)
	}
}

// close forgets a link. One that was lost holds its place in the waves for a
// while, so that senders do not outrun the members that were behind it.
func (l *log) close(s *service.Step, k *service.Link, hold bool) {
	switch state := l.links.Find(k); {
	case state == nil:
	case hold && state.use == tree:
		state.hold(s.Now)
	default:
		l.links.Remove(k)
		l.settle(s)
	}
}

// receive ignores the frames of other services. It returns false for one that
// breaks a limit or comes out of turn.
func (l *log) receive(s *service.Step, k *service.Link, f wire.Frame) bool {
	state := l.links.Find(k)
	ready := state != nil && state.use != unused && l.store.begun
	switch f := f.(type) {
	case *wire.Batch:
		return ready && l.receiveBatch(s, k.ID, f)
	case *wire.Marks:
		state = l.links.Get(k)
		ok := state.receiveMarks(f)
		l.start(s, k, state)
		return ok
	case *wire.Gap:
		if ready {
			l.receiveGap(s, k.ID, f.Mark, retentionOf(f.RetainBytes, f.RetainFor))
		}
		return ready
	case *wire.Sync:
		if ready && (state.use == tree || state.use == intake) {
			state.wave.receiveSync(openSync{theirs: f.Pos, patience: f.Patience, head: l.store.Head(), arrived: l.reader.hold.arrived})
			l.settle(s)
		}
		return ready
	case *wire.Ack: // can overtake the marks, on the other stream, but means nothing then
		if ready {
			state.wave.receiveAck(s.Now, f)
			state.feed.unawaited = f.Passive
			l.settle(s)
		}
	case *wire.Lag: // likewise
		if ready {
			l.lag.spread(s, &l.links, k, f)
		}
	}
	return true
}

// start sets the cursor once the link is open and the other end's marks are in.
func (l *log) start(s *service.Step, k *service.Link, state *link) {
	theirs, st, feed := state.theirs, &l.store, &state.feed
	if theirs == nil || state.use == unused || state.use == fetch || feed.streaming {
		return
	}
	state.theirs = nil
	feed.wake(s, k)
	if state.use == intake {
		feed.queue = append(feed.queue, st.senders.describeOnly(s.Now, theirs.Marks))
		return
	}
	if !l.cfg.Outside { // whose messages nobody else could supply
		feed.expects = retentionOf(theirs.RetainBytes, theirs.RetainFor)
	}
	feed.cursor, feed.streaming = feed.openedAt, true
	switch {
	case !st.begun:
		l.inherit(s, theirs)
	case !theirs.Fresh:
		l.catchUp(s, k, state, theirs)
	}
	if theirs.Fresh || theirs.History {
		state.wave.excuse(feed.openedAt)
	} else if state.use == tree && !mayBeNewcomer(theirs) && !l.links.feedsOther(k) {
		l.outage.reunited(feed.has[l.cfg.Self])
	}
	l.settle(s)
}

// mayBeNewcomer is for the first release, whose members do not say that they ask for history.
func mayBeNewcomer(m *wire.Marks) bool {
	return m.RetainBytes == 0 && len(m.Marks) == 0 && m.Forgot == 0
}

// inherit starts a newcomer's log at its first neighbour's marks.
func (l *log) inherit(s *service.Step, theirs *wire.Marks) {
	l.begin(s.Now)
	for _, m := range theirs.Marks {
		l.sender(s, m.Origin).inherit(placeOf(m, s.Now))
	}
	if theirs.Forgot > 0 {
		l.store.senders.noteDropped(s.Now - theirs.Forgot)
	}
}

func (l *log) catchUp(s *service.Step, k *service.Link, state *link, theirs *wire.Marks) {
	feed := &state.feed
	feed.takeMarks(theirs)
	if short := feed.shortfall(view{&l.store, s.Now, l.lag.current(s.Now)}); short != nil {
		feed.stop(short)
		return
	}
	if state.use == tree && !l.cfg.Outside && l.store.senders.apart(s.Now, l.store.joinedAt, theirs) {
		l.receiveGap(s, k.ID, wire.Mark{Index: uint64(l.cfg.Self.Node) + uint64(k.ID)}, anyRetention)
	}
	feed.cursor = 0 // behind the tail, so that the gaps are stated first
	l.lag.checkAt.Hasten(s.Now, l.lag.interval)
	if k.Role != service.Up {
		state.wave.due = []uint64{l.store.Head()} // the first Sync marks the end of the catch-up
	}
}

// next returns the next frame for a link's data stream, or nil. A *wire.Batch
// and its payload are valid until the next step.
func (l *log) next(s *service.Step, k *service.Link) wire.Frame {
	state := l.links.Find(k)
	if state == nil {
		return nil
	}
	feed, v := &state.feed, view{&l.store, s.Now, l.lag.current(s.Now)}
	if feed.streaming && feed.cursor < v.Tail() {
		feed.skipToTail(v)
	}
	if len(feed.queue) > 0 {
		return feed.dequeue()
	}
	for feed.streaming {
		if state.wave.syncDue(feed.cursor) {
			return state.wave.sync(feed.cursor, least(l.window.waits(), l.links.patience(k)))
		}
		if feed.cursor == v.Head() {
			break
		}
		if f := feed.advance(v, k.ID); f != nil {
			return f
		}
	}
	feed.rest()
	return nil
}
