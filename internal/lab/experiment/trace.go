package experiment

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Trace is what agents saw in a real run. Times count from its start.
type Trace struct {
	Stays []*StayLog
	// End is when sending stopped: the plan's duration, unless interrupted.
	End     time.Duration
	Network *topology.Network // as measured
	Agents  []Agent
	Notes   []string
	// ClockError bounds the error of any one time.
	ClockError time.Duration
}

// StayLog is one stay of a member in the group, or the part of it that is new.
type StayLog struct {
	Member  int
	Tag     uint64 // names it as a sender
	Node    wire.Node
	Events  []TimedEvent
	Sent    []time.Duration
	Refused int
	Read    []Reading
	Upload  []Upload
}

// TimedEvent is an event and its time.
type TimedEvent struct {
	At time.Duration
	event.Event
}

// Reading is a message that a member read, or a run of them reported as lost.
type Reading struct {
	_           struct{} `cbor:",toarray"`
	At          time.Duration
	From        uint64 // the sender's tag
	First, Last int32
	Lost        bool
}

// Upload is the bytes that a member had sent by some time, with IP headers.
type Upload struct {
	_     struct{} `cbor:",toarray"`
	At    time.Duration
	Bytes uint64
}

// Extend appends the next part, whose clock is ahead by shift. The shift is an
// estimate that changes, so times are kept from running backwards.
func (l *StayLog) Extend(more *StayLog, shift time.Duration) {
	l.Node, l.Refused = cmp.Or(l.Node, more.Node), l.Refused+more.Refused
	l.Events = extend(l.Events, more.Events, shift, func(e *TimedEvent) *time.Duration { return &e.At })
	l.Sent = extend(l.Sent, more.Sent, shift, func(at *time.Duration) *time.Duration { return at })
	l.Read = extend(l.Read, more.Read, shift, func(r *Reading) *time.Duration { return &r.At })
	l.Upload = extend(l.Upload, more.Upload, shift, func(u *Upload) *time.Duration { return &u.At })
}

func extend[T any](list, more []T, shift time.Duration, timeOf func(*T) *time.Duration) []T {
	from := len(list)
	list = append(list, more...)
	for i := from; i < len(list); i++ {
		at := timeOf(&list[i])
		if *at -= shift; i > 0 {
			*at = max(*at, *timeOf(&list[i-1]))
		}
	}
	return list
}

// replay feeds a trace to the recorder that the simulator uses too.
type replay struct {
	*recorder
	trace   *Trace
	all     []*stay // in the trace's order
	byTag   map[uint64]*stay
	untimed int // readings of messages whose sending no agent lived to report
}

// Root is the member at the root of the largest tree so far, or -1.
func (p *Plan) Root(trace *Trace) int {
	r := p.newReplay(trace, nil)
	for _, m := range r.moments(eventMoment) {
		r.apply(m)
	}
	return r.snapshot().root()
}

// Drained reports whether no member in the group still waits for a message.
func (p *Plan) Drained(trace *Trace) bool {
	r := p.newReplay(trace, nil)
	for i, log := range trace.Stays {
		for _, reading := range log.Read {
			r.applyReading(r.all[i], reading)
		}
	}
	return r.deliveries.drained()
}

// Measure is the result of a real run. It logs to the folder, if not nil.
func (p *Plan) Measure(trace *Trace, folder *Folder) *Result {
	actual := p.cutShort(trace.End)
	actual.network = trace.Network
	r := actual.newReplay(trace, folder)
	moments := r.moments(eventMoment, readingMoment, uploadMoment)
	for now := time.Duration(0); now < trace.End; {
		period := min(actual.samplePeriod(), trace.End-now)
		for now += period; len(moments) > 0 && moments[0].at <= now; moments = moments[1:] {
			r.apply(moments[0])
		}
		r.sample(now, period)
	}
	r.measureTraffic()
	result := r.measureTree(Real)
	for _, m := range moments {
		r.apply(m)
	}
	r.measureDeliveries(result)
	result.Settings, result.Emulated, result.Agents, result.measured = p.scenario.describe(), p.emulated, trace.Agents, trace.Network
	result.Notes = slices.Concat(p.Notes(), trace.Notes, result.Notes)
	if r.untimed > 0 {
		result.Notes = append(result.Notes, fmt.Sprintf("%d deliveries are left out, since the sender's agent was lost before it reported them sent", r.untimed))
	}
	return result
}

// cutShort is a copy of the plan that ends by the given time.
func (p *Plan) cutShort(end time.Duration) *Plan {
	short := *p
	if s := &short.scenario; end < s.duration {
		s.duration, s.measureFrom = end, min(p.settledFrom(), end/2)
		s.faults = slices.DeleteFunc(slices.Clone(s.faults), func(f fault) bool { return f.at >= end })
		short.steps = slices.DeleteFunc(slices.Clone(p.steps), func(s step) bool { return s.at >= end })
	}
	return &short
}

// newReplay fills in the accounts first, since by two clocks a message may
// arrive before it is sent.
func (p *Plan) newReplay(trace *Trace, folder *Folder) *replay {
	r := &replay{recorder: p.newRecorder(folder), trace: trace, byTag: map[uint64]*stay{}}
	for _, log := range trace.Stays {
		st := &stay{account: r.deliveries.open(), member: log.Member}
		if r.all, r.byTag[log.Tag] = append(r.all, st), st; log.Node != 0 {
			r.byNode[log.Node] = st
		}
		for _, e := range log.Events {
			switch e.Kind {
			case event.Joined: // it is owed only what was sent later beyond doubt
				st.joinedAt = e.At + 2*trace.ClockError
			case Leaving, Crashed:
				st.depart(e.At, e.Kind == Crashed)
			}
		}
		for _, at := range log.Sent {
			r.deliveries.send(st.account, at)
		}
		r.deliveries.metrics.Refused += log.Refused
	}
	return r
}

// moment points to one entry of the trace.
type moment struct {
	at          time.Duration
	stay, index int32
	kind        momentKind
}

type momentKind uint8

const (
	eventMoment momentKind = iota
	readingMoment
	uploadMoment
)

func (r *replay) moments(kinds ...momentKind) (moments []moment) {
	for i, log := range r.trace.Stays {
		add := func(kind momentKind, n int, at func(int) time.Duration) {
			for k := 0; k < n && slices.Contains(kinds, kind); k++ {
				moments = append(moments, moment{at(k), int32(i), int32(k), kind})
			}
		}
		add(eventMoment, len(log.Events), func(k int) time.Duration { return log.Events[k].At })
		add(readingMoment, len(log.Read), func(k int) time.Duration { return log.Read[k].At })
		add(uploadMoment, len(log.Upload), func(k int) time.Duration { return log.Upload[k].At })
	}
	slices.SortFunc(moments, func(a, b moment) int {
		return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.stay, b.stay), cmp.Compare(a.kind, b.kind), cmp.Compare(a.index, b.index))
	})
	return moments
}

func (r *replay) apply(m moment) {
	switch st, log := r.all[m.stay], r.trace.Stays[m.stay]; m.kind {
	case eventMoment:
		e := log.Events[m.index].Event
		switch {
		case e.Kind == event.Attached || e.Kind == event.BecameRoot:
			st.root, st.parent = e.Kind == event.BecameRoot, e.Peer
		case (e.Kind == event.LinkLost || e.Kind == event.LoopBroken) && e.Peer == st.parent:
			st.parent = 0
		}
		r.observe(m.at, st, e)
	case readingMoment:
		r.applyReading(st, log.Read[m.index])
	case uploadMoment:
		st.sent.all = max(st.sent.all, log.Upload[m.index].Bytes)
	}
}

func (r *replay) applyReading(to *stay, reading Reading) {
	from := r.byTag[reading.From]
	if from == nil || reading.First < 1 || reading.Last < reading.First || int(reading.First) > len(from.sentAt) {
		r.untimed++
		return
	}
	r.read(reading.At, from, to, int(reading.First), min(int(reading.Last), len(from.sentAt)), reading.Lost)
}
