package pipe

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"sync/atomic"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/wire"
)

// rawReadSize lets a frame travel as one batch, with room for its length.
const rawReadSize = wire.MaxPayload - rawHeaderSize - binary.MaxVarintLen32

// rawSender sends an input as one byte stream.
type rawSender struct {
	group        Group
	audience     audience
	log          *slog.Logger
	receives     bool // the pipe does too
	source       *input
	size         int64 // -1 if unknown
	showProgress bool
	begun, ended atomic.Bool
}

func (s *rawSender) run(ctx context.Context, data io.Reader) (sentAny bool, err error) {
	in := bufio.NewReader(data)
	if s.receives {
		// A pipe that may turn out to be only a receiver announces nothing yet.
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return false, nil
		} else if err != nil {
			return false, cli.Usage(err)
		}
	}
	atStart := s.audience.othersWithin(ctx, glance)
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

// warnOfDeparted is for the moment before a stream's end is sent: until then no
// receiver has a good reason to leave.
func (s *rawSender) warnOfDeparted(ctx context.Context, atStart memberSet) {
	if len(atStart) == 0 {
		return
	}
	flushing, cancel := context.WithTimeout(ctx, glance)
	defer cancel()
	_ = s.group.Flush(flushing) // only gives a receiver the time to fail
	now := s.audience.othersWithin(ctx, repairTime)
	departed := 0
	for id := range atStart {
		if now != nil && !now[id] {
			departed++
		}
	}
	if departed > 0 {
		s.log.Warn("members have left before the end of the stream, and do not have all of it; check their logs",
			"left", departed, "of", len(atStart))
	}
}
