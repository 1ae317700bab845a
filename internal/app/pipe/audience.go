package pipe

import (
	"context"
	"errors"
	"io"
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

// audience is the other members, without observers.
type audience map[yoid.ID]bool

// broadcast waits for --wait members, runs send on the input, and returns once
// every member has what was sent, even if send failed half-way. It warns if send
// had something to say and nobody to say it to.
func (p *Pipe) broadcast(ctx context.Context, in *input, send func(context.Context, io.Reader) (sentAny bool, err error)) error {
	defer in.lookAhead(ctx)
	if p.options.Wait > 0 {
		p.log.Info("waiting for other members", "want", p.options.Wait)
		if err := p.awaitOthers(ctx, p.options.Wait); err != nil {
			return err
		}
	}
	warn := func() {
		p.log.Warn("nobody else was in the group to hear the last input; check the listeners, or use --wait 1 to wait for one")
	}
	heard := &hearing{group: p.group}
	watching, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	go heard.watch(watching, warn)

	sentAny, err := send(ctx, heard.reader(in))
	stopWatching()
	missed, flushErr := heard.flush(ctx)
	p.flushed.Store(flushErr == nil)
	if sentAny && missed {
		warn()
	}
	if err != nil {
		return err
	}
	return flushErr
}

// awaitOthers takes a census only when presence says that it may find enough.
// Presence alone would count a member that has just gone.
func (p *Pipe) awaitOthers(ctx context.Context, want uint) error {
	for {
		others, err := p.others(ctx)
		if uint(len(others)) >= want || errors.Is(err, yoid.ErrClosed) {
			return err
		}
		if err := cli.Sleep(ctx, audiencePoll); err != nil {
			return err
		}
		if err := p.awaitPresent(ctx, want); err != nil {
			return err
		}
	}
}

func (p *Pipe) awaitPresent(ctx context.Context, want uint) error {
	present := audience{}
	for event, err := range p.group.Presence(ctx) {
		switch {
		case err != nil:
			return err
		case event.Left:
			delete(present, event.ID)
		case p.listens(yoid.Member{ID: event.ID, Name: event.Name}):
			present[event.ID] = true
		}
		if uint(len(present)) >= want {
			break
		}
	}
	return nil
}

func (p *Pipe) listens(member yoid.Member) bool { return member.ID != p.self && !observer.Is(member) }

func (p *Pipe) others(ctx context.Context) (audience, error) {
	members, err := p.group.Members(ctx)
	if err != nil {
		return nil, err
	}
	others := audience{}
	for _, member := range members {
		if p.listens(member) {
			others[member.ID] = true
		}
	}
	return others, nil
}

// othersWithin returns nil if the census takes too long.
func (p *Pipe) othersWithin(ctx context.Context, patience time.Duration) audience {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	others, _ := p.others(ctx)
	return others
}

// warnOfDeparted is for the moment before a stream's end is sent: until then no
// receiver has a good reason to leave.
func (p *Pipe) warnOfDeparted(ctx context.Context, atStart audience) {
	if len(atStart) == 0 {
		return
	}
	flushing, cancel := context.WithTimeout(ctx, glance)
	defer cancel()
	_ = p.group.Flush(flushing) // only gives a receiver the time to fail
	now := p.othersWithin(ctx, repairTime)
	departed := 0
	for id := range atStart {
		if now != nil && !now[id] {
			departed++
		}
	}
	if departed > 0 {
		p.log.Warn("members have left before the end of the stream, and do not have all of it; check their logs",
			"left", departed, "of", len(atStart))
	}
}
