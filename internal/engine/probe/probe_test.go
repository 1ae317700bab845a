package probe_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine/probe"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const patience = 900 * time.Millisecond

var (
	listed, punched = netip.MustParseAddrPort("192.0.2.1:1"), netip.MustParseAddrPort("192.0.2.2:2")
	member          = wire.Contact{Node: 2, Addrs: []netip.AddrPort{listed}}
)

func sent(s *service.Step) (list []*wire.Probe) {
	for _, e := range s.Effects {
		list = append(list, e.News.(service.Packet).Frame.(*wire.Probe))
	}
	return list
}

func TestEachMannerFailsOnceAndInItsTime(t *testing.T) {
	for manner, want := range map[probe.Manner]struct {
		packets int
		after   time.Duration
	}{probe.Retry: {3, patience}, probe.Glance: {1, patience}, probe.Scout: {1, 3 * patience}, probe.Skip: {0, 1}} {
		s, failures := new(service.Step), 0
		var p probe.Prober[string]
		p.Start(s, probe.Request[string]{To: member, Manner: manner}, patience)
		for p.Deadline() != clock.Never {
			s.Now = p.Deadline()
			_, failed := p.Tick(s, patience)
			failures += len(failed)
		}
		if len(sent(s)) != want.packets || s.Now != want.after || failures != 1 || p.Probing(member.Node) {
			t.Errorf("manner %d: %d packets, and %d failures after %v", manner, len(sent(s)), failures, s.Now)
		}
	}
}

func TestAnAnswerIsTimedByItsOwnPacket(t *testing.T) {
	s := new(service.Step)
	var p probe.Prober[string]
	p.Start(s, probe.Request[string]{To: member, For: "walk"}, patience)
	s.Now = 100 * time.Millisecond
	p.Punched(s, member.Node, punched)
	nonce := sent(s)[1].Nonce
	if _, a := p.Answer(s.Now, &wire.Info{Nonce: nonce + 1}); a != nil {
		t.Error("a packet that was never sent was answered")
	}
	if owner, a := p.Answer(s.Now+5, &wire.Info{Nonce: nonce}); owner != "walk" || a.RTT != 5 || a.Addr != punched {
		t.Errorf("%q got %+v", owner, a)
	}
	if _, a := p.Answer(s.Now+9, &wire.Info{Nonce: nonce - 1}); a != nil {
		t.Error("a probe was answered twice")
	}
}

func TestProbesAndPacketsAreBounded(t *testing.T) {
	s := new(service.Step)
	var p probe.Prober[int]
	for range 1000 {
		p.Start(s, probe.Request[int]{To: member}, patience)
	}
	for range 100 {
		p.Punched(s, member.Node, punched)
	}
	nonces := map[uint64]bool{}
	for _, f := range sent(s) {
		nonces[f.Nonce] = true
	}
	if len(nonces) != len(s.Effects) || len(nonces) != 256*24 {
		t.Errorf("%d packets with %d nonces", len(s.Effects), len(nonces))
	}
}
