package yoid_test

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/yoid"
)

// serverYouth outlasts the time in which a server may not know a running group.
const serverYouth = 15 * time.Second

var endings = map[string]func(*yoid.Group, context.Context) error{"Flush": (*yoid.Group).Flush, "Leave": (*yoid.Group).Leave}

func TestAnOutageBeyondRetentionFailsOnlyForWhatItSwallowed(t *testing.T) {
	cfg := yoid.GroupConfig{RetainFor: 8 * time.Second}
	for name, end := range endings {
		for when, swallowed := range map[string]bool{"sent in it": true, "sent before it": false} {
			t.Run(name+"/"+when, func(t *testing.T) {
				run(t, 7*time.Millisecond, func(w *world) {
					members := w.grow(3, cfg)
					sender, others := members[1], without(members, members[1])
					w.listen(others...)
					w.must(sender.send(w.ctx, 4, 300))
					w.wantAll(time.Second, members)
					time.Sleep(serverYouth)

					w.Isolate(sender.host)
					var want error
					if swallowed {
						want = yoid.ErrCutOff
						w.must(sender.send(w.ctx, 2, 300))
					}
					time.Sleep(3 * cfg.RetainFor)
					w.Heal()
					w.within(time.Minute, func() error { return oneTree(members) })
					if err := end(sender.Group, w.ctx); !errors.Is(err, want) {
						w.Fatalf("got %v, want %v", err, want)
					}
					if name == "Leave" {
						return
					}
					w.must(sender.Flush(w.ctx))
					w.must(sender.send(w.ctx, 1, 300))
					w.must(sender.Flush(w.ctx))
					time.Sleep(time.Second)
					for _, m := range others {
						if last, lost := m.has(sender); last != sender.count() || last-lost != 5 {
							w.Errorf("%v has read up to %d of %d, and missed %d", m.addr, last, sender.count(), lost)
						}
					}
				})
			})
		}
	}
}

// phraseCount is a log's output, and counts the lines that have a phrase.
type phraseCount struct {
	phrase string
	atomic.Int32
}

func (c *phraseCount) Write(line []byte) (int, error) {
	if strings.Contains(string(line), c.phrase) {
		c.Add(1)
	}
	return len(line), nil
}

func TestAMemberPartedFromLivingOnesDoesNotVouchAndWarns(t *testing.T) {
	run(t, 7*time.Millisecond, func(w *world) {
		others, splits := w.grow(2, yoid.GroupConfig{}), &phraseCount{phrase: "the group is split"}
		lone := w.enter(w.newMember(yoid.Config{Logger: slog.New(slog.NewTextHandler(splits, nil))}), yoid.GroupConfig{})
		w.listen(others...)
		time.Sleep(serverYouth)

		w.Partition(lone.host)
		w.must(lone.send(w.ctx, 3, 50))
		ctx, cancel := context.WithTimeout(w.ctx, 70*time.Second)
		defer cancel()
		if err := lone.Flush(ctx); !errors.Is(err, yoid.ErrCutOff) {
			w.Errorf("Flush: %v", err)
		}
		if n := splits.Load(); n != 1 {
			w.Errorf("%d warnings of the split", n)
		}
		w.Heal()
		w.must(lone.Flush(w.ctx))
		w.wantAll(time.Second, append(others, lone))
	})
}

func TestAJobAtARestartedServerIsHeard(t *testing.T) {
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			run(t, 3*time.Millisecond, func(w *world) {
				running := w.grow(2, yoid.GroupConfig{})
				w.listen(running...)
				time.Sleep(serverYouth + 4*time.Second)
				w.StartRendezvous()
				job := w.join(yoid.GroupConfig{})
				w.must(job.send(w.ctx, 6, 2000))
				w.must(end(job.Group, w.ctx))
				w.kill(job)
				w.wantAll(time.Second, append(running, job))
			})
		})
	}
}

func TestAJobInAnEmptyGroupIsQuickAtAnOlderServer(t *testing.T) {
	run(t, 3*time.Millisecond, func(w *world) {
		time.Sleep(serverYouth)
		began, job := time.Now(), w.join(yoid.GroupConfig{})
		w.must(errors.Join(job.send(w.ctx, 6, 2000), job.Flush(w.ctx), job.send(w.ctx, 1, 8), job.Leave(w.ctx)))
		if took := time.Since(began); took > 200*time.Millisecond {
			w.Errorf("it took %v", took)
		}
	})
}

func TestJoinNamesHandshakesThatFail(t *testing.T) {
	run(t, lan, func(w *world) {
		w.grow(2, yoid.GroupConfig{})
		newcomer := w.newMember(yoid.Config{})
		w.wires.SetPath(func(from, to netip.AddrPort) memnet.Path {
			path := memnet.Path{Delay: 4 * time.Millisecond}
			if from == newcomer.addr && to != serverAddr {
				path.MTU = 900 // enough for a probe
			}
			return path
		})
		began := time.Now()
		_, err := newcomer.peer.Join(w.ctx, groupURL, yoid.GroupConfig{})
		if !errors.Is(err, yoid.ErrNeedsRelay) || !strings.Contains(err.Error(), "1,200 bytes") || time.Since(began) > 30*time.Second {
			w.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}
