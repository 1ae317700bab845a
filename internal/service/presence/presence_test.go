package presence

import (
	"reflect"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func member(id byte, node wire.Node) wire.Member {
	return wire.Member{Origin: wire.Origin{ID: wire.ID{id}, Node: node}}
}

func expectNews(t *testing.T, s *service.Step, want ...service.News) {
	t.Helper()
	var got []service.News
	for _, e := range s.Effects {
		got = append(got, e.News)
	}
	if s.Effects = nil; !reflect.DeepEqual(got, want) {
		t.Errorf("at %v the news is %+v, want %+v", s.Now, got, want)
	}
}

func TestAMemberPartsOnlyAfterAWholeGrace(t *testing.T) {
	v, s, m := newView(), &service.Step{Now: time.Second}, member(1, 10)
	v.see(s, m)
	expectNews(t, s, service.Met{Origin: m.Origin})
	v.miss(s.Now, []wire.Node{10}, time.Second)
	v.see(s, m)
	v.miss(s.Now+time.Second/2, []wire.Node{10}, time.Second)
	s.Now += time.Second
	v.expire(s)
	expectNews(t, s)
	s.Now = v.expireAt.Deadline()
	v.expire(s)
	expectNews(t, s, service.Parted{ID: m.Origin.ID})
}

func TestARestartedPeerDoesNotPartWithItsOldStay(t *testing.T) {
	v, s, restarted := newView(), &service.Step{Now: time.Second}, member(1, 11)
	v.see(s, member(1, 10))
	v.see(s, restarted)
	v.miss(s.Now, []wire.Node{10}, time.Second)
	s.Now, s.Effects = s.Now+time.Second, nil
	v.expire(s)
	expectNews(t, s, service.Met{Origin: restarted.Origin})
}

func TestAChangeThatIsUndoneIsNotSent(t *testing.T) {
	var link told
	link.compare(10, true)
	link.compare(11, true)
	link.compare(10, false)
	link.update(false, []wire.Member{member(2, 11)})
	if got, want := link.next(), (&wire.Presence{Add: []wire.Member{member(2, 11)}}); !reflect.DeepEqual(got, want) || link.next() != nil {
		t.Errorf("sent %+v, want only %+v", got, want)
	}
}

func TestMembersDoNotGoRoundTheCycleOfAMove(t *testing.T) {
	old, next := &service.Link{ID: 1, Role: service.Down, Loops: []wire.Link{2}}, &service.Link{ID: 2, Role: service.Down, Loops: []wire.Link{1}}
	p, s := New(member(1, 10), 0), &service.Step{Now: 1}
	p.Frame(s, old, &wire.Presence{Add: []wire.Member{member(2, 11)}})
	p.Frame(s, next, &wire.Presence{Watched: true})
	if got, want := p.Next(s, next), (&wire.Presence{Add: []wire.Member{member(1, 10)}}); !reflect.DeepEqual(got, want) {
		t.Errorf("sent %+v, want %+v", got, want)
	}
}
