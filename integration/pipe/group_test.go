//go:build linux

// Package pipe_test runs the built commands as processes on loopback. It needs no root.
package pipe_test

import (
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

var yoidpeer, rendezvousd, chat string

func TestMain(m *testing.M) {
	netlab.Programs(m, map[string]*string{"cmd/yoidpeer": &yoidpeer, "cmd/rendezvousd": &rendezvousd, "examples/chat": &chat})
}

// group is a rendezvous and the pipes that have joined one of its groups.
type group struct {
	t       testing.TB
	host    *netlab.Host
	server  *netlab.Process
	address string
	url     string
	members map[string]*netlab.Process
}

func newGroup(t testing.TB) *group {
	g := &group{t: t, host: netlab.Local(t), members: map[string]*netlab.Process{}}
	g.server = g.host.Start(rendezvousd, "--listen", "127.0.0.1:0")
	g.address = g.server.Logged("listening", "address")
	g.url = "yoid://" + g.address + "/test"
	return g
}

// start starts a pipe. Nil leaves an end to the Process.
func (g *group) start(name string, in io.Reader, out io.Writer, flags ...string) *netlab.Process {
	g.t.Helper()
	cmd := exec.Command(yoidpeer, append([]string{"pipe", g.url, "--listen", "127.0.0.1:0", "--name", name}, flags...)...)
	cmd.Stdin, cmd.Stdout, cmd.WaitDelay = in, out, netlab.Patience
	g.members[name] = g.host.StartCommand(cmd)
	return g.members[name]
}

func (g *group) join(name string, in io.Reader, out io.Writer, flags ...string) *netlab.Process {
	g.t.Helper()
	p := g.start(name, in, out, flags...)
	p.WaitFor("joined")
	return p
}

// command starts another of yoidpeer's commands on the group.
func (g *group) command(name string, args ...string) *netlab.Process {
	g.t.Helper()
	return g.host.Start(yoidpeer, append([]string{name, g.url, "--listen", "127.0.0.1:0"}, args...)...)
}

func receiverName(i int) string { return fmt.Sprintf("receiver-%02d", i) }

type member struct {
	ID, Parent, Name string
	Foster           bool
}

// settledTree waits until `yoidpeer tree` shows every pipe in a lasting place.
func (g *group) settledTree() (tree []member) {
	g.t.Helper()
	netlab.Eventually(g.t, "the tree to settle", func() bool {
		var listing struct{ Members []member }
		if err := json.Unmarshal([]byte(g.host.Run(yoidpeer, "tree", g.url, "--listen", "127.0.0.1:0", "--json")), &listing); err != nil {
			g.t.Fatal(err)
		}
		tree = listing.Members
		return len(tree) == len(g.members) && !slices.ContainsFunc(tree, func(m member) bool { return m.Foster })
	})
	return tree
}

// root names the root, which `yoidpeer tree` lists first.
func (g *group) root() string { return g.settledTree()[0].Name }

// interior names a receiver that has both a parent and a child.
func (g *group) interior() string {
	g.t.Helper()
	tree := g.settledTree()
	for _, m := range tree[1:] {
		if m.Name != "sender" && slices.ContainsFunc(tree, func(child member) bool { return child.Parent == m.ID }) {
			return m.Name
		}
	}
	g.t.Fatalf("no receiver is interior: %v", tree)
	return ""
}

func wantStatus(t testing.TB, p *netlab.Process, name string, want int) {
	t.Helper()
	if got := p.Wait(); got != want {
		t.Errorf("%s exited with status %d, want %d", name, got, want)
	}
}
