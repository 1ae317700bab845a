package demo

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/treeview"
	"github.com/yoidnet/overlay/yoid"
)

const (
	// liveAct leaves time to see each death and each arrival on the dashboard.
	liveAct      = 5 * time.Second
	liveInterval = 50 * time.Millisecond
)

// keepAlive gives the dashboard something to show until ctx ends: the senders go
// on, while one interior member after another dies and a newcomer replaces it.
func (d *demo) keepAlive(ctx context.Context, senders []*treeview.Branch) error {
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	for _, member := range d.members {
		workers.Go(func() { discard(ctx, member.group) })
	}
	for _, sender := range senders {
		group := d.members[sender.ID].group
		workers.Go(func() {
			for cli.Sleep(ctx, liveInterval) == nil {
				_ = group.Send(ctx, []byte("tick")) // fails only when ctx has ended
			}
		})
	}

	fmt.Fprintf(d.out, "\nThe group goes on: watch it at %s, and stop it with Ctrl-C.\n", d.monitor.URL)
	for cli.Sleep(ctx, liveAct) == nil {
		newcomer, err := d.addMember(ctx)
		if err != nil {
			return cli.UnlessStopped(err)
		}
		workers.Go(func() { discard(ctx, newcomer.group) })
		if cli.Sleep(ctx, liveAct) != nil {
			break
		}
		members, err := d.members[senders[0].ID].group.Members(ctx)
		if err != nil {
			return cli.UnlessStopped(err)
		}
		victim := pickVictim(treeview.Flatten(treeview.Arrange(members)), senders)
		fmt.Fprintf(d.out, "%s dies without notice; members under it: %d.\n", victim.Name, len(treeview.Flatten(victim.Children)))
		d.kill(victim.ID)
	}
	return nil
}

// pickVictim spares the senders, and prefers a member with children.
func pickVictim(members, senders []*treeview.Branch) *treeview.Branch {
	members = slices.DeleteFunc(members, func(b *treeview.Branch) bool {
		return slices.ContainsFunc(senders, func(sender *treeview.Branch) bool { return sender.ID == b.ID })
	})
	rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	return members[max(0, slices.IndexFunc(members, func(b *treeview.Branch) bool { return len(b.Children) > 0 }))]
}

func discard(ctx context.Context, group *yoid.Group) {
	for {
		_, err := group.Receive(ctx)
		if _, isGap := errors.AsType[*yoid.GapError](err); err != nil && !isGap {
			return
		}
	}
}
