//go:build linux

package pipe_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

func TestSendNeedsAMember(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	early := g.command("send", "anyone?")
	wantStatus(t, early, "a send to an empty group", 1)
	receiver := g.join("receiver", nil, nil, "--receive", "--count", "1")
	wantStatus(t, g.command("send", "the build is done"), "the send", 0)
	if receiver.Wait(); receiver.Stdout() != "the build is done\n" || strings.Count(early.Stderr(), "\n") != 1 {
		t.Errorf("the receiver got %q; the early sender said %q", receiver.Stdout(), early.Stderr())
	}
}

func TestOnlyTheSourceSends(t *testing.T) {
	t.Parallel()
	g, identity := newGroup(t), filepath.Join(t.TempDir(), "radio.pem")
	source := "--source=" + strings.TrimSpace(g.host.Run(yoidpeer, "id", identity))
	listener := g.join("listener", nil, nil, source, "--receive", "--count", "1")
	for flag, want := range map[string]string{source: "join-ok", "--signed": "secret-wrong"} {
		doctor := g.command("doctor", flag)
		doctor.WaitFor(want)
		doctor.Wait()
	}
	pirate := g.start("pirate", strings.NewReader("forged\n"), nil, source, "--send")
	wantStatus(t, pirate, "the pirate", 2)
	wantStatus(t, g.start("radio", strings.NewReader("news\n"), nil, source, "--send", "--identity", identity), "the source", 0)
	if listener.Wait(); listener.Stdout() != "news\n" || !strings.Contains(pirate.Stderr(), "source") {
		t.Errorf("the listener got %q; the pirate said %q", listener.Stdout(), pirate.Stderr())
	}
}

func TestHistoryStartsWithWhatIsRetained(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	witness, sender := g.join("witness", nil, nil, "--receive"), g.join("sender", nil, nil, "--send")
	write(t, sender, "old\n")
	witness.WaitFor("old")
	plain := g.join("plain", nil, nil, "--receive", "--count", "1")
	historian := g.join("historian", nil, nil, "--receive", "--count", "2", "--history")
	write(t, sender, "new\n")
	wantStatus(t, plain, "the plain receiver", 0)
	wantStatus(t, historian, "the receiver with history", 0)
	if plain.Stdout() != "new\n" || historian.Stdout() != "old\nnew\n" {
		t.Errorf("got %q, and with --history %q", plain.Stdout(), historian.Stdout())
	}
}

func TestChatExample(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	ada, bob := g.host.Start(chat, g.url, "ada"), g.host.Start(chat, g.url, "bob")
	ada.WaitFor("joined")
	bob.WaitFor("joined")
	write(t, ada, "/who\nbye\x1b\n")
	ada.Stdin.Close()
	wantStatus(t, ada, "ada", 0)
	ada.WaitFor("* bob\n")
	bob.WaitFor("ada: bye\n")
}

func TestEachCommandHasExamplesAndCompletion(t *testing.T) {
	t.Parallel()
	host := netlab.Local(t)
	for line := range strings.Lines(host.Run(yoidpeer, "__complete", "")) {
		if name, _, listed := strings.Cut(line, "\t"); listed && name != "help" && name != "completion" {
			if help := host.Run(yoidpeer, name, "--help"); !strings.Contains(help, "Examples:\n") {
				t.Errorf("%s has no example", name)
			}
		}
	}
	for _, program := range []string{yoidpeer, rendezvousd} {
		if flags := host.Run(program, "__complete", "--ht"); !strings.HasPrefix(flags, "--http\t") {
			t.Errorf("%s completes --ht as %q", filepath.Base(program), flags)
		}
	}
}
