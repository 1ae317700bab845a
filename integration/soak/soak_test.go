// Package soak runs many real peers in one process, on loopback and in real time.
package soak

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

type group struct {
	*testing.T
	url     string
	cfg     yoid.GroupConfig
	members []*member
	workers sync.WaitGroup
}

type member struct {
	*yoid.Group
	peer *yoid.Peer
	last atomic.Uint64 // of the first member's messages
}

func newGroup(t *testing.T, size int, cfg yoid.GroupConfig) *group {
	server, err := rendezvous.Listen(rendezvous.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	g := &group{T: t, url: "yoid://" + server.Addr().String() + "/soak", cfg: cfg}
	t.Cleanup(func() {
		for _, m := range g.members {
			m.peer.Close()
		}
		g.workers.Wait()
		server.Close()
	})
	for range size {
		g.add()
	}
	return g
}

func (g *group) add() {
	peer, err := yoid.NewPeer(yoid.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		g.Fatal(err)
	}
	m := &member{peer: peer}
	g.members = append(g.members, m)
	if m.Group, err = peer.Join(g.Context(), g.url, g.cfg); err != nil {
		g.Fatal(err)
	}
	g.workers.Go(func() {
		for message, err := range m.Messages(g.Context()) {
			if _, gap := errors.AsType[*yoid.GapError](err); gap {
				g.Error(err)
			} else if err != nil {
				return
			} else if before := m.last.Swap(message.Seq); before != 0 && message.Seq != before+1 {
				g.Errorf("message %d came after %d", message.Seq, before)
			}
		}
	})
}

// stream has the first member send until ctx ends, and then waits for all to read it.
func (g *group) stream(ctx context.Context, interval time.Duration) (wait func()) {
	sender, sent := g.members[0], make(chan uint64, 1)
	go func() {
		n := uint64(0)
		for ; sender.Send(ctx, make([]byte, 200)) == nil; n++ {
			time.Sleep(interval)
		}
		sent <- n
	}()
	return func() {
		last := <-sent + 1
		if err := sender.Send(g.Context(), nil); err != nil {
			g.Fatal(err)
		}
		netlab.Eventually(g, "every member has the last message", func() bool {
			return !slices.ContainsFunc(g.members[1:], func(m *member) bool { return m.last.Load() != last })
		})
	}
}

func TestABusyMachineStartsNoRepairStorm(t *testing.T) {
	if !netlab.Enabled() {
		t.Skip("set YOID_SYSTEM_TESTS=1 to run it")
	}
	const size = 200
	g := newGroup(t, size, yoid.GroupConfig{})
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Second)
	defer cancel()
	for range runtime.GOMAXPROCS(0) {
		g.workers.Go(func() {
			for ctx.Err() == nil {
				_ = rand.Perm(1000) // work for the cores and the collector
			}
		})
	}
	g.stream(ctx, time.Millisecond)()
	var repairs uint64
	for _, m := range g.members {
		switches := m.Stats().Switches
		repairs += switches["repair"] + switches["succession"] + switches["merge"]
	}
	if t.Logf("%d repairs among %d members", repairs, size); repairs > size/10 {
		t.Error("that is a storm, since nobody failed")
	}
}

func footprint() (heap uint64, goroutines int) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc, runtime.NumGoroutine()
}

func TestChurnLeavesMemoryAndGoroutinesFlat(t *testing.T) {
	length, err := time.ParseDuration(os.Getenv("YOID_SOAK"))
	if err != nil {
		t.Skip("set YOID_SOAK=10m to run it")
	}
	const size, samples = 40, 10
	g := newGroup(t, size, yoid.GroupConfig{MaxNeighbors: 4, RetainFor: 20 * time.Second})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	finish := g.stream(ctx, 10*time.Millisecond)
	watcher := g.members[0]
	g.workers.Go(func() {
		for _, err := range watcher.Presence(ctx) {
			if err != nil && ctx.Err() == nil {
				t.Errorf("watching: %v", err)
			}
		}
	})

	var heaps []uint64
	var goroutines []int
	for range samples {
		for end := time.Now().Add(length / samples); time.Now().Before(end); time.Sleep(500 * time.Millisecond) {
			at := 1 + rand.IntN(size-1)
			if m := g.members[at]; rand.IntN(2) == 0 {
				if err := m.Leave(ctx); err != nil {
					t.Error(err)
				}
			}
			g.members[at].peer.Close()
			g.members = slices.Delete(g.members, at, at+1)
			g.add()
		}
		heap, n := footprint()
		heaps, goroutines = append(heaps, heap), append(goroutines, n)
		t.Logf("%.1f MB of heap, %d goroutines", float64(heap)/1e6, n)
	}
	cancel()
	finish()
	// The first samples are still filling the logs.
	if 4*slices.Min(heaps[7:]) > 5*slices.Max(heaps[1:4]) || 4*slices.Min(goroutines[7:]) > 5*slices.Max(goroutines[1:4]) {
		t.Error("the last three samples are all a quarter above the early ones")
	}
}
