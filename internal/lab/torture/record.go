package torture

import (
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire"
)

// record is all that the checkers know: the plan, who took part, what each has
// published and read, and what the faults did. It has no dice, so that no check
// can change a run.
type record struct {
	plan  plan
	sim   *sim.Sim
	trace *trace // nil unless somebody reads it

	everyone []*member             // that ever started
	outside  *member               // the sender that is none of them, if any
	byNode   map[wire.Node]*member // all of these
	streams  []*stream
	weather  weather
	healed   bool // all faults have ended, and none may begin

	counts    Counts
	violation *Violation // the first, which ends the run
}

// stream is all that one member published. Its messages are numbered from 1.
type stream struct {
	sender   *member
	id       int // in run.streams and member.receipts
	messages []message
	volume   int // an upper bound on the room that they take in a log
}

func (s *stream) count() uint64 { return uint64(len(s.messages)) }

type message struct {
	body   []byte
	sentAt time.Duration
	// follows is, by stream, the last message that this one depends on.
	follows []uint64
	gotOut  bool // some member has read it
}

func (r *record) fail(check Check, format string, args ...any) {
	if r.violation == nil {
		r.violation = &Violation{Check: check, At: r.sim.Now(), Detail: fmt.Sprintf(format, args...)}
	}
}

func (r *record) living() []*member {
	return slices.DeleteFunc(slices.Clone(r.everyone), func(m *member) bool { return !m.Alive() })
}

func (r *record) joined(m *member) {
	if m.joined {
		r.fail(Progress, "%v joined twice", m)
	}
	m.joined, m.joinedAt, m.writer.heldSince = true, r.sim.Now(), r.sim.Now()
	for _, s := range r.streams {
		m.receipt(s).excused = s.count()
	}
}

func (r *record) published(m *member, bodies [][]byte) {
	if m.stream == nil {
		m.stream = &stream{sender: m, id: len(r.streams)}
		r.streams = append(r.streams, m.stream)
	}
	s, follows := m.stream, make([]uint64, len(m.receipts))
	for i, c := range m.receipts {
		follows[i] = c.past
	}
	for _, body := range bodies {
		s.messages = append(s.messages, message{body: body, sentAt: r.sim.Now(), follows: follows})
		s.volume += len(body) + len(body)/64 + 256
	}
	m.writer.heldSince = r.sim.Now()
	if r.trace != nil && r.trace.frames {
		r.note("%v publishes up to message %d", m, s.count())
	}
}

// cancelled takes back a large message, whose number goes to the next.
func (r *record) cancelled(m *member) {
	m.stream.messages = m.stream.messages[:m.stream.count()-1]
	r.counts.Cancels++
}

// volume bounds the room that all messages so far take in a log.
func (r *record) volume() (bytes int) {
	for _, s := range r.streams {
		bytes += s.volume
	}
	return bytes
}
