package yoid_test

import (
	"bytes"
	"crypto/ed25519"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
	"github.com/yoidnet/overlay/yoid"
)

type warnings struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (w *warnings) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(line)
}

func (w *warnings) ofCopies() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Count(w.text.String(), "copy of this peer's key")
}

func TestCopiesOfAKeyAreToldAndKeepTheirStreamsApart(t *testing.T) {
	run(t, lan, func(w *world) {
		_, key, _ := ed25519.GenerateKey(nil)
		chain := yoid.GroupConfig{MaxNeighbors: 2}
		withKey := func() (*member, *warnings) {
			log := new(warnings)
			m := w.newMember(yoid.Config{Key: key, Logger: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn}))})
			return w.enter(m, chain), log
		}
		listener := w.grow(4, chain)[0]
		crashed, _ := withKey()
		w.kill(crashed)
		first, firstLog := withKey()
		if time.Sleep(10 * time.Second); firstLog.ofCopies() > 0 {
			w.Fatal("a restart was taken for a copy")
		}
		second, secondLog := withKey()
		if time.Sleep(time.Second); firstLog.ofCopies() != 1 || secondLog.ofCopies() != 1 {
			w.Errorf("told %d and %d times, want once each", firstLog.ofCopies(), secondLog.ofCopies())
		}

		for _, text := range []string{"1", "2"} {
			w.must(first.Send(w.ctx, []byte("a"+text)))
			w.must(second.Send(w.ctx, []byte("b"+text)))
		}
		for m, want := range map[*member][]string{listener: {"a1", "a2", "b1", "b2"}, first: {"b1", "b2"}, second: {"a1", "a2"}} {
			var got []string
			for range want {
				got = append(got, string(w.receive(m).Data))
			}
			slices.SortStableFunc(got, func(a, b string) int { return int(a[0]) - int(b[0]) })
			if !slices.Equal(got, want) {
				w.Errorf("got %v, want %v", got, want)
			}
		}
	})
}

// A claim crosses every link of the tree, and a new key can have no copy.
func TestOnlyAGivenKeyIsClaimed(t *testing.T) {
	run(t, lan, func(w *world) {
		w.join(yoid.GroupConfig{})
		link := newRogue(w).attach()
		time.Sleep(100 * time.Millisecond)
		w.join(yoid.GroupConfig{})
		_, key, _ := ed25519.GenerateKey(nil)
		given := w.enter(w.newMember(yoid.Config{Key: key}), yoid.GroupConfig{})
		defer time.AfterFunc(time.Second, func() { link.Close(transport.Graceful) }).Stop()
		for frames := wire.NewDecoder(link.Control(), 512); ; {
			f, err := frames.Next()
			w.must(err)
			if claim, ok := f.(*wire.Claim); ok {
				if yoid.ID(claim.Origin.ID) != given.id {
					w.Error("a new key was claimed")
				}
				return
			}
		}
	})
}
