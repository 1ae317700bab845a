package registry

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

var group, squat = Group{"g", [32]byte{1}}, Group{"g", [32]byte{2}}

func contact(n wire.Node) wire.Contact {
	return wire.Contact{Node: n, Addrs: []netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(n))}}
}

// desk is a table with a clock.
type desk struct {
	*testing.T
	table *Table
	now   time.Duration
}

func newDesk(t *testing.T) *desk { return &desk{T: t, table: New(1)} }

// ask returns the answer in short: "found", "[roots] [members]" or the error.
func (d *desk) ask(g Group, op wire.Op, self wire.Contact, sample ...wire.Contact) string {
	roster, err := d.table.HandleFrom(d.now, g, &wire.Register{Op: op, Self: self, Sample: sample}, Caller{self.Addrs[0], 7})
	switch {
	case err != nil:
		return err.Error()
	case roster.Found:
		return "found"
	}
	return fmt.Sprint(sortedNodes(roster.Roots), sortedNodes(roster.Members))
}

func (d *desk) want(g Group, op wire.Op, n wire.Node, want string, sample ...wire.Contact) {
	d.Helper()
	if got := d.ask(g, op, contact(n), sample...); got != want {
		d.Errorf("operation %d by %v: got %s, want %s", op, n, got, want)
	}
}

func sortedNodes(contacts []wire.Contact) (nodes []wire.Node) {
	for _, c := range contacts {
		nodes = append(nodes, c.Node)
	}
	slices.Sort(nodes)
	return nodes
}

func TestAGroupsLife(t *testing.T) {
	d := newDesk(t)
	d.want(group, wire.Look, 9, "[] []")
	d.want(group, wire.Join, 1, "found")
	d.want(group, wire.Join, 1, "found") // its answer was lost
	d.want(group, wire.Join, 2, "[1] []")
	d.want(group, wire.Refresh, 3, "[1] [2 4]", contact(4))
	d.want(group, wire.Resign, 1, "[3] [2 4]")
	d.want(group, wire.Leave, 2, "[] []")
	d.want(group, wire.Look, 9, "[3] [1 4]")

	d.now = Lifetime - 1
	d.want(group, wire.Refresh, 3, "[] [1 4]")
	d.now = Lifetime
	d.want(group, wire.Look, 9, "[3] []")
	d.now = 2 * Lifetime
	if n := d.table.Groups(d.now); n != 0 {
		t.Errorf("%d groups outlived their members", n)
	}
	d.want(group, wire.Join, 5, "found")
}

func TestRestartOnTheSameSocketReplacesTheOldEntry(t *testing.T) {
	d := newDesk(t)
	d.want(group, wire.Join, 1, "found")
	if got := d.ask(group, wire.Join, wire.Contact{Node: 2, Addrs: contact(1).Addrs}); got != "found" {
		t.Errorf("the restarted member got %s", got)
	}
	behind := func(n wire.Node, nat string) wire.Contact {
		return wire.Contact{Node: n, Addrs: []netip.AddrPort{netip.MustParseAddrPort("192.168.1.2:1"), netip.MustParseAddrPort(nat)}}
	}
	d.ask(group, wire.Join, behind(3, "198.18.0.3:1"))
	if got := d.ask(group, wire.Join, behind(4, "198.18.0.4:1")); got != "[2] [3]" {
		t.Errorf("with only a private address in common: %s", got)
	}
}

func TestSquatterCannotLockOutARunningGroup(t *testing.T) {
	d := newDesk(t)
	d.want(squat, wire.Join, 1, "found") // on a server that has just restarted
	d.want(group, wire.Join, 2, ErrDenied.Error())
	d.want(group, wire.Look, 2, ErrDenied.Error())
	d.want(group, wire.Refresh, 3, "[] []")
	d.want(squat, wire.Leave, 3, "[] []")
	d.want(squat, wire.Refresh, 1, "[] []")
	d.want(group, wire.Join, 2, "[3] []")
}

func TestListsAreBoundedAndKeepTheDialable(t *testing.T) {
	d := newDesk(t)
	for n := range wire.Node(3 * MaxRoots) {
		d.ask(group, wire.Refresh, contact(1+n))
	}
	d.ask(group, wire.Join, contact(100))
	for n := range wire.Node(1000) {
		hidden := contact(101 + n)
		hidden.Reach = wire.Leaf
		d.ask(group, wire.Join, hidden)
	}
	roster, _ := d.table.HandleFrom(0, group, &wire.Register{Op: wire.Look}, Caller{})
	if len(roster.Roots) != MaxRoots || len(roster.Members) != MaxMembers || sortedNodes(roster.Members)[0] != 100 {
		t.Errorf("roots %v, members %v", sortedNodes(roster.Roots), sortedNodes(roster.Members))
	}
}

func TestOnlyThoseWhoCalledCanBeKnockedUp(t *testing.T) {
	d := newDesk(t)
	d.ask(group, wire.Join, contact(1))
	d.ask(group, wire.Join, contact(2))
	d.ask(group, wire.Refresh, contact(1), contact(2), contact(3))
	asked := []wire.Contact{{Node: 2}, contact(3), contact(4)}
	if got, want := d.table.Callers(0, group, asked), []Caller{{contact(2).Addrs[0], 7}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := d.table.Callers(0, squat, asked); got != nil {
		t.Errorf("another key got %v", got)
	}
}

func TestFullTableServesItsGroupsAndRecovers(t *testing.T) {
	d, join := newDesk(t), &wire.Register{Op: wire.Join, Self: contact(1)}
	d.want(group, wire.Join, 1, "found")
	for i := 1; i < MaxGroups; i++ {
		if _, err := d.table.HandleFrom(0, Group{Name: fmt.Sprint(i)}, join, Caller{}); err != nil {
			t.Fatal(err)
		}
	}
	d.want(Group{Name: "more"}, wire.Join, 1, ErrFull.Error())
	d.want(group, wire.Join, 2, "[1] []")
	d.now = Lifetime
	d.want(Group{Name: "more"}, wire.Join, 1, "found")
}

func TestNonsenseIsRefused(t *testing.T) {
	for _, req := range []wire.Register{{Self: contact(1)}, {Op: wire.Introduce + 1, Self: contact(1)}, {Op: wire.Join}} {
		if _, err := New(1).HandleFrom(0, group, &req, Caller{}); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%+v: %v", req, err)
		}
	}
}

// FuzzTable compares the table with a plain map of who has said what, and when.
// Few nodes take part, so that no list overflows.
func FuzzTable(f *testing.F) {
	for seed := range byte(8) {
		steps := make([]byte, 2000)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(steps)
		f.Add(steps)
	}
	f.Fuzz(func(t *testing.T, steps []byte) {
		table, now := New(1), time.Duration(0)
		expiries := map[Group]map[wire.Node]time.Duration{}
		live := func(g Group) (nodes []wire.Node) {
			for n := range wire.Node(5) {
				if expiries[g][n] > now {
					nodes = append(nodes, n)
				}
			}
			return nodes
		}
		for step := range slices.Chunk(steps[:len(steps)&^1], 2) {
			now += time.Duration(step[0]&15) * time.Second / 2
			g, op, node := Group{fmt.Sprint(step[1] & 1), [32]byte{step[1] >> 1 % 3}}, wire.Op(1+step[0]>>4%6), wire.Node(1+step[1]>>6)
			taken := slices.ContainsFunc([]byte{0, 1, 2}, func(key byte) bool { return live(Group{g.Name, [32]byte{key}}) != nil })
			denied := (op == wire.Join || op == wire.Look) && taken && live(g) == nil
			if _, err := table.HandleFrom(now, g, &wire.Register{Op: op, Self: contact(node)}, Caller{}); (err != nil) != denied {
				t.Fatalf("operation %d: %v", op, err)
			}
			if expiries[g] == nil {
				expiries[g] = map[wire.Node]time.Duration{}
			}
			if op == wire.Leave {
				delete(expiries[g], node)
			} else if op < wire.Leave && !denied {
				expiries[g][node] = now + Lifetime
			}
			var listed []wire.Node
			if roster, err := table.HandleFrom(now, g, &wire.Register{Op: wire.Look}, Caller{}); err == nil {
				listed = sortedNodes(append(roster.Roots, roster.Members...))
			}
			if !slices.Equal(listed, live(g)) {
				t.Fatalf("after operation %d the table lists %v, want %v", op, listed, live(g))
			}
		}
		if table.Groups(now+Lifetime) != 0 || len(table.namesakes) != 0 {
			t.Fatal("something is left behind")
		}
	})
}
