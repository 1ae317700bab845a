package flood

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestALagIsRememberedForOneSpellAndForgottenAfterTwo(t *testing.T) {
	g := newLag(time.Minute)
	g.note(0, time.Second)
	g.note(g.memory-1, time.Hour)
	g.note(g.memory, time.Second)
	if got := g.current(2*g.memory - 1); got != time.Hour {
		t.Errorf("a spell later the lag is %v", got)
	}
	if got := g.current(3 * g.memory); got != 0 {
		t.Errorf("two spells later the lag is %v", got)
	}
}

func TestANoticeOfLagGoesOnOnceAndOnlyToThoseWhoKnowIt(t *testing.T) {
	s, _ := newStep()
	source, later := &service.Link{ID: 1, Role: service.Up, Can: wire.CanLag}, &service.Link{ID: 2, Role: service.Down, Can: wire.CanLag}
	var ls links
	for _, k := range []*service.Link{source, later, {ID: 3, Role: service.Down}} {
		ls.Get(k).use = tree
	}
	g := newLag(time.Minute)
	g.spread(s, &ls, source, &wire.Lag{Age: time.Minute})
	g.spread(s, &ls, later, &wire.Lag{Age: time.Minute})
	if len(s.Effects) != 1 || s.Effects[0].Link != later {
		t.Errorf("effects: %+v", s.Effects)
	}
}
