package testbed

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/rendezvous"
)

// Every two hosts of a bed are this far apart, one way.
const hostDistance = 20 * time.Millisecond

// bed is a coordinator and its agents, with real QUIC on a network in memory.
type bed struct {
	*testing.T
	network *memnet.Network
	agents  sync.WaitGroup
	stop    []context.CancelFunc
	errs    [4]error // by agent
}

func hostIP(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(i + 10)}) }

const coordinatorHost = -1

func inBed(t *testing.T, test func(*bed)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bed{T: t, network: memnet.New(1)}
		defer b.network.Close()
		b.cut(netip.Addr{})
		conn, err := b.network.Listen(netip.AddrPortFrom(hostIP(coordinatorHost), locator.DefaultPort))
		if err != nil {
			t.Fatal(err)
		}
		server, err := rendezvous.Listen(rendezvous.Config{Conn: conn})
		if err != nil {
			t.Fatal(err)
		}
		defer server.Close()
		defer b.agents.Wait()
		test(b)
	})
}

func (b *bed) cut(host netip.Addr) {
	b.network.SetPath(func(from, to netip.AddrPort) memnet.Path {
		if from.Addr() == to.Addr() {
			return memnet.Path{Delay: 100 * time.Microsecond}
		}
		return memnet.Path{Delay: hostDistance, Cut: from.Addr() == host || to.Addr() == host}
	})
}

// config sets each host's clock an hour ahead of the one before.
func (b *bed) config(host int) Config {
	clock := hostClock()
	return Config{
		Control: locator.URL{Servers: []string{fmt.Sprint(hostIP(coordinatorHost), ":", locator.DefaultPort)}, Name: "control"},
		Wait:    time.Minute, IP: hostIP(host), Logger: slog.New(slog.DiscardHandler), listen: b.network.Listen,
		clock: func() time.Duration { return clock() + time.Duration(host+1)*time.Hour },
	}
}

func (b *bed) startAgent(cfg Config) {
	ctx, stop := context.WithCancel(context.Background())
	i := len(b.stop)
	b.stop = append(b.stop, stop)
	b.agents.Go(func() { b.errs[i] = Serve(ctx, AgentConfig{Config: cfg, Name: fmt.Sprint("agent", i)}) })
}

func (b *bed) gather(agents int) *Coordinator {
	b.Helper()
	for i := range agents {
		b.startAgent(b.config(i))
	}
	c, err := Gather(b.Context(), b.config(coordinatorHost), agents)
	if err != nil {
		b.Fatal(err)
	}
	return c
}

func parse(t *testing.T, text string) *experiment.Scenario {
	t.Helper()
	s, err := experiment.ParseScenario([]byte("version: 1\n"+text), "s.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// run calls act once, when the run has lasted so long.
func (b *bed) run(ctx context.Context, c *Coordinator, scenario string, at time.Duration, act func()) *experiment.Result {
	b.Helper()
	plan, err := parse(b.T, scenario).PlanReal(strings.Contains(scenario, "network:"))
	if err != nil {
		b.Fatal(err)
	}
	result, err := c.Run(ctx, plan, nil, func(p Progress) {
		if act != nil && p.Elapsed >= at {
			act()
			act = nil
		}
	})
	if err != nil {
		b.Fatal(err)
	}
	if m := result.Metrics; m.Delivered == 0 || m.Lost != 0 || m.Repeated != 0 || m.Owed != m.Delivered+m.Excused {
		b.Errorf("%s: the messages do not add up: %+v", scenario, m.DeliveryMetrics)
	}
	return result
}

func hasNote(r *experiment.Result, text string) bool {
	return slices.ContainsFunc(r.Notes, func(note string) bool { return strings.Contains(note, text) })
}

func TestDelaysAreRightAlthoughClocksDiffer(t *testing.T) {
	inBed(t, func(b *bed) {
		c := b.gather(3)
		for scenario, direct := range map[string]func(float64) bool{
			"members: 3":                    func(ms float64) bool { return math.Abs(ms-20) < 0.01 },
			"members: 6\nnetwork: internet": func(ms float64) bool { return ms > 30 },
		} {
			// Deliveries are compared with the last tree, and under this policy none changes between the joins and 20 s.
			r := b.run(b.Context(), c, scenario+"\nduration: 10s\npolicy: hmtp", 0, nil)
			if m := r.Metrics; !direct(m.DirectMs) || math.Abs(m.DeliveryMs/m.TreeDelayMs-1) > 0.1 || m.UploadBitsPerS < 1000 || m.Detached != 0 {
				t.Errorf("%s: %+v", scenario, m)
			}
			for i, a := range r.Agents {
				if off := math.Abs(a.ClockOffsetMs - 3.6e6*float64(i+1)); off > a.ClockErrorMs || a.ClockErrorMs > 21 {
					t.Errorf("%s: %+v", scenario, a)
				}
			}
		}
		c.Close()
		if b.agents.Wait(); b.errs != [4]error{} {
			t.Errorf("dismissed agents returned %v", b.errs)
		}
	})
}

func TestPeersFollowTheScenariosPolicy(t *testing.T) {
	inBed(t, func(b *bed) {
		c := b.gather(1)
		defer c.Close()
		for policy, walks := range map[string]bool{"hmtp": true, "yoid": false} {
			r := b.run(b.Context(), c, "network: internet\nmembers: 14\nmax-neighbors: 20\nsenders: 1\njoin-over: 7s\nduration: 12s\npolicy: "+policy, 0, nil)
			if (r.Metrics.SwitchesByCause["walk"] > 0) != walks {
				t.Errorf("%s: %v", policy, r.Metrics.SwitchesByCause)
			}
		}
	})
}

func TestFaultsTakeEffect(t *testing.T) {
	members := func(want int) func(*experiment.Result) bool {
		return func(r *experiment.Result) bool { return len(r.Tree) == want && r.Metrics.Detached == 0 }
	}
	late := func(r *experiment.Result) bool { return r.Metrics.Late > 0 && len(r.Tree) == 5 }
	inBed(t, func(b *bed) {
		c := b.gather(2)
		defer c.Close()
		for faults, holds := range map[string]func(*experiment.Result) bool{
			"":                                    func(r *experiment.Result) bool { return r.Metrics.Late == 0 && len(r.Tree) == 5 },
			"- at 5s leave 2":                     members(3),
			"- at 5s crash 2 for 3s":              members(5),
			"- at 5s pause 1 for 4s":              late,
			"- at 5s partition 2 for 4s":          late,
			"- at 5s limit 1 loss 100% for 4s":    late,
			"- at 5s limit 1 down 1kbit/s for 4s": late,
			"- at 5s crash root": func(r *experiment.Result) bool {
				return members(4)(r) && r.Metrics.SwitchesByCause["repair"] > 0
			},
			"- at 5s stop rendezvous\n- at 6s join 1\nabsent: 1": func(r *experiment.Result) bool { return len(r.Tree) == 4 && r.Metrics.Detached == 1 },
		} {
			if r := b.run(b.Context(), c, "members: 5\nduration: 25s\nfaults:\n"+faults, 0, nil); !holds(r) {
				t.Errorf("%s: tree %v, metrics %+v", faults, r.Tree, r.Metrics)
			}
		}
	})
}

func TestALostAgentIsNamedAndTheRestKept(t *testing.T) {
	for why, lose := range map[string]func(*bed){
		"silent for 15s":      func(b *bed) { b.cut(hostIP(1)) },
		"it was told to stop": func(b *bed) { b.stop[1]() },
	} {
		inBed(t, func(b *bed) {
			c := b.gather(3)
			defer c.Close()
			r := b.run(b.Context(), c, "members: 6\nduration: 20s", 10*time.Second, func() { lose(b) })
			lost := r.Agents[1].LostAtS
			if lost == nil || math.Abs(*lost-10) > 0.5 || r.Agents[0].LostAtS != nil || len(r.Tree) != 4 || !hasNote(r, "agent agent1 was lost") || !hasNote(r, why) {
				t.Errorf("%s: agents %+v, tree %v, notes %q", why, r.Agents, r.Tree, r.Notes)
			}
		})
	}
}

func TestAnInterruptedRunKeepsItsResults(t *testing.T) {
	inBed(t, func(b *bed) {
		c := b.gather(2)
		defer c.Close()
		ctx, cancel := context.WithCancel(b.Context())
		defer cancel()
		start := time.Now()
		r := b.run(ctx, c, "members: 4\nduration: 1h\njoin-over: 1s\nfaults: [at 30m crash 1]", 8*time.Second, cancel)
		if time.Since(start) > 15*time.Second || !hasNote(r, "cut short at 8.") || len(r.Tree) != 4 || r.Metrics.DeliveryMs == 0 || r.Faults != nil || r.Setting("duration") != "1h" {
			t.Errorf("after %v: %+v", time.Since(start), r)
		}
	})
}

func TestWaitingEndsWithAReason(t *testing.T) {
	inBed(t, func(b *bed) {
		cfg := b.config(coordinatorHost)
		cfg.Secret = "right"
		invited, stranger := b.config(0), b.config(1)
		invited.Secret, stranger.Secret = "right", "wrong"
		b.startAgent(invited)
		time.Sleep(time.Second)
		b.startAgent(stranger)
		_, err := Gather(b.Context(), cfg, 2)
		if b.agents.Wait(); err == nil || !strings.Contains(err.Error(), `only 1 of 2 agents came within 1m0s ["agent0"]`) {
			t.Errorf("the coordinator: %v", err)
		}
		if b.errs[0] != nil || b.errs[1] == nil || !strings.Contains(b.errs[1].Error(), "secret") {
			t.Errorf("the agents: %v", b.errs)
		}
		b.startAgent(b.config(2))
		if b.agents.Wait(); b.errs[2] == nil {
			t.Error("an agent without a coordinator returned nil")
		}
	})
}

func TestOffsetBoundsHoldTheTruth(t *testing.T) {
	const ms = time.Millisecond
	var b offsetBounds
	for i := range 4000 {
		// The clock gains 50 ppm and jumps once. One way is slow, the other jitters.
		sent := time.Duration(i) * beat
		offset := 7*ms + sent/20_000 + time.Duration(i/2000)*time.Hour
		b.add(sent, sent+9*ms+offset, sent+10*ms+time.Duration(i%7*5)*ms)
		if got, maxError := b.estimate(); (got-offset).Abs() > maxError || maxError > 6*ms && i%2000 > 7 {
			t.Fatalf("at %v: %v ± %v, but it is %v", sent, got, maxError, offset)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xa2gVersion\x01dHalt\xf5"))
	f.Add([]byte("\xa2gVersion\x01gPrepare\xa1hWorkload\xa1dSize\x20"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decode(data); err == nil && m.Version != protocolVersion {
			t.Errorf("took version %d", m.Version)
		}
	})
}
