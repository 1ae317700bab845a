package yoid_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/yoid"
)

const wan = 15 * time.Millisecond

// A site is how a member is connected. Tests spell out a group with one letter each.
const (
	public      = 'o'
	firewalled  = 'f'
	preserving  = 'p'
	randomising = 'r'
)

func (w *world) natAt(site rune, m *member) memnet.NAT {
	ip := m.addr.Addr().As4()
	if site == firewalled {
		return memnet.NAT{}
	}
	return memnet.NAT{Public: netip.AddrFrom4([4]byte{198, 18, ip[2], ip[3]}), RandomPorts: site == randomising}
}

// sites returns members that have yet to join, each at a site of its own.
func (w *world) sites(spelling string) (members []*member) {
	for _, site := range spelling {
		m := w.newMember(yoid.Config{})
		if members = append(members, m); site != public {
			w.wires.Hide(w.natAt(site, m), m.addr)
		}
	}
	return members
}

func (w *world) enterAll(members []*member, cfg yoid.GroupConfig) []*member {
	w.Helper()
	for _, m := range members {
		w.enter(m, cfg)
	}
	return members
}

func (w *world) wantExchange(members []*member) {
	w.Helper()
	w.listen(members...)
	for _, m := range members {
		w.must(m.send(w.ctx, 2, 100))
	}
	w.wantAll(5*time.Second, members)
}

func linked(a, b *member) bool {
	return slices.ContainsFunc(a.Stats().Neighbors, func(n yoid.Neighbor) bool { return n.ID == b.id })
}

// placed checks for one tree in which nobody is a foster child.
func placed(members []*member) error {
	for _, m := range members {
		if n := m.Stats().Neighbors; len(n) > 0 && n[0].Parent && n[0].Foster {
			return fmt.Errorf("%v is a foster child", m.addr)
		}
	}
	return oneTree(members)
}

func TestPairsLinkThroughTheirNATs(t *testing.T) {
	for _, pair := range []string{"pp", "po", "op", "ro", "or", "ff", "fp", "pf"} {
		t.Run(pair, func(t *testing.T) {
			run(t, wan, func(w *world) {
				members := w.sites(pair)
				w.enter(members[0], yoid.GroupConfig{})
				time.Sleep(2 * time.Minute) // only the root's calls keep its NAT open
				start := time.Now()
				w.enter(members[1], yoid.GroupConfig{})
				if took := time.Since(start); took > time.Second || !linked(members[0], members[1]) {
					w.Errorf("after %v the two are linked: %v", took, linked(members[0], members[1]))
				}
				time.Sleep(2 * time.Minute)
				w.wantExchange(members)
			})
		})
	}
}

func TestJoinSaysThatARelayIsNeeded(t *testing.T) {
	for _, pair := range []string{"rr", "pr", "rp", "fr"} {
		t.Run(pair, func(t *testing.T) {
			run(t, wan, func(w *world) {
				members := w.sites(pair + "o")
				w.enter(members[0], yoid.GroupConfig{})
				start := time.Now()
				_, err := members[1].peer.Join(w.ctx, groupURL, yoid.GroupConfig{})
				if !errors.Is(err, yoid.ErrNeedsRelay) || !strings.Contains(err.Error(), "yoidpeer relay") || time.Since(start) > 8*time.Second {
					w.Fatalf("after %v: %v", time.Since(start), err)
				}
				w.enter(members[2], yoid.GroupConfig{})
				w.enter(members[1], yoid.GroupConfig{})
				w.wantExchange(members)
			})
		})
	}
}

func TestDeadMembersBehindNATNeedNoRelay(t *testing.T) {
	run(t, wan, func(w *world) {
		members := w.sites("rr")
		w.kill(w.enter(members[0], yoid.GroupConfig{}))
		start := time.Now()
		if w.enter(members[1], yoid.GroupConfig{}); time.Since(start) > 3*time.Second {
			w.Errorf("founding the group anew took %v", time.Since(start))
		}
	})
}

func TestMembersBehindOneNATLinkOverTheirLAN(t *testing.T) {
	run(t, wan, func(w *world) {
		members := w.sites("ooo")
		w.wires.Hide(w.natAt(randomising, members[0]), members[0].addr, members[1].addr, members[2].addr)
		w.wantExchange(w.enterAll(members, yoid.GroupConfig{}))
	})
}

// scatter gives each pair of hosts its own delay, so that refinement has work.
func (w *world) scatter() {
	w.wires.SetPath(func(from, to netip.AddrPort) memnet.Path {
		a, b := int(from.Addr().As4()[3]), int(to.Addr().As4()[3])
		x, y := a*7%23-b*7%23, a*5%17-b*5%17
		return memnet.Path{Delay: time.Duration(2+max(x, -x)+max(y, -y)) * time.Millisecond}
	})
}

func TestMostlyHiddenGroupsForm(t *testing.T) {
	for _, spelling := range []string{
		"rorrrrrrrrrrrrrrrooo", // the first relay is full when the others come
		"oppppppppprrrrrrrooo", // those who have a choice come first
		"pppppppppppppppppppp",
		"ffffffffffffffffffff",
		"ppppppppppppoooorrrr", // the dialable ones are deep in the tree
		"opppppppppppprrrrrrr", // one relay, all of whose slots must be freed
	} {
		t.Run(spelling, func(t *testing.T) {
			run(t, wan, func(w *world) {
				w.scatter()
				members := w.sites(spelling)
				for _, m := range members {
					w.enter(m, yoid.GroupConfig{})
					time.Sleep(300 * time.Millisecond)
				}
				w.within(30*time.Second, func() error { return placed(members) })
				time.Sleep(time.Minute) // of refinement
				w.within(10*time.Second, func() error { return placed(members) })
				w.wantExchange(members)
			})
		})
	}
}

func TestHiddenCrowdJoinsAtOnceAndOutlivesARelay(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			run(t, wan, func(w *world) {
				members := w.sites("oooopppppppprrrrrrrr")
				random := rand.New(rand.NewPCG(seed, 0))
				var joins sync.WaitGroup
				for _, m := range members {
					delay := time.Duration(random.IntN(100)) * time.Millisecond
					joins.Go(func() {
						time.Sleep(delay)
						var err error
						if m.Group, err = m.peer.Join(w.ctx, groupURL, yoid.GroupConfig{}); err != nil {
							w.Error(err)
						}
					})
				}
				if joins.Wait(); w.Failed() {
					return
				}
				w.within(30*time.Second, func() error { return placed(members) })
				w.wantExchange(members)

				busiest := slices.MaxFunc(members[:4], func(a, b *member) int { return len(a.Stats().Neighbors) - len(b.Stats().Neighbors) })
				members = without(members, busiest)
				w.kill(busiest)
				for _, m := range members {
					w.must(m.send(w.ctx, 1, 100))
				}
				w.wantAll(20*time.Second, members)
				w.within(40*time.Second, func() error { return placed(members) })
			})
		})
	}
}

func TestHiddenMembersReturnWithTheirRelay(t *testing.T) {
	run(t, wan, func(w *world) {
		members := w.sites("orrro")
		w.wantExchange(w.enterAll(members[:4], yoid.GroupConfig{}))
		w.kill(members[0])
		time.Sleep(time.Minute)
		w.enter(members[4], yoid.GroupConfig{})
		hidden := members[1:4]
		for _, m := range hidden {
			w.must(m.send(w.ctx, 1, 100))
		}
		w.wantAll(15*time.Second, hidden)
	})
}

func TestHiddenGroupOutlivesItsRootWithoutAServer(t *testing.T) {
	run(t, wan, func(w *world) {
		members := w.enterAll(w.sites("pppppp"), yoid.GroupConfig{MaxNeighbors: 3})
		time.Sleep(3 * time.Second)
		w.StopRendezvous()
		w.kill(members[0])
		w.within(5*time.Second, func() error { return oneTree(members[1:]) })
		w.wantExchange(members[1:])
	})
}

func TestNATGetsAnotherAddress(t *testing.T) {
	for moved := range 2 {
		t.Run([]string{"root", "child"}[moved], func(t *testing.T) {
			run(t, wan, func(w *world) {
				members := w.sites("ooo")
				var lans []*memnet.LAN
				for _, m := range members {
					lans = append(lans, w.wires.Hide(w.natAt(preserving, m), m.addr))
				}
				w.listen(w.enterAll(members, yoid.GroupConfig{})...)
				stops := []func(){w.stream(members[0], 100*time.Millisecond, 100), w.stream(members[1], 100*time.Millisecond, 100)}
				time.Sleep(time.Second)
				lans[moved].Renumber(netip.MustParseAddr("198.19.0.1"))
				time.Sleep(15 * time.Second)
				for _, stop := range stops {
					stop()
				}
				w.wantAll(time.Second, members)
			})
		})
	}
}

func TestRootRoleGoesToADialableMember(t *testing.T) {
	run(t, wan, func(w *world) {
		members := w.enterAll(w.sites("ro"), yoid.GroupConfig{})
		time.Sleep(3 * time.Second)
		if n := members[0].Stats().Neighbors; len(n) != 1 || !n[0].Parent {
			w.Errorf("the founder has the neighbours %+v", n)
		}
	})
}

func TestNewcomersFindTheirWayDownAHiddenTree(t *testing.T) {
	run(t, wan, func(w *world) {
		members, narrow := w.sites("ppppppppppor"), yoid.GroupConfig{MaxNeighbors: 2}
		w.enterAll(members[:10], narrow) // a chain, whose free slots are far from the root
		// After a minute the rendezvous has forgotten those that do not call.
		for n := 11; n <= 12; n++ {
			time.Sleep(time.Minute)
			w.enter(members[n-1], narrow)
			w.within(3*time.Second, func() error { return placed(members[:n]) })
		}
	})
}

func TestTreesMergeThoughTheirRootsCannotLink(t *testing.T) {
	for try := range 6 { // which root is the greater is chance
		t.Run(fmt.Sprint(try), func(t *testing.T) {
			run(t, wan, func(w *world) {
				members := w.grow(3, yoid.GroupConfig{})
				root, stray := members[0].addr, members[2].addr
				w.Isolate(members[2].host)
				time.Sleep(10 * time.Second)
				w.wires.SetPath(func(from, to netip.AddrPort) memnet.Path {
					return memnet.Path{Delay: wan, Cut: from == root && to == stray || from == stray && to == root}
				})
				w.within(40*time.Second, func() error { return oneTree(members) })
			})
		})
	}
}

func TestPublisherGetsThroughNATs(t *testing.T) {
	for _, pair := range []string{"pp", "ro", "ff"} {
		t.Run(pair, func(t *testing.T) {
			run(t, wan, func(w *world) {
				members := w.sites(pair)
				w.enter(members[0], yoid.GroupConfig{})
				publisher, err := members[1].peer.Publisher(w.ctx, groupURL, yoid.GroupConfig{})
				w.must(err)
				w.must(publisher.Send(w.ctx, []byte("hello")))
				if got := w.receive(members[0]); string(got.Data) != "hello" {
					w.Errorf("got %q", got.Data)
				}
			})
		})
	}
}
