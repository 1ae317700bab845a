package flood

import (
	"slices"
	"testing"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func markOf(sender wire.Node, index uint64) wire.Mark {
	return wire.Mark{Origin: wire.Origin{Node: sender}, Index: index, Seq: index}
}

func contacts(count int) (list []wire.Contact) {
	for n := range wire.Node(count) {
		list = append(list, wire.Contact{Node: 100 + n})
	}
	return list
}

func TestAFetchDoesNotWaitForDeadDonors(t *testing.T) {
	l, f := fedLog(), new(fetcher)
	f.frame(l.step, l.log, l.link, &wire.Short{Floors: []wire.Mark{markOf(2, 5)}, Try: contacts(10)})
	probes := takeNews[service.Probe](l.step)
	if len(probes) != 10 {
		t.Fatalf("%d of 10 donors are probed at once", len(probes))
	}
	last := probes[len(probes)-1]
	f.probed(l.step, l.log, service.Probed{Token: last.Token, Answer: &service.Answer{Contact: last.To}})
	if dials := takeNews[service.Dial](l.step); len(dials) != 1 {
		t.Errorf("%d dials follow the one answer, while the others are silent", len(dials))
	}
}

func TestEachDonorThatFailsMakesRoomForTwo(t *testing.T) {
	s, _ := newStep()
	var d donors
	for _, c := range contacts(10) {
		d.probed(service.Probed{Answer: &service.Answer{Contact: c}})
	}
	d.dial(s)
	first := takeNews[service.Dial](s)
	d.lose(first[0].Link)
	d.dial(s)
	if next := takeNews[service.Dial](s); len(first) != 1 || len(next) != 2 {
		t.Errorf("%d were asked at first, and then %d", len(first), len(next))
	}
}

func TestOnlyWhatNoDonorHasIsGivenUp(t *testing.T) {
	neighbour := &wire.Short{Floors: []wire.Mark{markOf(2, 9), markOf(3, 9)}}
	var r round
	r.note(neighbour)
	r.note(&wire.Short{Floors: []wire.Mark{markOf(2, 4)}, Has: []wire.Node{3}})
	got := r.unobtainable(new(senders), []shortLink{{floors: neighbour.Floors}})
	if want := []wire.Mark{markOf(2, 4)}; !slices.Equal(got, want) {
		t.Errorf("given up: %+v, want %+v", got, want)
	}
}

func TestOnlyADonorInATreeIsWorthManyRounds(t *testing.T) {
	for root, worth := range map[*wire.Contact]bool{nil: false, {Node: 2}: true} {
		s, _ := newStep()
		var d donors
		d.probed(service.Probed{Answer: &service.Answer{Info: &wire.Info{Root: root}}})
		d.dial(s)
		if d.lose(d.asked[0].link); d.round.refused != worth {
			t.Errorf("below the root %v its refusal counts: %t", root, d.round.refused)
		}
	}
}

func TestWhatADonorHadARoundAgoIsNotTheFirstToBeGivenUp(t *testing.T) {
	neighbour := &wire.Short{Floors: []wire.Mark{markOf(2, 9), markOf(3, 9)}}
	var r round
	r.note(&wire.Short{Floors: []wire.Mark{markOf(2, 9)}, Has: []wire.Node{3}})
	r = r.next()
	r.note(neighbour)
	got := r.unobtainable(new(senders), []shortLink{{floors: neighbour.Floors}})
	if want := []wire.Mark{markOf(2, 9)}; !slices.Equal(got, want) {
		t.Errorf("given up: %+v, want %+v", got, want)
	}
}
