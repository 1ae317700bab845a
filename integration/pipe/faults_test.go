//go:build linux

package pipe_test

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// A fault hits a group of 8 while it carries 1,000 lines a second.
const (
	listeners   = 7
	streamLines = 600
)

type fault struct {
	name   string
	victim func(*group) string
	signal syscall.Signal
}

var faults = []fault{
	{"interior killed", (*group).interior, syscall.SIGKILL},
	{"interior stopped", (*group).interior, syscall.SIGSTOP},
	{"interior leaves", (*group).interior, syscall.SIGTERM},
	{"root killed", (*group).root, syscall.SIGKILL},
	{"root stopped", (*group).root, syscall.SIGSTOP},
	{"root leaves", (*group).root, syscall.SIGTERM},
}

// recording is a receiver's output, and the longest that it stood still.
type recording struct {
	mu           sync.Mutex
	text         bytes.Buffer
	last         time.Time
	longestPause time.Duration
}

func (r *recording) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if r.text.Len() > 0 {
		r.longestPause = max(r.longestPause, now.Sub(r.last))
	}
	r.last = now
	return r.text.Write(p)
}

func (r *recording) read() (string, time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String(), r.longestPause
}

// survive checks that every survivor gets every line, and that a stopped member
// catches up once it is continued. It returns the survivors' longest pause.
func survive(t testing.TB, f fault) (longestPause time.Duration) {
	g, outputs := newGroup(t), map[string]*recording{}
	for i := range listeners {
		name := receiverName(i)
		outputs[name] = &recording{}
		g.join(name, nil, outputs[name], "--receive", "--max-neighbors", "3")
	}
	sender := g.join("sender", nil, nil, "--send", "--max-neighbors", "3")
	victim := f.victim(g)

	var sent strings.Builder
	start := time.Now()
	for i := range streamLines {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Millisecond)))
		if i == streamLines/3 {
			g.members[victim].Signal(f.signal)
		}
		line := strconv.Itoa(i) + "\n"
		sent.WriteString(line)
		write(t, sender, line)
	}

	wantAll := func(name string) time.Duration {
		netlab.Eventually(t, name+" to get the last line", func() bool {
			got, _ := outputs[name].read()
			return strings.HasSuffix(got, fmt.Sprintln(streamLines-1))
		})
		got, pause := outputs[name].read()
		if got != sent.String() {
			t.Errorf("%s got %d lines of %d, or in another order", name, strings.Count(got, "\n"), streamLines)
		}
		return pause
	}
	for name := range outputs {
		if name != victim {
			longestPause = max(longestPause, wantAll(name))
		}
	}
	switch f.signal {
	case syscall.SIGSTOP:
		g.members[victim].Signal(syscall.SIGCONT)
		wantAll(victim)
	case syscall.SIGTERM:
		wantStatus(t, g.members[victim], victim, 0)
	}
	return longestPause
}

func TestNothingIsLost(t *testing.T) {
	for _, f := range faults {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			survive(t, f)
		})
	}
}

// BenchmarkPause reports the longest time that any survivor went without a line.
//
//	go test ./integration/pipe -run '^$' -bench Pause -benchtime 10x
func BenchmarkPause(b *testing.B) {
	for _, f := range faults {
		b.Run(f.name, func(b *testing.B) {
			var total, worst time.Duration
			for b.Loop() {
				pause := survive(b, f)
				total, worst = total+pause, max(worst, pause)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(total.Seconds()*1000/float64(b.N), "mean-ms")
			b.ReportMetric(worst.Seconds()*1000, "worst-ms")
		})
	}
}
