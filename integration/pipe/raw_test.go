//go:build linux

package pipe_test

import (
	"archive/tar"
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const (
	receivers = 12
	fullSize  = 100_000_000
	quickSize = 12_000_000 // still more than a sender may run ahead
)

// usualSize keeps a plain `go test` quick: there, only the hardest case is full size.
func usualSize() int {
	if netlab.Enabled() {
		return fullSize
	}
	return quickSize
}

// archive is the beginning of a tar of Go's sources.
var archive = sync.OnceValues(func() ([]byte, error) {
	size := fullSize
	if testing.Short() {
		size = quickSize
	}
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		return nil, err
	}
	out := &cappedBuffer{make([]byte, 0, size)}
	sources := os.DirFS(filepath.Join(strings.TrimSpace(string(root)), "src"))
	for err == nil { // a distribution may ship fewer sources
		err = tar.NewWriter(out).AddFS(sources)
	}
	if len(out.data) < size {
		return nil, err
	}
	return out.data, nil
})

type cappedBuffer struct{ data []byte }

func (b *cappedBuffer) Write(p []byte) (int, error) {
	n := min(len(p), cap(b.data)-len(b.data))
	if b.data = append(b.data, p[:n]...); n < len(p) {
		return n, errors.New("full")
	}
	return n, nil
}

// copyCheck compares a receiver's output with the original, byte for byte.
type copyCheck struct {
	want    []byte
	matched atomic.Int64
	differs atomic.Bool
}

func (c *copyCheck) Write(p []byte) (int, error) {
	if bytes.HasPrefix(c.want[c.matched.Load():], p) && !c.differs.Load() {
		c.matched.Add(int64(len(p)))
	} else {
		c.differs.Store(true)
	}
	return len(p), nil
}

// transfer is a byte stream from one sender to twelve receivers.
type transfer struct {
	*group
	data   []byte
	sender *netlab.Process
	copies map[string]*copyCheck
}

func newTransfer(t *testing.T, size int, receiverFlags ...string) *transfer {
	data, err := archive()
	if err != nil {
		t.Fatal(err)
	}
	data = data[:min(size, len(data))]
	x := &transfer{group: newGroup(t), data: data, copies: map[string]*copyCheck{}}
	for i := range receivers {
		name := receiverName(i)
		x.copies[name] = &copyCheck{want: data}
		x.start(name, nil, x.copies[name], append(receiverFlags, "--receive", "--raw", "--max-neighbors", "3")...)
	}
	x.sender = x.join("sender", nil, nil, "--send", "--raw", "--wait", "12")
	return x
}

// run feeds the sender, and calls halfWay while the stream is in full flow.
// The last byte waits for that, or a slow test could find the stream ended.
func (x *transfer) run(halfWay func()) {
	called, last := make(chan struct{}), len(x.data)-1
	defer close(called)
	go func() {
		_, _ = x.sender.Stdin.Write(x.data[:last]) // the sender's exit status says more
		<-called
		_, _ = x.sender.Stdin.Write(x.data[last:])
		x.sender.Stdin.Close()
	}()
	netlab.Eventually(x.t, "half of the stream", func() bool { return x.copies[receiverName(0)].matched.Load() >= int64(len(x.data)/2) })
	halfWay()
}

func (x *transfer) wantWholeCopies() {
	x.t.Helper()
	wantStatus(x.t, x.sender, "the sender", 0)
	for name, check := range x.copies {
		wantStatus(x.t, x.members[name], name, 0)
		if got := check.matched.Load(); got != int64(len(x.data)) || check.differs.Load() {
			x.t.Errorf("%s wrote %d of %d bytes right; then something else: %v", name, got, len(x.data), check.differs.Load())
		}
	}
}

func TestArchiveReachesTwelveReceivers(t *testing.T) {
	x := newTransfer(t, usualSize())
	x.run(func() {})
	x.wantWholeCopies()
}

func TestArchiveOutlivesAnInteriorReceiver(t *testing.T) {
	x := newTransfer(t, fullSize)
	victim := x.interior()
	x.run(x.members[victim].Kill)
	delete(x.copies, victim)
	x.wantWholeCopies()
}

func TestArchiveOutlivesTheRendezvous(t *testing.T) {
	x := newTransfer(t, usualSize())
	x.run(x.server.Kill)
	x.wantWholeCopies()
}

func TestReceiversReportAKilledSender(t *testing.T) {
	x := newTransfer(t, usualSize(), "--sender-timeout", "1s")
	x.run(x.sender.Kill)
	for name, check := range x.copies {
		wantStatus(t, x.members[name], name, 3)
		if !strings.Contains(x.members[name].Stderr(), "the sender vanished") || check.differs.Load() {
			t.Errorf("%s must write a prefix of the stream, and say why it ends: %s", name, x.members[name].Stderr())
		}
	}
}

func TestReceiverReportsAnInterruptedSender(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	receiver := g.join("receiver", nil, nil, "--receive", "--raw")
	sender := g.join("sender", nil, nil, "--send", "--raw")
	write(t, sender, "begun")
	receiver.WaitFor("begun")
	if status := sender.Stop(); status != 1 {
		t.Errorf("the sender exited with status %d", status)
	}
	wantStatus(t, receiver, "the receiver", 3)
	receiver.WaitFor("the sender stopped before the end")
}

func TestLateReceiverWritesNothing(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	early := g.join("early", nil, nil, "--receive", "--raw")
	sender := g.join("sender", nil, nil, "--send", "--raw")
	write(t, sender, "head")
	early.WaitFor("head")
	late := g.join("late", nil, nil, "--receive", "--raw")
	write(t, sender, "tail")
	sender.Stdin.Close()
	wantStatus(t, early, "the early receiver", 0)
	wantStatus(t, late, "the late receiver", 3)
	if early.Stdout() != "headtail" || late.Stdout() != "" || !strings.Contains(late.Stderr(), "--wait") {
		t.Errorf("the receivers wrote %q and %q", early.Stdout(), late.Stdout())
	}
}

func TestEmptyStream(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	receiver := g.join("receiver", nil, nil, "--receive", "--raw")
	wantStatus(t, g.start("sender", strings.NewReader(""), nil, "--send", "--raw"), "the sender", 0)
	wantStatus(t, receiver, "the receiver", 0)
}

func write(t testing.TB, p *netlab.Process, text string) {
	t.Helper()
	if _, err := p.Stdin.Write([]byte(text)); err != nil {
		t.Fatal(err)
	}
}
