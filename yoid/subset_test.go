package yoid_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

// unicast fails unless a datagram is sent, and reaches its target, at once.
func (w *world) unicast(from, to *member, inbox *yoid.Subscription) {
	w.Helper()
	ctx, cancel := context.WithTimeout(w.ctx, 100*time.Millisecond)
	defer cancel()
	w.must(from.SendDatagramTo(ctx, []yoid.ID{to.id}, "c", nil))
	_, err := inbox.Receive(ctx)
	w.must(err)
}

func (w *world) inboxOf(m *member) *yoid.Subscription {
	w.Helper()
	s, err := m.Subscribe("c")
	w.must(err)
	return s
}

func TestUnicastWaitsForNoCrashedBystander(t *testing.T) {
	for name, before := range map[string]time.Duration{"first call": 0, "during a refresh": 7 * time.Second, "after a rest": time.Minute} {
		t.Run(name, func(t *testing.T) {
			run(t, lan, func(w *world) {
				line := w.chain(5, yoid.GroupConfig{})
				inbox := w.inboxOf(line[3])
				if before > 0 {
					w.unicast(line[0], line[3], inbox)
					time.Sleep(before)
				}
				w.Isolate(line[4].host)
				for range 60 {
					w.unicast(line[0], line[3], inbox)
					time.Sleep(100 * time.Millisecond)
				}
			})
		})
	}
}

func TestUnicastFindsEachNewcomerBesideACrash(t *testing.T) {
	run(t, lan, func(w *world) {
		members := w.grow(3, yoid.GroupConfig{MaxNeighbors: 32})
		w.Isolate(members[2].host)
		for range 12 {
			guest := w.join(yoid.GroupConfig{})
			w.unicast(members[1], guest, w.inboxOf(guest))
		}
	})
}

func TestACrashedTargetDoesNotDelayTheOthers(t *testing.T) {
	run(t, lan, func(w *world) {
		line := w.chain(3, yoid.GroupConfig{})
		inbox := w.inboxOf(line[1])
		w.Isolate(line[2].host)
		result := make(chan error)
		go func() { result <- line[0].SendDatagramTo(w.ctx, []yoid.ID{line[2].id, line[1].id}, "c", nil) }()
		time.Sleep(300 * time.Millisecond)
		early := len(drain(inbox))
		if err := <-result; early != 1 || !errors.Is(err, yoid.ErrNotMember) || len(drain(inbox)) > 0 {
			w.Errorf("the living target had %d datagrams in time, and the call returned %v", early, err)
		}
	})
}

func TestMembersBehindACrashAreNotTakenForAbsent(t *testing.T) {
	run(t, lan, func(w *world) {
		line := w.chain(3, yoid.GroupConfig{})
		w.Isolate(line[1].host)
		var calls sync.WaitGroup
		for _, ends := range [][2]*member{{line[0], line[2]}, {line[2], line[0]}} {
			calls.Go(func() {
				if err := ends[0].SendDatagramTo(w.ctx, []yoid.ID{ends[1].id}, "c", nil); err != nil {
					w.Error(err)
				}
			})
		}
		calls.Wait()
	})
}

// The greeting comes from a member that was absent a moment ago, or that has
// restarted while its old link still looks alive.
func TestAGreetingCanBeAnswered(t *testing.T) {
	greetings := map[string]func(w *world, from, to *member){
		"message": func(w *world, from, to *member) {
			w.must(from.Send(w.ctx, nil))
			w.receive(to)
		},
		"datagram": func(w *world, from, to *member) {
			inbox := w.inboxOf(to)
			time.Sleep(10 * time.Millisecond)
			w.must(from.SendDatagram("c", nil))
			_, err := inbox.Receive(w.ctx)
			w.must(errors.Join(err, inbox.Close()))
		},
	}
	for name, greet := range greetings {
		t.Run(name, func(t *testing.T) {
			run(t, lan, func(w *world) {
				host, key := w.grow(2, yoid.GroupConfig{})[0], ed25519.NewKeyFromSeed(noise(ed25519.SeedSize))
				for range 2 {
					guest := w.newMember(yoid.Config{Key: key})
					_ = host.SendDatagramTo(w.ctx, []yoid.ID{guest.id}, "c", nil) // absent, or crashed
					inbox := w.inboxOf(w.enter(guest, yoid.GroupConfig{}))
					greet(w, guest, host)
					w.unicast(host, guest, inbox)
					w.kill(guest)
				}
			})
		})
	}
}

// received counts the bytes that come to a member while work runs.
func (m *member) received(work func()) uint64 {
	before := m.Stats().Neighbors[0].BytesReceived
	work()
	return m.Stats().Neighbors[0].BytesReceived - before
}

func TestConcurrentCallsOfMembersShareACensus(t *testing.T) {
	run(t, 10*time.Millisecond, func(w *world) {
		asker := w.chain(6, yoid.GroupConfig{})[0]
		list := func() {
			if members, err := asker.Members(w.ctx); err != nil || len(members) != 6 || members[0].Name == "" {
				w.Errorf("listed %v: %v", members, err)
			} else {
				clear(members) // the list is the caller's own
			}
		}
		one := asker.received(list)
		many := asker.received(func() {
			var calls sync.WaitGroup
			for range 100 {
				calls.Go(list)
				time.Sleep(100 * time.Microsecond)
			}
			calls.Wait()
		})
		if many > 4*one {
			w.Errorf("one call takes in %d bytes, and 100 take %d", one, many)
		}
	})
}

func TestNamingStrangersIsQuickAndCheap(t *testing.T) {
	for name, stranger := range map[string]func(call int) yoid.ID{
		"the same":  func(int) yoid.ID { return yoid.ID{1} },
		"ever more": func(call int) yoid.ID { return yoid.ID{1, byte(call), byte(call >> 8)} },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, lan, func(w *world) {
				asker := w.chain(12, yoid.GroupConfig{})[0]
				census := asker.received(func() { _, err := asker.Members(w.ctx); w.must(err) })
				const seconds = 10
				total := asker.received(func() {
					for call := range 100 * seconds {
						ctx, cancel := context.WithTimeout(w.ctx, 100*time.Millisecond)
						if err := asker.SendDatagramTo(ctx, []yoid.ID{stranger(call)}, "c", nil); !errors.Is(err, yoid.ErrNotMember) {
							w.Fatalf("call %d: %v", call, err)
						}
						cancel()
						time.Sleep(10 * time.Millisecond)
					}
				})
				if total > 3*seconds*census {
					w.Errorf("%d bytes in %d s, where a census takes %d", total, seconds, census)
				}
			})
		})
	}
}

func TestMembersListsWhoJoinedDuringAnotherCall(t *testing.T) {
	run(t, lan, func(w *world) {
		members := w.grow(3, yoid.GroupConfig{})
		w.Isolate(members[2].host)
		abandoned, cancel := context.WithTimeout(w.ctx, 10*time.Millisecond)
		defer cancel()
		if _, err := members[1].Members(abandoned); !errors.Is(err, context.DeadlineExceeded) {
			w.Fatalf("beside a silent member: %v", err)
		}
		guest := w.join(yoid.GroupConfig{})
		list, err := members[1].Members(w.ctx)
		if w.must(err); !slices.ContainsFunc(list, func(m yoid.Member) bool { return m.ID == guest.id }) {
			w.Errorf("the newcomer is not among %d members", len(list))
		}
	})
}
