package pipe

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"sync/atomic"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/wire"
)

// rawReadSize lets a frame travel as one batch, with room for its length.
const rawReadSize = wire.MaxPayload - rawHeaderSize - binary.MaxVarintLen32

// runRaw ends when each stream that has begun, in either direction, has ended.
func (p *Pipe) runRaw(ctx context.Context, in, out *os.File) error {
	// A bar would garble data or typing on the same terminal.
	watched := cli.IsTerminal(os.Stderr)
	receiver := &rawReceiver{Pipe: p, out: out, showProgress: watched && !cli.IsTerminal(out)}
	source := &input{from: in, typed: cli.IsTerminal(in)}
	sender := &rawSender{Pipe: p, source: source, size: fileSize(in), showProgress: watched && !cli.IsTerminal(in)}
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

type rawSender struct {
	*Pipe
	source       *input
	size         int64 // -1 if unknown
	showProgress bool
	begun, ended atomic.Bool
}

func (s *rawSender) run(ctx context.Context, data io.Reader) (sentAny bool, err error) {
	in := bufio.NewReader(data)
	if s.options.Receive {
		// A pipe that may turn out to be only a receiver announces nothing yet.
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return false, nil
		} else if err != nil {
			return false, cli.Usage(err)
		}
	}
	atStart := s.othersWithin(ctx, glance)
	s.begun.Store(true)
	if err := s.group.Send(ctx, appendRawHeader(nil, rawStart, s.size)); err != nil {
		return false, err
	}
	bar := newProgress(s.showProgress, "sending", s.size)
	defer bar.close()

	buffer := make([]byte, rawHeaderSize+rawReadSize)
	for offset := int64(0); ; {
		n, err := in.Read(buffer[rawHeaderSize:])
		if n > 0 {
			appendRawHeader(buffer[:0], rawData, offset)
			if err := s.group.Send(ctx, buffer[:rawHeaderSize+n]); err != nil {
				return true, err
			}
			s.source.sent(n)
			offset += int64(n)
			bar.add(n)
		}
		if errors.Is(err, io.EOF) {
			s.warnOfDeparted(ctx, atStart)
			err := s.group.Send(ctx, appendRawHeader(nil, rawEnd, offset))
			s.ended.Store(err == nil)
			return true, err
		} else if err != nil {
			return true, cli.Usage(err)
		}
	}
}

// abort spares the receivers their wait for a sender that is not coming back.
func (s *rawSender) abort(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lingering)
	defer cancel()
	if err := s.group.Send(ctx, appendRawHeader(nil, rawAbort, 0)); err != nil {
		s.log.Debug("could not tell the receivers that the stream is cut short", "error", err)
	}
}

// fileSize returns -1 for anything but a regular file.
func fileSize(file *os.File) int64 {
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return info.Size()
	}
	return -1
}
