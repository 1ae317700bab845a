package yoid

import (
	"context"
	"fmt"

	"github.com/yoidnet/overlay/internal/host/locator"
)

// Publisher sends to a group from outside it. It receives nothing, forwards
// nothing, and is in nobody's list of members, so coming and going disturbs no tree.
type Publisher struct{ g *Group }

// Publisher links to the nearest member of the group at url, and to another if
// that one fails. It returns [ErrEmpty] if there is none. Of cfg it needs what
// admits a member: Secret, Token, Signed and Source. A peer cannot be a member
// and a publisher of one group at once.
func (p *Peer) Publisher(ctx context.Context, url string, cfg GroupConfig) (*Publisher, error) {
	address, err := locator.Parse(url)
	if err != nil {
		return nil, err
	}
	g, err := p.join(ctx, address, cfg, true)
	if err != nil {
		return nil, fmt.Errorf("cannot send to %v: %w", address, err)
	}
	return &Publisher{g}, nil
}

// Send returns once every live member has the message in its log. That takes a
// round trip through the tree, which concurrent calls share. After an error the
// message may or may not arrive; it is [ErrEmpty] if all members have gone.
func (p *Publisher) Send(ctx context.Context, data []byte) error {
	g := p.g
	if err := g.outbox.check(ctx, data); err != nil {
		return err
	}
	if !g.step.lock() {
		return g.step.closedErr()
	}
	defer g.step.unlock()
	// In one step, so that the question travels with the message: a member that
	// leaves on reading it has answered by then.
	if err := g.outbox.send(ctx, data); err != nil {
		return err
	}
	return g.flusher.flush(ctx, true)
}

// Close ends the link, and calls of Send in progress. It always returns nil.
func (p *Publisher) Close() error {
	p.g.close()
	return nil
}
