package engine

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// readLink is a member with one link, of which reading is the only part.
type readLink struct {
	service.Links
	service.Tree
	part  reading
	step  service.Step
	link  service.Link
	stats service.Stats
}

func newReadLink() *readLink {
	r := new(readLink)
	r.step = service.Step{Now: 1, Links: r, Tree: r}
	return r
}

func (r *readLink) Find(wire.Link) *service.Link        { return &r.link }
func (r *readLink) Stats(*service.Link) service.Stats   { return r.stats }
func (r *readLink) Timeout(*service.Link) time.Duration { return 0 }
func (r *readLink) Neighbors() []service.Neighbor       { return nil }

// play runs a script, and returns how long it took and whether the link was given up.
func (r *readLink) play(t *testing.T, script string) (took time.Duration, lost bool) {
	s, k := &r.step, &r.link
	for _, word := range strings.Fields(script) {
		switch word {
		case "data", "question", "nothing": // what the host gets when it asks for a frame
			if f := r.part.Next(s, k); (f != nil) != (word == "question") {
				t.Fatalf("%q: got %v for %s", script, f, word)
			}
			if word != "nothing" {
				k.FramesOut++
			}
		case "moves":
			r.stats.DataSent++
		case "loses":
			r.stats.Lost, r.stats.RTT = r.stats.Lost+3, time.Second
		case "widens":
			r.stats.Lanes = 3
		case "answer":
			r.part.Frame(s, k, &wire.ReadCheck{Answer: true})
		case "tick":
			s.Now = r.part.Deadline()
			r.part.Tick(s)
		}
		if lost = slices.ContainsFunc(s.Effects, func(e service.Effect) bool { return e.Kind == service.LoseLink }); lost {
			r.part.LinkChanged(s, k, service.Lost)
		}
		if err := r.part.Check(s); err != nil {
			t.Fatalf("%q, at %s: %v", script, word, err)
		}
	}
	return s.Now - 1, lost
}

func TestReadCheck(t *testing.T) {
	const delay, patience = readCheckDelay, readCheckPatience
	for _, c := range []struct {
		script string
		took   time.Duration
		lost   bool
	}{
		{"nothing tick", delay, false},
		{"data tick question nothing answer tick", 2 * delay, false},
		{"data tick question data answer tick question answer tick", 3 * delay, false},
		{"data tick moves tick moves tick question answer tick", 2*delay + 2*patience, false},
		{"data tick tick", delay + patience, true},
		{"data tick answer tick", delay + patience, true},
		{"data tick moves tick tick", delay + 2*patience, true},
		{"data tick question data moves tick", delay + patience, true},
		{"data loses tick question tick tick", delay + patience + 3*time.Second, true},
		{"data loses widens tick question tick tick", delay + patience + time.Second, true},
		{"loses data tick question tick", delay + patience, true},
		{"data loses tick question data answer tick question tick", 2*delay + patience, true},
		{"data tick question data loses answer tick question tick tick", 2*delay + patience + 3*time.Second, true},
	} {
		r := newReadLink()
		if took, lost := r.play(t, c.script); took != c.took || lost != c.lost || r.part.Deadline() != clock.Never {
			t.Errorf("%q took %v; given up: %t; the next tick is at %v", c.script, took, lost, r.part.Deadline())
		}
	}
}
