//go:build linux

package release_test

import (
	"slices"
	"testing"

	"github.com/yoidnet/overlay/yoid"
)

// The pipes are the ends of a chain of four, in an open group.
func TestARawStreamCrossesVersions(t *testing.T) {
	eachVersion(t, "sender", func(t *testing.T, v *version) {
		w := newWorld(t)
		c := newChain(w, w.rendezvous(v.other())+"copy", yoid.GroupConfig{})
		c.found(v.other())
		c.grow(2)
		pipe := func(s seat, flags ...string) *daemon {
			return s.host.daemon("yoidpeer", append([]string{"pipe", c.url, "--raw", "--listen", s.address.String(), "--name", s.name}, flags...)...)
		}
		head, tail := c.beside(c.members[0]), c.beside(c.members[1])
		sender, receiver := pipe(head, "--send", "--wait=3"), pipe(tail, "--receive")
		c.awaitShape(c.members[0], slices.Concat([]string{head.name}, c.names(), []string{tail.name}))
		stream := noise(12 << 20)
		go func() {
			_, _ = sender.Stdin.Write(stream) // the statuses say more
			sender.Stdin.Close()
		}()
		if sent, received := sender.Wait(), receiver.Wait(); sent != 0 || received != 0 || receiver.Stdout() != string(stream) {
			t.Errorf("the statuses are %d and %d; the output has %d bytes of %d, and must equal the input", sent, received, len(receiver.Stdout()), len(stream))
		}
	})
}
