//go:build linux

package pipe_test

import (
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
)

func inEachMode(t *testing.T, test func(t *testing.T, g *group, mode string)) {
	t.Parallel()
	for _, mode := range []string{"--raw=false", "--raw"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			test(t, newGroup(t), mode)
		})
	}
}

func openFile(t *testing.T, path string, flag int) *os.File {
	t.Helper()
	file, err := os.OpenFile(path, flag, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file
}

// unreadOutput blocks its writer once the kernel's buffer is full.
func unreadOutput(t *testing.T) (reader, writer *os.File) {
	t.Helper()
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { reader.Close(); writer.Close() })
	return reader, writer
}

func kilobytesOfLines(n int) string { return strings.Repeat(strings.Repeat("x", 999)+"\n", n) }

func TestStopWithOutputUnwrittenIsALoss(t *testing.T) {
	inEachMode(t, func(t *testing.T, g *group, mode string) {
		reader, writer := unreadOutput(t)
		receiver := g.join("receiver", nil, writer, "--receive", mode)
		wantStatus(t, g.start("sender", strings.NewReader(kilobytesOfLines(200)), nil, "--send", mode), "the sender", 0)
		if _, err := reader.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		receiver.Signal(syscall.SIGTERM)
		wantStatus(t, receiver, "the receiver", 3)
	})
}

func TestStopInMidInputIsALoss(t *testing.T) {
	inEachMode(t, func(t *testing.T, g *group, mode string) {
		reader, writer := unreadOutput(t)
		g.join("receiver", nil, writer, "--receive", mode)
		sender := g.join("sender", strings.NewReader(kilobytesOfLines(40_000)), nil, "--send", mode)
		if _, err := reader.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		sender.Signal(syscall.SIGTERM)
		wantStatus(t, sender, "the sender", 3)
	})
}

func TestStopWhileWaitingIsALossOnlyWithInputReady(t *testing.T) {
	inEachMode(t, func(t *testing.T, g *group, mode string) {
		for name, test := range map[string]struct {
			in   io.Reader
			want int
		}{
			"a file":        {openFile(t, save(t, "input", "a\n"), os.O_RDONLY), 3},
			"a ready pipe":  {strings.NewReader("a\n"), 3},
			"an idle pipe":  {nil, 0},
			"an empty pipe": {strings.NewReader(""), 0},
		} {
			sender := g.join("sender", test.in, nil, "--wait", "9", mode)
			sender.Signal(syscall.SIGTERM)
			wantStatus(t, sender, "a sender with "+name, test.want)
		}
	})
}

func TestStopAfterAllIsSentIsNoLoss(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	receiver := g.join("receiver", nil, nil, "--receive")
	for text, want := range map[string]int{"whole\n": 0, "and\nhalf a li": 3} {
		sender := g.join("sender", nil, nil)
		write(t, sender, text)
		receiver.WaitFor(text[:3])
		sender.Signal(syscall.SIGTERM)
		wantStatus(t, sender, text, want)
	}
	receiver.Signal(syscall.SIGTERM)
	wantStatus(t, receiver, "the receiver", 0)
}

func TestSenderIsWarnedOfItsOnlyReceiversEnd(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *group){
		"full disk": func(t *testing.T, g *group) { wantStatus(t, g.members["receiver"], "the receiver", 1) },
		"crash":     func(_ *testing.T, g *group) { g.members["receiver"].Kill() },
	} {
		t.Run(name, func(t *testing.T) {
			inEachMode(t, func(t *testing.T, g *group, mode string) {
				var out io.Writer
				if name == "full disk" {
					out = openFile(t, "/dev/full", os.O_WRONLY)
				}
				g.join("receiver", nil, out, "--receive", mode)
				sender := g.join("sender", nil, nil, "--send", "--wait", "1", mode)
				if write(t, sender, "first\n"); out == nil {
					g.members["receiver"].WaitFor("first")
				}
				end(t, g)
				write(t, sender, "second\n")
				sender.Stdin.Close()
				wantStatus(t, sender, "the sender", 0)
				if mode == "--raw" {
					sender.WaitFor("left=1 of=1")
				} else {
					sender.WaitFor("nobody else was in the group")
				}
			})
		})
	}
}

func TestRawSenderIsWarnedOfAFailedReceiverBehindARelay(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.command("relay").WaitFor("joined")
	receiver := g.join("receiver", nil, openFile(t, "/dev/full", os.O_WRONLY), "--receive", "--raw")
	sender := g.join("sender", nil, nil, "--send", "--raw")
	write(t, sender, "data")
	wantStatus(t, receiver, "the receiver", 1)
	sender.Stdin.Close()
	sender.WaitFor("left=1 of=2")
}

func TestAReceiverThatLeavesWithAllDrawsNoWarning(t *testing.T) {
	inEachMode(t, func(t *testing.T, g *group, mode string) {
		if mode == "--raw" {
			g.join("receiver", nil, nil, "--receive", mode)
		} else {
			g.join("receiver", nil, nil, "--receive", "--count", "500")
		}
		sender := g.start("sender", strings.NewReader(kilobytesOfLines(500)), nil, "--send", mode)
		if sender.Wait() != 0 || strings.Contains(sender.Stderr(), "WARN") {
			t.Error(sender.Stderr())
		}
	})
}

func TestLogSaysWhoFoundedAndWhetherOpen(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.server.WaitFor("access=open")
	g.join("first", nil, nil).WaitFor("tree=founded access=open")
	g.join("second", nil, nil).WaitFor("tree=joined access=open")
	g.url += "2"
	g.join("third", nil, nil, "--secret", "s").WaitFor("tree=founded access=private")
}
