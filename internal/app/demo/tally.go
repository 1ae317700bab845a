package demo

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/ledger"
	"github.com/yoidnet/overlay/yoid"
)

// damage is what the demo's listeners saw. It rests on the numbers inside
// the messages, not on the SDK's own.
type damage struct {
	expected, delivered             int
	duplicated, outOfOrder, foreign int
	longestPause                    time.Duration // between two messages of one sender
}

func (c damage) lost() int { return c.expected - c.delivered }

func (c damage) String() string {
	return fmt.Sprintf("delivered      %d of %d\nduplicated     %d\nout of order   %d\nlost           %d\nlongest pause  %d ms\n",
		c.delivered, c.expected, c.duplicated, c.outOfOrder, c.lost(), c.longestPause.Milliseconds())
}

func (c damage) check() error {
	switch {
	case c.lost() > 0:
		return cli.DataLost(fmt.Errorf("%d messages were lost", c.lost()))
	case c.duplicated+c.outOfOrder+c.foreign > 0:
		return fmt.Errorf("%d messages came twice, %d out of order, and %d that nobody sent", c.duplicated, c.outOfOrder, c.foreign)
	}
	return nil
}

// tally counts for one listener.
type tally struct {
	damage
	perSender int
	senders   map[yoid.ID]*senderTally
}

type senderTally struct {
	ledger.Account
	heard time.Time
}

func newTally(perSender int) *tally {
	return &tally{perSender: perSender, senders: map[yoid.ID]*senderTally{}}
}

func (t *tally) expect(sender yoid.ID) {
	t.senders[sender] = new(senderTally)
	t.expected += t.perSender
}

// listen counts until ctx ends. It calls complete once: when it has all, or at the end.
func (t *tally) listen(ctx context.Context, group *yoid.Group, complete func()) {
	complete = sync.OnceFunc(complete)
	defer complete()
	for {
		message, err := group.Receive(ctx)
		if _, isGap := errors.AsType[*yoid.GapError](err); isGap {
			continue // its messages stay missing from the count
		} else if err != nil {
			return
		}
		if t.record(message, time.Now()); t.lost() == 0 {
			complete()
		}
	}
}

func (t *tally) record(message yoid.Message, now time.Time) {
	sender := t.senders[message.From]
	if sender == nil || len(message.Data) != 4 || binary.BigEndian.Uint32(message.Data) >= uint32(t.perSender) {
		t.foreign++
		return
	}
	number := uint64(binary.BigEndian.Uint32(message.Data)) + 1
	switch sender.Order(number, number) {
	case ledger.Again:
		t.duplicated++
		return
	case ledger.Late:
		t.outOfOrder++
	case ledger.Next, ledger.Ahead:
	}
	sender.Deliver(number, number)
	t.delivered++
	if !sender.heard.IsZero() {
		t.longestPause = max(t.longestPause, now.Sub(sender.heard))
	}
	sender.heard = now
}

func sum(tallies []*tally) damage {
	var total damage
	for _, t := range tallies {
		total.expected += t.expected
		total.delivered += t.delivered
		total.duplicated += t.duplicated
		total.outOfOrder += t.outOfOrder
		total.foreign += t.foreign
		total.longestPause = max(total.longestPause, t.longestPause)
	}
	return total
}
