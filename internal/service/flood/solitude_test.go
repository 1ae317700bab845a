package flood

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestACutEndsOnlyOnceTheRendezvousHasAnsweredAndNobodyHasShownUp(t *testing.T) {
	s, tree := newStep()
	var a solitude
	a.noteLoss(s, &service.Link{Role: service.Up, Suspect: true})
	a.noteRoster(s, wire.Refresh, nil)
	if !a.cut || a.endAt.Running() || len(takeNews[service.Refresh](s)) != 1 {
		t.Fatalf("while the rendezvous is silent: %+v", a)
	}
	a.noteRoster(s, wire.Refresh, new(wire.Roster))
	tree.stranger = s.Now
	a.settle(s)
	s.Now += reunionTime
	a.tick(s)
	if !a.cut || len(takeNews[service.Refresh](s)) != 1 {
		t.Fatalf("after a stranger was heard: %+v", a)
	}
	a.noteRoster(s, wire.Refresh, new(wire.Roster))
	s.Now += reunionTime
	a.tick(s)
	if a.cut {
		t.Errorf("at the end: %+v", a)
	}
}

func TestANeighbourThatSaysGoodbyeMakesNoCut(t *testing.T) {
	s, _ := newStep()
	var a solitude
	a.noteLoss(s, &service.Link{Role: service.Up})
	if a.cut {
		t.Error("the member counts as cut off")
	}
}

func TestAYoungServerThatKnewTheGroupIsTrusted(t *testing.T) {
	s, tree := newStep()
	var a solitude
	a.noteRoster(s, wire.Join, &wire.Roster{Young: 10 * time.Second})
	if !a.young {
		t.Fatal("a founder trusts a young server")
	}
	tree.neighbors = []service.Neighbor{{Link: new(service.Link)}}
	a.settle(s)
	tree.neighbors, s.Now = nil, s.Now+4*time.Second
	a.noteRoster(s, wire.Refresh, &wire.Roster{Young: 6*time.Second + youthSlack/2})
	if a.young {
		t.Error("the last member waits for the server that brought it company")
	}
}
