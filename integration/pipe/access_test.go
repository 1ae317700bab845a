//go:build linux

package pipe_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

func TestTokenAndPinnedKeyOutlastARestart(t *testing.T) {
	t.Parallel()
	g, identity := &group{t: t, host: netlab.Local(t), members: map[string]*netlab.Process{}}, filepath.Join(t.TempDir(), "server.pem")
	serve := func() (address, key string) {
		g.server = g.host.Start(rendezvousd, "--listen", "127.0.0.1:0", "--identity", identity, "--token", "hunter2")
		return g.server.Logged("listening", "address"), g.server.Logged("listening", "key")
	}
	_, key := serve()
	g.server.Stop()
	address, _ := serve()
	for _, c := range []struct{ key, token, want string }{
		{key, "hunter2", "joined"},
		{key, "hunter3", "ask its operator for the token"},
		{strings.Repeat("0", 64), "hunter2", "not the one in the URL"},
	} {
		g.url = "yoid://" + address + "/test?key=" + c.key
		p := g.start("member", nil, nil, "--receive", "--token", c.token)
		if p.WaitFor(c.want); strings.Contains(p.Stderr()+g.server.Stderr(), "hunter") {
			t.Errorf("the token is in the log: %s", p.Stderr())
		}
	}
}

func TestCopiedIdentityIsReportedAtBothEnds(t *testing.T) {
	t.Parallel()
	g, identity := newGroup(t), filepath.Join(t.TempDir(), "member.pem")
	first, second := g.join("first", nil, nil, "--identity", identity), g.join("second", nil, nil, "--identity", identity)
	first.WaitFor("copy of this peer's key")
	second.WaitFor("copy of this peer's key")
	write(t, first, "hello\n")
	second.WaitFor("hello")
}
