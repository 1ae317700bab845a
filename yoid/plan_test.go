package yoid_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/yoid"
)

// All hosts are equally far apart and the source has two slots, which the last
// to join must get, since their audiences are large.
func TestPlanFavoursLargeAudiencesAndOutlivesItsSource(t *testing.T) {
	run(t, 0, func(w *world) {
		w.wires.SetPath(func(_, _ netip.AddrPort) memnet.Path { return memnet.Path{Delay: 20 * time.Millisecond} })
		source := w.newMember(yoid.Config{})
		cfg := yoid.GroupConfig{Source: source.id, Plan: true, MaxNeighbors: 2}
		w.enter(source, cfg)
		cfg.MaxNeighbors = 3
		receivers := w.grow(6, cfg)
		cfg.Audience = 100
		large := w.grow(2, cfg)
		receivers = append(receivers, large...)
		w.listen(receivers...)
		stop := w.stream(source, time.Second, 32)
		time.Sleep(2 * time.Minute)
		stop()
		w.wantAll(10*time.Second, w.members)
		for _, m := range large {
			if parent := m.Stats().Neighbors[0]; !parent.Parent || parent.ID != source.id {
				w.Errorf("%v does not hang under the source", m.addr)
			}
		}
		w.must(source.Leave(w.ctx))
		w.within(20*time.Second, func() error { return oneTree(receivers) })
	})
}
