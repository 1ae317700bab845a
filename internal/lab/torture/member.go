package torture

import (
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/lab/ledger"
	"github.com/yoidnet/overlay/internal/lab/sim"
)

// member is what the checkers know of one stay of a host.
type member struct {
	*sim.Member
	joined        bool
	joinedAt      time.Duration
	leaving       bool
	strandedUntil time.Duration // from the rendezvous, by an outage of its own

	job     bool // sends one message and leaves
	answers bool // from its receive loop
	watches bool // who is in the group

	root   bool
	uplink *uplink // nil without a parent

	receipts []receipt // by stream
	stream   *stream   // nil until it publishes
	reader   reader
	writer   writer
	listener listener
}

// reader says how faults have slowed a member's reading.
type reader struct {
	lagging bool // reads slowly or not at all, just now
	lagged  bool // has ever
	stopped bool // has ever stopped reading
}

// writer is what a member waits for as a sender.
type writer struct {
	heldSince time.Duration // when it was last seen able to send
	flushes   int           // under way
	vouched   uint64        // the last message that a Flush has ended for
}

func (m *member) String() string { return fmt.Sprintf("host %d", m.Host) }

// staying reports whether the member runs and means to go on.
func (m *member) staying() bool { return m.Alive() && !m.leaving }

func anyone(*member) bool { return true }

// receipt is what one member has read of one stream.
type receipt struct {
	ledger.Account
	excused uint64 // published before the member joined, so not owed
	past    uint64 // the last message that anything delivered depends on
}

func (m *member) receipt(s *stream) *receipt {
	for len(m.receipts) <= s.id {
		m.receipts = append(m.receipts, receipt{})
	}
	return &m.receipts[s.id]
}

// lacks reports whether a message up to the given one is owed and outstanding.
func (c *receipt) lacks(upTo uint64) bool { return max(c.Last(), c.excused) < upTo }
