// Package flood is the reliable message service of one member.
//
// The member keeps one log in arrival order (store.go), and a cursor into it for
// each link (feed.go) and for its application (reader.go). A link carries the log
// in order, minus what the other end has, and that alone gives causal order.
// Forwarding, catch-up and reading are all "advance a cursor".
//
// Links are never refused data. Senders are slowed end to end instead: each
// may be only a window ahead of the slowest member, which it learns from waves
// of Sync and Ack frames (waves.go, window.go).
//
// The package is pure. It knows links, but not how they form a tree.
package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

// Host carries out the log's effects.
type Host interface {
	Send(link wire.Link, f wire.Frame)
	DataReady(link wire.Link)
	Notify(e event.Event)
}

// Config describes one member's log.
type Config struct {
	Self         wire.Origin
	RetainBytes  int
	RetainFor    time.Duration // at most MaxRetention
	StallTimeout time.Duration
	// Passive keeps senders from ever waiting for this member.
	Passive bool
	// History delivers what the group retains from before this member joined.
	History bool
	// Outside makes the log that of a sender that is no member.
	Outside bool
	Keys    *signing.Keys // nil unless the group is signed
	Release func([]byte)  // given each payload that the log has finished with
}

// Log is one member's messages and cursors.
type Log struct {
	cfg   Config
	host  Host
	clock *clock.Clock

	store  store
	links  links
	reader reader
	window window
	lag    lag
	outage outage

	flushTo    uint64     // the position that Flush waits for
	patienceAt clock.Time // when this sender stops waiting for an idle reader
	trimAt     clock.Time
	sweepAt    clock.Time
}

// New returns an empty log.
func New(cfg Config, host Host, clk *clock.Clock) *Log {
	if cfg.Release == nil {
		cfg.Release = func([]byte) {}
	}
	l := &Log{cfg: cfg, host: host, clock: clk, store: newStore(cfg), reader: newReader(cfg), lag: newLag(cfg.RetainFor)}
	l.window.room = cfg.RetainBytes
	l.links.orphan = true
	if cfg.History || cfg.Outside {
		l.Found() // so that it inherits no marks, and lacks all that the group has
	}
	return l
}

// Found starts the log from nothing, unless it has begun.
func (l *Log) Found() {
	if now := l.clock.Now; !l.store.begun {
		l.store.begun, l.store.joinedAt, l.reader.owedFrom = true, now, now-joinMargin
	}
}

// Begun reports whether the log has a starting point.
func (l *Log) Begun() bool { return l.store.begun }

// Publish appends one of the member's own batches, whose Mark it fills in.
func (l *Log) Publish(b *wire.Batch) {
	if l.store.own == nil {
		l.store.own = l.sender(l.cfg.Self)
	}
	own := l.store.own
	b.Mark = wire.Mark{Origin: l.cfg.Self, Index: own.high.index + 1, Seq: own.high.seq + uint64(b.Completed())}
	if l.cfg.Keys != nil {
		l.cfg.Keys.SignBatch(b)
	}
	e := batchEntry(own, b, 0, l.clock.Now)
	l.append(e)
	l.reader.hold.sent(l.clock.Now)
	if l.window.spend(e.cost(), l.store.head, own) {
		l.settle()
	}
}

// CanPublish is false while this member's messages are a whole window ahead,
// and a wave is out that will reopen it.
func (l *Log) CanPublish() bool { return l.store.begun && l.window.open(l.store.own) }

// receiveBatch returns false for a forgery.
func (l *Log) receiveBatch(from wire.Link, b *wire.Batch) bool {
	if l.cfg.Keys != nil && !l.cfg.Keys.CheckBatch(b) {
		l.cfg.Release(b.Payload)
		return false
	}
	s := l.sender(b.Origin)
	if b.Index <= s.high.index || b.Origin == l.cfg.Self {
		l.cfg.Release(b.Payload)
		return true
	}
	if b.Index > s.high.index+1 { // the neighbour has forgotten what lies between
		before := b.Mark
		before.Index--
		before.Seq -= uint64(b.Completed())
		l.receiveGap(from, before, releasedRetention)
	}
	l.append(batchEntry(s, b, from, l.clock.Now))
	return true
}

func (l *Log) receiveGap(from wire.Link, m wire.Mark, within retention) {
	e := entry{place: placeOf(m, l.clock.Now), from: from, gap: &within}
	if m.Origin.Node == 0 {
		if e.born = l.clock.Now; !l.store.alarms.admit(e.place) {
			return
		}
	} else if e.sender = l.sender(m.Origin); m.Index <= e.sender.high.index || m.Origin == l.cfg.Self {
		return
	}
	l.host.Notify(event.Event{Kind: event.GapRecorded, Peer: m.Origin.Node})
	l.append(e)
}

// sender finds or adds a sender.
func (l *Log) sender(o wire.Origin) *sender {
	t := &l.store.senders
	if s := t.find(o); s != nil {
		return s
	}
	if len(t.list) >= MaxSenders {
		l.reader.forget(t.forgetOldest(l.store.own))
	}
	if l.sweepAt == 0 {
		l.sweepAt = l.clock.After(sweepInterval)
	}
	return t.add(o)
}

func (l *Log) append(e entry) {
	pos := l.store.head
	l.store.add(e)
	if e.gap == nil {
		l.window.observe(l.clock.Now, &e)
	}
	for _, k := range l.links.all {
		switch {
		case !k.streaming:
		case k.id == e.from && k.cursor == pos:
			k.cursor++
		default:
			l.wake(k)
		}
	}
	l.reader.offer(l.clock.Now, pos, &e)
	l.watchReader()
	if l.store.bytes > l.cfg.RetainBytes {
		l.trim()
	}
	if l.trimAt == 0 {
		l.trimAt = l.clock.After(trimInterval)
	}
}

// Tick runs the log's timers. The root of a tree has one more duty: see sweep.
func (l *Log) Tick(root bool) {
	if l.clock.Due(&l.lag.checkAt) {
		l.checkLag()
	}
	if l.clock.Due(&l.trimAt) {
		l.trim()
		if l.store.shrink(); l.store.tail < l.store.head {
			expiry := l.store.at(l.store.tail).born + l.cfg.RetainFor
			l.trimAt = l.clock.After(max(expiry-l.clock.Now, trimInterval))
		}
	}
	if l.clock.Due(&l.sweepAt) {
		l.sweep(root)
	}
	if l.clock.Due(&l.reader.hold.checkAt) {
		l.checkReader()
	}
	if released := l.links.releaseHolds(l.clock); l.clock.Due(&l.patienceAt) || released {
		l.settle()
	}
}

// sweep ages the marks. A live sender renews its own with an empty batch. So
// does the root of a silent group, because two members that share no fresh
// mark conclude that they have been apart (see senders.apart).
func (l *Log) sweep(root bool) {
	now, own := l.clock.Now, l.store.own
	newest, forgotten := l.store.senders.sweep(now, own)
	l.reader.forget(forgotten)
	l.reader.assembly.expire(now)
	if own != nil && now-own.high.born >= renewal || root && now-newest >= renewal {
		l.Publish(&wire.Batch{})
	}
	for _, k := range l.links.all {
		if k.streaming && k.cursor == l.store.head {
			k.has = nil
		}
	}
	l.sweepAt = l.clock.After(sweepInterval)
}

// Size returns the memory that the entries hold, and the number of senders known.
func (l *Log) Size() (bytes, senders int) {
	return l.store.bytes + l.reader.sparedLoad.bytes, len(l.store.senders.list)
}

// Published counts the messages that this member has sent.
func (l *Log) Published() uint64 {
	if l.store.own == nil {
		return 0
	}
	return l.store.own.high.seq
}
