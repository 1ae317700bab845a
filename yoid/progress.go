package yoid

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/yoidnet/overlay/internal/wire/event"
)

// progress is how far a membership has come, and what keeps it from beginning.
type progress struct {
	step *stepper

	joined bool
	left   bool
	// refusal ends a Join. It is set only before joined.
	refusal error
	// dialErr is that of the last link that did not come up, and explains a refusal.
	dialErr error
	// desertions counts the times that a Publisher found nobody.
	desertions int
}

func (p *progress) hasJoined() bool { return p.joined }
func (p *progress) hasLeft() bool   { return p.left }

func (p *progress) note(e event.Event) {
	switch e.Kind {
	case event.Joined:
		p.joined = true
	case event.Left:
		p.left = true
	case event.Deserted:
		p.desertions++
		p.refuse(fmt.Errorf("%w: check the URL, or start one first", ErrEmpty))
	case event.OutOfReach:
		if p.refusal == nil { // any other says more
			p.refuse(p.outOfReach(e.Cause))
		}
	}
}

func (p *progress) outOfReach(cause event.Cause) error {
	if cause == event.Handshake {
		return fmt.Errorf("members answer small packets, but no link to them comes up (%w): check that the path carries UDP packets of 1,200 bytes and that no firewall blocks QUIC; otherwise %w",
			cmp.Or(p.dialErr, errors.New("the handshakes timed out")), ErrNeedsRelay)
	}
	return fmt.Errorf("%w: run 'yoidpeer relay' for this group on a host that all can reach, or forward a UDP port to a member and advertise it", ErrNeedsRelay)
}

func (p *progress) dialFailed(err error) { p.dialErr = err }

// refuse ends a Join with err. A member goes on.
func (p *progress) refuse(err error) {
	if !p.joined {
		p.refusal = err
	}
}

// awaitJoined suspends a step until the member has a place, or has been refused.
func (p *progress) awaitJoined(ctx context.Context) error {
	err := p.step.await(ctx, func() bool { return p.joined || p.refusal != nil })
	if err != nil && !p.step.over() {
		return fmt.Errorf("the rendezvous answers, but no member has taken this one in yet: %w", err)
	}
	return errors.Join(err, p.refusal)
}

// awaitGroup is await for something that needs the group, which a Publisher may lose.
func (p *progress) awaitGroup(ctx context.Context, ready func() bool) error {
	before := p.desertions
	err := p.step.await(ctx, func() bool { return ready() || p.desertions > before })
	if err == nil && !ready() {
		return ErrEmpty
	}
	return err
}
