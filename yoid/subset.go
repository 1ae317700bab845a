package yoid

import (
	"context"
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

const (
	maxTargets = 512
	// routePatience is how long a datagram waits for its route before it is flooded.
	routePatience = 250 * time.Millisecond
)

// SendDatagramTo is SendDatagram to at most 512 chosen members, who must
// subscribe to the channel too. The datagram crosses only the links that lead
// to them, though members on the way could read it.
//
// It waits only to find members that it has not seen in the last 10 s, which
// takes a round trip to them. After 250 ms the datagram goes out over every link
// instead, so it may arrive even if ctx ends the wait.
//
// If some of the members are not in the group, it sends to the rest and returns
// an error that matches [ErrNotMember]. Finding that out takes as long as
// [Group.Members], and the answer stands for about a second.
func (g *Group) SendDatagramTo(ctx context.Context, to []ID, channel string, data []byte) error {
	if len(to) > maxTargets {
		return fmt.Errorf("%d members to send to, limit %d: send in parts, or use SendDatagram", len(to), maxTargets)
	}
	d, err := g.datagrams.prepare(channel, data)
	if err != nil {
		return err
	}
	targets := make([]wire.ID, len(to))
	for i, id := range to {
		targets[i] = wire.ID(id)
	}
	if !g.step.lock() {
		return g.step.closedErr()
	}
	defer g.step.unlock()
	inquiry := g.step.services.Datagrams.Locate(g.step.current, targets)
	answered := inquiry.Answered
	if !answered() {
		patience, cancel := context.WithTimeout(ctx, routePatience)
		defer cancel()
		if err := g.step.await(patience, answered); g.step.over() {
			return err
		} else if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
	}
	d.Route = inquiry.Route()
	g.datagrams.send(d)
	if err := g.step.await(ctx, answered); err != nil {
		return err
	}
	if absent := inquiry.Absent(); len(absent) > 0 {
		return fmt.Errorf("%w: %s (%d of %d not found)", ErrNotMember, ID(absent[0]).Short(), len(absent), len(to))
	}
	return nil
}
