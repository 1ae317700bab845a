package pipe

import (
	"context"
	"errors"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/observer"
	"github.com/yoidnet/overlay/yoid"
)

const (
	audiencePoll = 200 * time.Millisecond
	// glance bounds a wait that only serves a warning. A member that is alone has
	// its answer at once.
	glance = time.Second
)

// audience finds out who listens: the other members, without observers.
type audience struct {
	group Group
	self  yoid.ID
}

type memberSet map[yoid.ID]bool

// await takes a census only when presence says that it may find enough.
// Presence alone would count a member that has just gone.
func (a audience) await(ctx context.Context, want uint) error {
	for {
		others, err := a.others(ctx)
		if uint(len(others)) >= want || errors.Is(err, yoid.ErrClosed) {
			return err
		}
		if err := cli.Sleep(ctx, audiencePoll); err != nil {
			return err
		}
		if err := a.awaitPresent(ctx, want); err != nil {
			return err
		}
	}
}

func (a audience) awaitPresent(ctx context.Context, want uint) error {
	present := memberSet{}
	for event, err := range a.group.Presence(ctx) {
		switch {
		case err != nil:
			return err
		case event.Left:
			delete(present, event.ID)
		case a.listens(yoid.Member{ID: event.ID, Name: event.Name}):
			present[event.ID] = true
		}
		if uint(len(present)) >= want {
			break
		}
	}
	return nil
}

func (a audience) listens(member yoid.Member) bool {
	return member.ID != a.self && !observer.Is(member)
}

func (a audience) others(ctx context.Context) (memberSet, error) {
	members, err := a.group.Members(ctx)
	if err != nil {
		return nil, err
	}
	others := memberSet{}
	for _, member := range members {
		if a.listens(member) {
			others[member.ID] = true
		}
	}
	return others, nil
}

// othersWithin returns nil if the census takes too long.
func (a audience) othersWithin(ctx context.Context, patience time.Duration) memberSet {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	others, _ := a.others(ctx)
	return others
}
