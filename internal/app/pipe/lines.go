package pipe

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/yoid"
)

// lingering is how long a pipe that is told to stop waits for its input or
// output to finish.
const lingering = time.Second

// maxBacklog is what a member retains, and so the most that can be waiting when
// the input ends. A slow output in a busy group would otherwise never catch up.
const maxBacklog = 32 << 20

var errUnwritten = cli.DataLost(errors.New("stopped with received lines that are not written, since the output is blocked or slow"))

func (p *Pipe) runLines(ctx context.Context, in, out *os.File) error {
	output := newSpool(out)
	printer := &linePrinter{group: p.group, log: p.log, count: p.options.Count, out: output, escape: cli.IsTerminal(out), counted: make(chan struct{})}
	receiving := startTask(ctx, p.options.Receive, printer.run)
	source := &input{from: in, typed: cli.IsTerminal(in)}
	sending := startTask(ctx, p.options.Send, func(ctx context.Context) error {
		return p.broadcast(ctx, source, func(ctx context.Context, text io.Reader) (bool, error) { return p.sendLines(ctx, text, source) })
	})
	defer sending.cancel()

	var sendErr error
	for inputDone, running := sending.done, true; running; {
		running = false
		select {
		case <-inputDone:
			// With --count, the end of input leaves the answers to wait for.
			sendErr, inputDone = sending.err, nil
			running = sendErr == nil && p.options.Receive && p.options.Count > 0
		case <-printer.counted:
			sendErr = finishInput(ctx, sending, in)
		case <-receiving.done:
		case <-output.stopped:
		case <-ctx.Done():
		}
	}

	receiving.cancel()
	writing, cancel := cli.WithGrace(ctx, lingering)
	defer cancel()
	receiveErr := receiving.wait(writing)
	outputErr := output.close(writing)
	if errors.Is(receiveErr, errStillRunning) || errors.Is(outputErr, context.Canceled) {
		outputErr = errUnwritten
	}
	if sendErr = cli.UnlessStopped(sendErr); sendErr == nil && ctx.Err() != nil && source.unsent(sending) {
		sendErr = errUnsent
	}
	return cmp.Or(sendErr, cli.UnlessStopped(receiveErr), outputErr)
}

// finishInput keeps a pipe that has had its --count from cutting off what it
// has to say itself. Only a file is sure to end.
func finishInput(ctx context.Context, sending *task, in *os.File) error {
	if fileSize(in) < 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		defer time.AfterFunc(lingering, cancel).Stop()
	}
	return sending.wait(ctx)
}

// sendLines sends text, which comes from source.
func (p *Pipe) sendLines(ctx context.Context, text io.Reader, source *input) (sentAny bool, err error) {
	lines := bufio.NewScanner(text)
	lines.Buffer(make([]byte, 64<<10), yoid.MaxMessageSize+len("\n"))
	lines.Split(splitAtLF())
	var sent uint
	for (p.options.Receive || p.options.Count == 0 || sent < p.options.Count) && lines.Scan() {
		if err := p.group.Send(ctx, lines.Bytes()); err != nil {
			return sent > 0, err
		}
		source.sent(len(lines.Bytes()) + len("\n"))
		sent++
	}
	source.dropRest()
	if err = lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		err = fmt.Errorf("line %d is too large for a message, which holds %d MiB; use --raw for data that is not lines",
			sent+1, yoid.MaxMessageSize>>20)
	}
	return sent > 0, cli.Usage(err)
}

// splitAtLF differs from bufio.ScanLines in keeping a CR, and in searching a
// long line only once however many reads it takes.
func splitAtLF() bufio.SplitFunc {
	searched := 0
	return func(data []byte, atEOF bool) (int, []byte, error) {
		if i := bytes.IndexByte(data[searched:], '\n'); i >= 0 {
			end := searched + i
			searched = 0
			return end + 1, data[:end], nil
		}
		if atEOF && len(data) > 0 {
			searched = 0
			return len(data), data, nil
		}
		searched = len(data)
		return 0, nil, nil
	}
}

// linePrinter writes each message as a line.
type linePrinter struct {
	group   Group
	log     *slog.Logger
	count   uint // zero for no limit
	out     *spool
	escape  bool          // the output is a terminal
	counted chan struct{} // closed at --count
}

// run goes on receiving after --count, so as not to hold back a member that
// this one is still sending to.
func (l *linePrinter) run(ctx context.Context) error {
	var (
		seen uint64 // printed or reported lost
		late int    // bytes since ctx ended
		loss error
	)
	limit := uint64(l.count)
	for {
		if late > maxBacklog {
			return cmp.Or(loss, ctx.Err())
		}
		message, err := l.group.Receive(ctx)
		if ctx.Err() != nil {
			late += len(message.Data) + 1
		}
		gap, isGap := errors.AsType[*yoid.GapError](err)
		switch {
		case err != nil && !isGap:
			return cmp.Or(loss, err)
		case limit > 0 && seen >= limit:
			continue
		case isGap:
			l.log.Warn("messages were lost", "gap", gap)
			loss = cli.DataLost(errors.New("the output lacks messages: this member was cut off, or its output blocked, for too long"))
			if gap.From != (yoid.ID{}) {
				seen += gap.Last - gap.First + 1
			}
		default:
			if frame, err := parseRawFrame(message.Data); err == nil && frame.kind == rawStart {
				l.log.Warn("a member is sending a byte stream; receive it with --raw", "member", message.From.Short())
			}
			if l.escape {
				message.Data = forTerminal(message.Data)
			}
			if err := l.out.writeLine(message.Data); err != nil {
				return cmp.Or(loss, err)
			}
			seen++
		}
		if limit > 0 && seen >= limit {
			close(l.counted)
		}
	}
}

// forTerminal keeps another member from steering this terminal.
func forTerminal(line []byte) []byte {
	columns := strings.Split(strings.TrimSuffix(string(line), "\r"), "\t")
	for i, column := range columns {
		columns[i] = cli.Printable(column)
	}
	return []byte(strings.Join(columns, "\t"))
}
