package yoid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
)

const (
	// rendezvousPatience is how long a Join without a deadline waits for the server.
	rendezvousPatience = 9 * time.Second
	// farewellPatience is how long Leave waits to tell the server, which would
	// otherwise name this member to newcomers for a while.
	farewellPatience = 500 * time.Millisecond
)

var errNoAnswer = errors.New("no answer from the rendezvous: check that it runs and that UDP gets through")

// registrar makes the engine's calls to the rendezvous, and answers each exactly once.
type registrar struct {
	step     *stepper
	progress *progress
	log      *slog.Logger
	// These two are set once, before the engine starts.
	listing *locator.Listing
	where   *whereabouts

	open     int   // calls in progress
	answered bool  // a server has, if only with a refusal
	lastErr  error // of the call that ended last
}

func (r *registrar) start(listing *locator.Listing, where *whereabouts) {
	r.listing, r.where = listing, where
}

// ring returns the group's keys. It needs no lock after Join.
func (r *registrar) ring() locator.Ring { return r.listing.Ring() }

func (r *registrar) register(req *wire.Register) {
	r.open++
	req.Advertised = r.where.advertises()
	r.step.spawn(func() {
		roster, err := r.listing.Call(r.step.ctx, req)
		if r.step.lock() {
			defer r.step.unlock()
			r.registered(req, roster, err)
		}
	})
}

func (r *registrar) registered(req *wire.Register, roster *wire.Roster, err error) {
	refused := locator.IsRefusal(err)
	if refused {
		r.progress.refuse(err)
	}
	if err != nil && r.progress.hasJoined() && r.lastErr == nil {
		r.log.Warn("the rendezvous cannot be reached, so newcomers may not find the group", "error", err)
	}
	r.open--
	r.answered = r.answered || refused || err == nil
	r.lastErr = err
	if roster != nil && roster.Seen != nil {
		r.where.seenAt(*roster.Seen)
	}
	r.step.engine.Registered(r.step.now, req, roster)
}

// awaitAnswer suspends a Join until a server has answered.
func (r *registrar) awaitAnswer(ctx context.Context) error {
	patient := ctx
	if _, limited := ctx.Deadline(); !limited {
		var cancel context.CancelFunc
		patient, cancel = context.WithTimeout(ctx, rendezvousPatience)
		defer cancel()
	}
	err := r.step.await(patient, func() bool { return r.answered })
	if err == nil || r.step.over() || errors.Is(err, context.Canceled) && r.lastErr == nil {
		return err
	}
	cause := cmp.Or(r.lastErr, errNoAnswer)
	if ctx.Err() != nil {
		return fmt.Errorf("%w (%w)", cause, ctx.Err())
	}
	return cause
}

// awaitFarewell gives the last calls a moment. The server forgets by itself too.
func (r *registrar) awaitFarewell(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, farewellPatience)
	defer cancel()
	_ = r.step.await(ctx, func() bool { return r.open == 0 })
}
