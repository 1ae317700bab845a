package yoidtest_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

const ms = time.Millisecond

// pair is two hosts 10 ms apart, which send plain packets.
type pair struct {
	*yoidtest.Network
	a, b *yoidtest.Host
}

func withPair(t *testing.T, test func(t *testing.T, p pair)) {
	synctest.Test(t, func(t *testing.T) {
		network := yoidtest.New(t, yoidtest.Conditions{Delay: 10 * ms})
		test(t, pair{network, network.NewHost(), network.NewHost()})
	})
}

func addr(h *yoidtest.Host) net.Addr { return h.Conn().LocalAddr() }

type arrival struct {
	number int
	took   time.Duration
	from   string
}

// carry sends numbered IP packets of 1000 bytes, which take 1 ms at 8 Mbit/s, and
// returns what reaches the receiver until half a second after the last.
func carry(from *yoidtest.Host, to net.Addr, receiver *yoidtest.Host, count int, interval time.Duration) (got []arrival) {
	start := time.Now()
	go func() {
		packet := make([]byte, 1000-28)
		for i := range count {
			binary.BigEndian.PutUint32(packet, uint32(i))
			_, _ = from.Conn().WriteTo(packet, to)
			time.Sleep(interval)
		}
	}()
	_ = receiver.Conn().SetReadDeadline(start.Add(time.Duration(count)*interval + 500*ms))
	for packet := make([]byte, 4); ; {
		_, source, err := receiver.Conn().ReadFrom(packet)
		if err != nil {
			return got
		}
		number := int(binary.BigEndian.Uint32(packet))
		got = append(got, arrival{number, time.Since(start) - time.Duration(number)*interval, source.String()})
	}
}

func (p pair) there(count int, interval time.Duration) []arrival {
	return carry(p.a, addr(p.b), p.b, count, interval)
}

func (p pair) back(count int, interval time.Duration) []arrival {
	return carry(p.b, addr(p.a), p.a, count, interval)
}

func inOrder(got []arrival) bool {
	return slices.IsSortedFunc(got, func(a, b arrival) int { return a.number - b.number })
}

func TestAHostsConditionsAddToTheNetworks(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.a.SetConditions(yoidtest.Conditions{Delay: 5 * ms, Loss: 0.5})
		p.b.SetConditions(yoidtest.Conditions{Delay: 2 * ms, Loss: 0.5})
		for _, got := range [][]arrival{p.there(2000, 0), p.back(2000, 0)} {
			if len(got) < 430 || len(got) > 570 || got[0].took != 17*ms {
				t.Errorf("%d of 2000 arrived, want a quarter, in 17 ms: %v", len(got), got[:1])
			}
		}
		p.b.SetConditions(yoidtest.Conditions{})
		if got := carry(p.NewHost(), addr(p.b), p.b, 100, 0); len(got) != 100 || got[0].took != 10*ms {
			t.Errorf("between other hosts: %v", got)
		}
		p.b.SetConditions(yoidtest.Conditions{MTU: 999})
		if got := p.there(100, 0); len(got) > 0 {
			t.Errorf("%d packets passed a smaller MTU", len(got))
		}
	})
}

func TestBurstsKeepTheShareOfLoss(t *testing.T) {
	for _, c := range []struct {
		loss    float64
		burst   int
		wantRun float64
	}{{0.1, 0, 1 / 0.9}, {0.1, 5, 5}, {0.9, 2, 9}} {
		withPair(t, func(t *testing.T, p pair) {
			const count = 20000
			p.b.SetConditions(yoidtest.Conditions{Loss: c.loss, Burst: c.burst})
			got, runs := p.there(count, ms), 0.0
			for i := range got[1:] {
				if got[i+1].number > got[i].number+1 {
					runs++
				}
			}
			lost := float64(count - len(got))
			if math.Abs(lost/count-c.loss) > 0.02 || math.Abs(lost/runs/c.wantRun-1) > 0.15 {
				t.Errorf("%+v: lost %.3f, in runs of %.1f", c, lost/count, lost/runs)
			}
		})
	}
}

func TestJitterReordersOnlyIfAsked(t *testing.T) {
	for _, reorder := range []bool{false, true} {
		withPair(t, func(t *testing.T, p pair) {
			p.SetConditions(yoidtest.Conditions{Delay: 10 * ms, Jitter: 4 * ms, Reorder: reorder})
			got := p.there(1000, ms)
			least, most := time.Hour, time.Duration(0)
			for _, a := range got {
				least, most = min(least, a.took), max(most, a.took)
			}
			if len(got) != 1000 || inOrder(got) == reorder || least < 10*ms || least > 11*ms || most < 13*ms || most > 14*ms {
				t.Errorf("Reorder %t: %d packets took %v to %v, in order: %t", reorder, len(got), least, most, inOrder(got))
			}
		})
	}
}

func TestTheQueueOutlastsStepsOfTheRate(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.a.SetQueue(20 * ms)
		for _, step := range []struct{ rate, fit int }{{8e6, 21}, {2e6, 6}, {16e6, 41}} {
			p.a.SetRate(step.rate, step.rate)
			want := 10*ms + time.Duration(step.fit*8000)*time.Second/time.Duration(step.rate)
			for _, got := range [][]arrival{p.there(200, 0), p.back(200, 0)} {
				if last := got[len(got)-1].took; len(got) != step.fit || last != want {
					t.Errorf("%d bit/s: %d packets in %v, want %d in %v", step.rate, len(got), last, step.fit, want)
				}
			}
		}
	})
}

func TestAPolicerDropsAndDelaysNothing(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.a.SetPolicer(2e6, 4e6, 10_000)
		for range 2 { // a lull fills the bucket, and no more
			for perSecond, got := range map[int][]arrival{250: p.there(1001, ms), 500: p.back(1001, ms)} {
				late := slices.ContainsFunc(got, func(a arrival) bool { return a.took != 10*ms })
				if extra := len(got) - perSecond; extra < 9 || extra > 10 || late {
					t.Errorf("%d packets passed, want %d and a bucket of 10; late: %t", len(got), perSecond, late)
				}
			}
		}
		if p.a.SetPolicer(0, 0, 0); len(p.there(100, 0)) != 100 {
			t.Error("the policer stayed")
		}
	})
}

func TestASeedRepeatsWhateverOthersSend(t *testing.T) {
	run := func(seed uint64, others int) (got []arrival) {
		withPair(t, func(t *testing.T, p pair) {
			p.SetConditions(yoidtest.Conditions{Loss: 0.2, Burst: 3, Jitter: 5 * ms, Reorder: true})
			p.there(others, 0)
			p.SetSeed(seed)
			p.back(others, 0)
			got = p.there(200, ms)
		})
		return got
	}
	if first := run(7, 0); !slices.Equal(first, run(7, 50)) {
		t.Error("one seed gave two runs")
	} else if slices.Equal(first, run(8, 0)) {
		t.Error("two seeds gave one run")
	}
}

func TestCutIsOneWay(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.Cut(p.a, p.b)
		if there, back := len(p.there(1, 0)), len(p.back(1, 0)); there != 0 || back != 1 {
			t.Errorf("%d packets got there and %d back", there, back)
		}
		if p.Heal(); len(p.there(1, 0)) != 1 {
			t.Error("not healed")
		}
	})
}

// outerAddr has a host send to another, and returns the address that this one sees.
func outerAddr(t *testing.T, inside, outside *yoidtest.Host) *net.UDPAddr {
	t.Helper()
	got := carry(inside, addr(outside), outside, 1, 0)
	if len(got) != 1 {
		t.Fatal("nothing came out of the NAT")
	}
	return net.UDPAddrFromAddrPort(netip.MustParseAddrPort(got[0].from))
}

func reaches(from *yoidtest.Host, to net.Addr, receiver *yoidtest.Host) bool {
	return len(carry(from, to, receiver, 1, 0)) == 1
}

func TestANATLetsInOnlyAnswers(t *testing.T) {
	for _, symmetric := range []bool{false, true} {
		withPair(t, func(t *testing.T, p pair) {
			nat := p.NewNAT(yoidtest.NATConfig{Symmetric: symmetric})
			inside := nat.NewHost()
			outer := outerAddr(t, inside, p.a)
			if !reaches(p.a, outer, inside) || !reaches(nat.NewHost(), addr(inside), inside) {
				t.Error("an answer or a neighbour was kept out")
			}
			if reaches(p.b, outer, inside) || reaches(p.a, addr(inside), inside) {
				t.Error("a stranger got in, or the inner address works outside")
			}
			if other := outerAddr(t, inside, p.b); (other.Port != outer.Port) != symmetric {
				t.Errorf("symmetric %t: seen as %v and %v", symmetric, outer, other)
			}
			if time.Sleep(30 * time.Second); reaches(p.a, outer, inside) {
				t.Error("the mapping did not expire")
			}
		})
	}
}

func TestANATRebindsAndChangesItsAddress(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		nat := p.NewNAT(yoidtest.NATConfig{})
		inside := nat.NewHost()
		for _, step := range []struct {
			change func()
			sameIP bool
		}{{nat.Rebind, true}, {nat.Rebind, true}, {nat.ChangeAddress, false}} {
			before := outerAddr(t, inside, p.a)
			step.change()
			after := outerAddr(t, inside, p.a)
			if after.IP.Equal(before.IP) != step.sameIP || reaches(p.a, before, inside) || !reaches(p.a, after, inside) {
				t.Errorf("from %v to %v: want only the new address to work, and the same IP: %t", before, after, step.sameIP)
			}
		}
	})
}

func TestFaultsFindAHostBehindANAT(t *testing.T) {
	for name, fault := range map[string]func(p pair){
		"Isolate":    func(p pair) { p.Isolate(p.b) },
		"Partition":  func(p pair) { p.Partition(p.b) },
		"Cut":        func(p pair) { p.Cut(p.a, p.b) },
		"Conditions": func(p pair) { p.b.SetConditions(yoidtest.Conditions{Loss: 1, Burst: 3}) },
	} {
		withPair(t, func(t *testing.T, p pair) {
			p.b = p.NewNAT(yoidtest.NATConfig{}).NewHost()
			outer := outerAddr(t, p.b, p.a)
			if fault(p); reaches(p.a, outer, p.b) || p.a.PacketsTo(p.b) != 1 {
				t.Errorf("%s: the packet got in, or was counted %d times", name, p.a.PacketsTo(p.b))
			}
		})
	}
}

func join(t *testing.T, network *yoidtest.Network, host *yoidtest.Host, cfg yoid.Config) *yoid.Group {
	t.Helper()
	group, err := host.NewPeer(cfg).Join(t.Context(), network.URL("test"), yoid.GroupConfig{})
	if err != nil {
		t.Fatal(err)
	}
	return group
}

func TestPeersMeetInRealTime(t *testing.T) {
	network := yoidtest.New(t, yoidtest.Conditions{Delay: ms, Jitter: ms, Reorder: true})
	host := network.NewNAT(yoidtest.NATConfig{}).NewHost()
	host.SetRate(10e6, 10e6)
	sender, reader := join(t, network, network.NewHost(), yoid.Config{}), join(t, network, host, yoid.Config{})
	if err := sender.Send(t.Context(), []byte("hello")); err != nil {
		t.Fatal(err)
	}
	if message, err := reader.Receive(t.Context()); err != nil || string(message.Data) != "hello" {
		t.Errorf("got %q, %v", message.Data, err)
	}
}

func TestTheExample(t *testing.T) { synctest.Test(t, newsReachesABadLine) }

type complaints struct {
	testing.TB
	text string
}

func (c *complaints) Errorf(format string, args ...any) { c.text += fmt.Sprintf(format, args...) }

func TestImpossibleSettingsFailTheTest(t *testing.T) {
	tb := &complaints{TB: t}
	network := yoidtest.New(tb, yoidtest.Conditions{})
	host := network.NewHost()
	want := func(cause string) {
		t.Helper()
		if !strings.Contains(tb.text, cause) {
			t.Errorf("want a complaint of %q, got %q", cause, tb.text)
		}
		tb.text = ""
	}
	for cause, conditions := range map[string]yoidtest.Conditions{
		"Loss of 5": {Loss: 5}, "Loss of NaN": {Loss: math.NaN()}, "Delay": {Delay: -1}, "MTU": {MTU: -1},
		"Jitter": {Jitter: -1}, "Burst": {Burst: -1}, "Reorder needs Jitter": {Reorder: true},
	} {
		network.SetConditions(conditions)
		want(cause)
		host.SetConditions(conditions)
		want(cause)
	}
	host.SetQueue(-1)
	want("queue")
	host.SetPolicer(1e6, 0, 10)
	want("bucket")
	host.SetPolicer(0, -1, 1500)
	want("negative")
}
