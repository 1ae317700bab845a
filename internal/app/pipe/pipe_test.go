package pipe

import (
	"bytes"
	"context"
	"errors"
	"io"
	"iter"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

var streamer, stranger = yoid.ID{1}, yoid.ID{2}

// scriptedGroup delivers what it was given, and then nothing more.
type scriptedGroup struct {
	script   []delivery
	members  []yoid.Member
	sent     []string
	censuses int
}

type delivery struct {
	message yoid.Message
	err     error
}

func (g *scriptedGroup) Send(_ context.Context, data []byte) error {
	g.sent = append(g.sent, string(data))
	return nil
}

func (g *scriptedGroup) Receive(ctx context.Context) (yoid.Message, error) {
	if len(g.script) == 0 {
		<-ctx.Done()
		return yoid.Message{}, ctx.Err()
	}
	next := g.script[0]
	g.script = g.script[1:]
	return next.message, next.err
}

func (g *scriptedGroup) Flush(context.Context) error { return nil }
func (g *scriptedGroup) Members(context.Context) ([]yoid.Member, error) {
	g.censuses++
	return g.members, nil
}

func (g *scriptedGroup) Connected() bool   { return len(g.members) > 0 }
func (g *scriptedGroup) Stats() yoid.Stats { return yoid.Stats{} }

func (g *scriptedGroup) Presence(ctx context.Context) iter.Seq2[yoid.PresenceEvent, error] {
	return func(yield func(yoid.PresenceEvent, error) bool) {
		for _, member := range g.members {
			if !yield(yoid.PresenceEvent{ID: member.ID}, nil) {
				return
			}
		}
		<-ctx.Done()
		yield(yoid.PresenceEvent{}, ctx.Err())
	}
}

var quiet = slog.New(slog.DiscardHandler)

func line(text string) delivery {
	return delivery{message: yoid.Message{From: stranger, Data: []byte(text)}}
}
func gap(from yoid.ID) delivery { return delivery{err: &yoid.GapError{From: from, First: 2, Last: 3}} }

func frame(from yoid.ID, kind rawKind, number int64, data string) delivery {
	return delivery{message: yoid.Message{From: from, Data: append(appendRawHeader(nil, kind, number), data...)}}
}

func TestLinesSplitHoweverTheyAreRead(t *testing.T) {
	const text = "a\r\n\n\x00\nlast"
	for _, in := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
		g := &scriptedGroup{}
		if _, err := New(g, yoid.ID{}, quiet, Options{Send: true}).sendLines(t.Context(), in, new(input)); err != nil || !slices.Equal(g.sent, []string{"a\r", "", "\x00", "last"}) {
			t.Errorf("sent %q, %v", g.sent, err)
		}
	}
}

func TestLostLinesCountAndAreReported(t *testing.T) {
	var out bytes.Buffer
	g := &scriptedGroup{script: []delivery{line("1"), gap(stranger), line("4\x1b[2J\tx\r"), line("5"), {err: io.EOF}}}
	printer := &linePrinter{group: g, log: quiet, count: 4, out: newSpool(&out), escape: true, counted: make(chan struct{})}
	err := errors.Join(printer.run(t.Context()), printer.out.close(t.Context()))
	if out.String() != "1\n4\\x1b[2J\tx\n" || !strings.Contains(err.Error(), "lacks messages") {
		t.Errorf("got %q, %v", out.String(), err)
	}
}

func TestAStoppedPipePrintsItsBacklogButNotAnEndlessStream(t *testing.T) {
	stopped, stop := context.WithCancel(t.Context())
	stop()
	long := line(strings.Repeat("x", 1<<20))
	g := &scriptedGroup{script: slices.Repeat([]delivery{long}, 100)}
	printer := &linePrinter{group: g, log: quiet, out: newSpool(io.Discard)}
	defer printer.out.close(t.Context())
	if err := printer.run(stopped); !errors.Is(err, context.Canceled) || len(g.script) == 0 || len(g.script) > 100-32 {
		t.Errorf("%d of 100 MiB are left: %v", len(g.script), err)
	}
}

func TestRawOutputIsAlwaysAPrefix(t *testing.T) {
	begin := []delivery{frame(streamer, rawStart, -1, ""), frame(streamer, rawData, 0, "ab")}
	rest := []delivery{frame(streamer, rawData, 2, "cd"), frame(streamer, rawEnd, 4, "")}
	newer := frame(streamer, rawData, 2, "cd")
	newer.message.Data[len(rawMagic)]++
	for name, test := range map[string]struct {
		script  []delivery
		members []yoid.Member
		out     string
		err     string
	}{
		"others are ignored": {
			script: slices.Concat(begin, []delivery{line("hi"), gap(stranger), frame(stranger, rawEnd, 0, "")}, rest), out: "abcd",
		},
		"gap":           {script: slices.Concat(begin, []delivery{gap(streamer)}, rest), out: "ab", err: "after 2 bytes: this member was cut off"},
		"unknown gap":   {script: append(begin, gap(yoid.ID{}), rest[1]), out: "ab", err: "begins at byte 4"},
		"newer format":  {script: append(begin, newer), out: "ab", err: "format 2"},
		"absent sender": {script: begin, out: "ab", err: "vanished"},
		"idle sender":   {script: begin, members: []yoid.Member{{ID: streamer}}, out: "ab", err: "deadline"},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			defer cancel()
			var out strings.Builder
			g := &scriptedGroup{script: test.script, members: test.members}
			err := (&rawReceiver{group: g, log: quiet, senderTimeout: 10 * time.Second, out: &out}).run(ctx)
			if g.censuses > 0 {
				t.Errorf("%s: the receiver took %d censuses", name, g.censuses)
			}
			if out.String() != test.out || (err == nil) != (test.err == "") || err != nil && !strings.Contains(err.Error(), test.err) {
				t.Errorf("%s: got %q, %v", name, out.String(), err)
			}
		})
	}
}

func TestWaitingForListenersTakesOneCensus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		g := &scriptedGroup{members: []yoid.Member{{ID: stranger}}}
		if err := (audience{group: g}).await(ctx, 2); err == nil || g.censuses != 1 {
			t.Errorf("%d censuses, then %v", g.censuses, err)
		}
	})
}

func FuzzRawFrame(f *testing.F) {
	f.Add(frame(streamer, rawData, 7, "data").message.Data)
	f.Fuzz(func(t *testing.T, message []byte) {
		if got, err := parseRawFrame(message); err == nil && !bytes.Equal(append(appendRawHeader(nil, got.kind, got.number), got.data...), message) {
			t.Errorf("%q was read as %v", message, got)
		}
	})
}
