//go:build linux

package pipe_test

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// silentSocket holds a port on which nothing answers.
func silentSocket(t *testing.T) *net.UDPConn {
	return netlab.Local(t).ListenUDP("udp", "127.0.0.1:0")
}

func save(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestBadInputGetsOneLine(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.join("insider", nil, nil, "--receive", "--secret", "hunter2")
	taken := silentSocket(t).LocalAddr().String()
	pipe := func(url string, flags ...string) []string {
		return append([]string{yoidpeer, "pipe", url, "--listen", "127.0.0.1:0"}, flags...)
	}
	for _, test := range []struct {
		command []string
		status  int
		want    string // the cause, then the cure
	}{
		{[]string{yoidpeer, "pipe"}, 2, "one argument.*yoid://host/name"},
		{[]string{yoidpeer, "pip"}, 2, "unknown command.*pipe"},
		{pipe("http://127.0.0.1/test"), 2, "http.*yoid://"},
		{pipe("yoid://127.0.0.1"), 2, "name.*yoid://"},
		{pipe("yoid://127.0.0.1:99999/test"), 2, "99999.*65535"},
		{pipe(g.url, "--secret", "hunter3"), 1, "secret.*check"},
		{pipe(g.url), 1, "secret.*check"},
		{pipe(g.url, "--listen", taken), 1, taken + ".*in use.*another"},
		{pipe(g.url, "--listen", "port"), 2, "--listen.*7400"},
		{pipe(g.url, "--serve"), 1, "--serve.*" + g.address + ".*in use"},
		{pipe("yoid://"+taken+"/test", "--join-timeout", "200ms"), 1, taken + ".*no answer.*UDP"},
		{pipe(g.url, "--send", "--receive"), 2, "exclude each other"},
		{pipe(g.url, "--raw", "--count", "1"), 2, "--count.*drop one"},
		{pipe(g.url, "--max-neighbors", "1"), 2, "--max-neighbors.*2"},
		{pipe(g.url, "--max-neighbors", "100000"), 2, "--max-neighbors.*1024"},
		{pipe(g.url, "--name", strings.Repeat("n", 300)), 2, "--name.*shorten"},
		{pipe(g.url, "--max-lanes", "0"), 2, "--max-lanes.*from 1 .* to 64"},
		{pipe(g.url, "--join-timeout", "30"), 2, "--join-timeout.*unit, such as 30s"},
		{pipe(g.url, "--stall-timeout", "1us"), 2, "--stall-timeout.*1ms"},
		{pipe(g.url, "--source", strings.Repeat("0", 64)), 2, "--source.*no peer.*yoidpeer id"},
		{pipe(g.url, "--send", "--source", strings.Repeat("1", 64)), 2, "only the --source may send.*--identity"},
		{[]string{yoidpeer, "send", g.url, "hi", "--listen", "127.0.0.1:0", "--source", strings.Repeat("1", 64)}, 2, "only the --source may send.*--identity"},
		{[]string{yoidpeer, "id"}, 2, "one argument.*file"},
		{[]string{yoidpeer, "id", ""}, 2, "one argument.*file"},
		{pipe(g.url, "--secret-file", "absent"), 2, "--secret-file.*absent"},
		{pipe(g.url, "--secret-file", save(t, "empty", "\r\n")), 2, "is empty.*put the secret"},
		{pipe(g.url, "--config", save(t, "c.yaml", "secert: hunter2")), 2, `secert.*did you mean "secret"`},
		{[]string{rendezvousd, "--listen", taken}, 1, taken + ".*in use.*another"},
		{[]string{rendezvousd, "extra"}, 2, "extra.*--help"},
	} {
		p := g.host.Start(test.command[0], test.command[1:]...)
		status, line := p.Wait(), p.Stderr()
		if status != test.status || strings.Count(line, "\n") != 1 || !regexp.MustCompile(test.want).MatchString(line) ||
			p.Stdout() != "" || strings.Contains(line, "hunter") {
			t.Errorf("%q: status %d, %q; want status %d and %q", test.command[1:], status, line, test.status, test.want)
		}
	}
}

func TestSecretFileSavedOnWindows(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.join("insider", nil, nil, "--receive", "--secret", "pw")
	g.join("utf-8", nil, nil, "--receive", "--secret-file", save(t, "secret", "\uFEFFpw\r\n"))
	g.join("utf-16", nil, nil, "--receive", "--secret-file", save(t, "secret", "\xff\xfep\x00w\x00\r\x00\n\x00"))

	// As cmd.exe saves `echo pw > secret`.
	spaced := g.start("spaced", nil, nil, "--secret-file", save(t, "secret", "pw \r\n"))
	wantStatus(t, spaced, "a member with a space after the secret", 1)
	spaced.WaitFor("ends with white space")

	// As some macOS programs save é.
	decomposed := g.start("decomposed", nil, nil, "--secret-file", save(t, "secret", "pe\u0301"))
	wantStatus(t, decomposed, "a member with another secret", 1)
	decomposed.WaitFor("accent")
}

func TestLateRendezvousIsWaitedFor(t *testing.T) {
	t.Parallel()
	socket := silentSocket(t)
	address := socket.LocalAddr().String()
	host := netlab.Local(t)
	peer := host.Start(yoidpeer, "pipe", "yoid://"+address+"/test", "--listen", "127.0.0.1:0")
	for range 4 { // it has been ignored more than once
		if _, err := socket.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
	}
	socket.Close()
	host.Start(rendezvousd, "--listen", address)
	peer.WaitFor("joined")
}

func TestHostileNameStaysText(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	member := g.join("\x1b[2J\nforged", nil, nil, "--receive")
	drawn := g.host.Run(yoidpeer, "tree", g.url, "--listen", "127.0.0.1:0")
	for _, text := range []string{drawn, member.Stderr()} {
		if !strings.Contains(text, `\x1b[2J\nforged`) || strings.Count(text, "\n") != 1 {
			t.Errorf("got %q", text)
		}
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	out := netlab.Local(t).Run(yoidpeer, "demo")
	if want := "delivered      42000 of 42000\nduplicated     0\nout of order   0\nlost           0\n"; !strings.Contains(out, want) {
		t.Errorf("got:\n%s", out)
	}
}
