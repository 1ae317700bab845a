package datagram

import (
	"fmt"
	"slices"
	"testing"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestNothingGoesRoundTheCycleOfAMove(t *testing.T) {
	for name, closeCycle := range map[string]func(tr *tree){
		"two parents": func(tr *tree) { tr.link(1, 2); tr.link(1, 3) },
		"a loop":      func(tr *tree) { tr.nodes[1].Loop(2, 3) },
	} {
		tr := newTree(t, Config{}, 1, 1)
		middle, a, b := tr.nodes[1], tr.nodes[2], tr.nodes[3]
		middle.subscribe("shared", true)
		b.subscribe("shared", true)
		b.subscribe("b's", true)
		tr.settle()
		closeCycle(tr)
		tr.settle()
		a.send(wire.Datagram{Channel: "shared"})
		tr.settle()
		if a.Subscribed("b's") || len(b.take()) > 0 || len(middle.take()) != 1 {
			t.Errorf("%s: interest or a datagram has passed between the two links, or stopped short", name)
		}
	}
}

func TestAMoveWaitsUntilSendersHaveHeardOfSubscriptions(t *testing.T) {
	tr := newTree(t, Config{}, 1)
	parent, child := tr.nodes[1], tr.nodes[2]
	if child.Deadline() <= child.Now+settleTime {
		t.Error("a member without datagrams wants a tick")
	}
	child.subscribe("c", true)
	tr.settle()
	tr.link(2, 1)
	tr.advance(settleTime - 1)
	if child.CaughtUp(child.Step, child.Link(1)) || !parent.CaughtUp(parent.Step, parent.Link(2)) {
		t.Error("just the end that has told of subscriptions should wait")
	}
	if at := child.Deadline(); at != child.Now+1 {
		t.Errorf("the wait ends at %v, but the tick is at %v", child.Now+1, at)
	}
	tr.advance(1)
	if !child.CaughtUp(child.Step, child.Link(1)) {
		t.Error("the wait does not end")
	}
}

func TestALinkThatBreaksARuleIsGivenUp(t *testing.T) {
	var tooMany wire.Interest
	for i := range maxWants + 1 {
		tooMany.Add = append(tooMany.Add, wire.Entry{Name: fmt.Sprint(i)})
	}
	whole := wire.AppendDatagram(nil, &wire.Datagram{Channel: "c", Seq: 1, Data: []byte("data")}, nil)
	for name, breakRule := range map[string]func(n *node){
		"too many entries":     func(n *node) { n.frame(2, &tooMany) },
		"a datagram cut short": func(n *node) { n.packet(2, whole[:len(whole)-1]) },
	} {
		n := newTree(t, Config{}, 1).nodes[1]
		breakRule(n)
		if !slices.ContainsFunc(n.Effects, func(e service.Effect) bool { return e.Kind == service.LoseLink }) {
			t.Errorf("the link stands after %s", name)
		}
	}
}

func TestALinkThatAsksForEverythingIsRecountedSeldom(t *testing.T) {
	many := channels(recountBelow + 1)
	one, full := changes{names: []string{"c"}}, teller{overflowed: true}
	full.note(changes{names: make([]string, recountAfter-1)}, many)
	if full.behind() {
		t.Error("a recount comes before the changes have paid for it")
	}
	full.note(one, many)
	emptied := teller{overflowed: true}
	emptied.note(one, demand{})
	if !full.changed.all || !emptied.changed.all {
		t.Errorf("a recount after enough changes: %t; with few entries left: %t", full.changed.all, emptied.changed.all)
	}
}

func TestChangesForALinkThatTakesNoneStayBounded(t *testing.T) {
	c := changes{names: make([]string, MaxChannels)}
	c.add(changes{names: []string{"c"}})
	if !c.all || len(c.names) > 0 {
		t.Errorf("%d names are kept", len(c.names))
	}
}
