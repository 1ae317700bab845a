package pipe

import (
	"context"
	"errors"
	"os"

	"github.com/yoidnet/overlay/internal/app/cli"
)

// runRaw ends when each stream that has begun, in either direction, has ended.
func (p *Pipe) runRaw(ctx context.Context, in, out *os.File) error {
	// A bar would garble data or typing on the same terminal.
	watched := cli.IsTerminal(os.Stderr)
	receiver := &rawReceiver{group: p.group, log: p.log, senderTimeout: p.options.SenderTimeout, out: out, showProgress: watched && !cli.IsTerminal(out)}
	source := &input{from: in, typed: cli.IsTerminal(in)}
	sender := &rawSender{
		group: p.group, audience: p.audience, log: p.log, receives: p.options.Receive,
		source: source, size: fileSize(in), showProgress: watched && !cli.IsTerminal(in),
	}
	receiving := startTask(ctx, p.options.Receive, receiver.run)
	defer receiving.cancel()
	sending := startTask(ctx, p.options.Send, func(ctx context.Context) error { return p.broadcast(ctx, source, sender.run) })
	defer sending.cancel()

	var err error
	select {
	case <-sending.done:
		// An input without a byte, as a background job has, leaves a receiver.
		if err = sending.err; err == nil && (receiver.begun.Load() || !sender.begun.Load()) {
			err = receiving.wait(ctx)
		}
	case <-receiving.done:
		if err = receiving.err; err == nil && sender.begun.Load() {
			err = sending.wait(ctx)
		}
	case <-ctx.Done():
		err = ctx.Err()
	}

	if err != nil && sender.begun.Load() && !sender.ended.Load() {
		sending.cancel()
		sender.abort(ctx)
	}
	if !errors.Is(err, context.Canceled) {
		return err
	}
	switch {
	case source.unsent(sending):
		return errUnsent
	case receiver.begun.Load() && !receiver.ended.Load():
		return cli.DataLost(errors.New("stopped before the end of the stream, so the output is incomplete"))
	case sender.begun.Load() && !sender.ended.Load():
		return errors.New("interrupted before the stream was complete")
	}
	return nil
}

// fileSize returns -1 for anything but a regular file.
func fileSize(file *os.File) int64 {
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return info.Size()
	}
	return -1
}
