// Package pipe joins a command's input and output to a group, as lines or as a
// byte stream, and says when anything was lost on either side.
package pipe

import (
	"context"
	"errors"
	"io"
	"iter"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/yoid"
)

// Group is the part of a *yoid.Group that a pipe uses.
type Group interface {
	Send(ctx context.Context, data []byte) error
	Receive(ctx context.Context) (yoid.Message, error)
	Flush(ctx context.Context) error
	Members(ctx context.Context) ([]yoid.Member, error)
	Presence(ctx context.Context) iter.Seq2[yoid.PresenceEvent, error]
	Connected() bool
	Stats() yoid.Stats
}

// Options are the flags of yoidpeer pipe, which docs/commands.md describes.
type Options struct {
	Send, Receive bool          // at least one
	Raw           bool          // a byte stream, not lines
	Wait          uint          // for this many other members before sending
	Count         uint          // of lines after which to stop; zero for no limit
	SenderTimeout time.Duration // how long a byte stream's sender may be out of the group
}

// Pipe is one run of a pipe.
type Pipe struct {
	options  Options
	group    Group
	audience audience
	log      *slog.Logger

	flushed atomic.Bool // sending is over, and every member has it all
}

// New returns a pipe for the member self of a group.
func New(group Group, self yoid.ID, log *slog.Logger, options Options) *Pipe {
	return &Pipe{options: options, group: group, audience: audience{group, self}, log: log}
}

// Run carries data until its work is done or ctx ends. In the second case, call
// Confirm next. A read of in or a write to out that blocks may outlast it.
func (p *Pipe) Run(ctx context.Context, in, out *os.File) error {
	if p.options.Raw {
		return p.runRaw(ctx, in, out)
	}
	return p.runLines(ctx, in, out)
}

// broadcast waits for --wait members, runs send on the input, and returns once
// every member has what was sent, even if send failed half-way. It warns if send
// had something to say and nobody to say it to.
func (p *Pipe) broadcast(ctx context.Context, in *input, send func(context.Context, io.Reader) (sentAny bool, err error)) error {
	defer in.lookAhead(ctx)
	if p.options.Wait > 0 {
		p.log.Info("waiting for other members", "want", p.options.Wait)
		if err := p.audience.await(ctx, p.options.Wait); err != nil {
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

// Confirm fails if a pipe that was stopped cannot get what it has sent to the group.
func (p *Pipe) Confirm(ctx context.Context) error {
	if p.flushed.Load() || p.group.Stats().MessagesSent == 0 || p.group.Flush(ctx) == nil {
		return nil
	}
	return cli.DataLost(errors.New("stopped before every member had what was sent"))
}
