package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

func TestACopyIsWholeOrAbsent(t *testing.T) {
	content := make([]byte, 5*blockSize+17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	for _, want := range []error{nil, errSenderGone} {
		synctest.Test(t, func(t *testing.T) {
			network, dir := yoidtest.New(t, yoidtest.Conditions{Delay: 5 * time.Millisecond}), t.TempDir()
			join := func(host *yoidtest.Host) *yoid.Group {
				group, err := host.NewPeer(yoid.Config{}).Join(t.Context(), network.URL("files"), yoid.GroupConfig{})
				if err != nil {
					t.Fatal(err)
				}
				return group
			}
			original, source := filepath.Join(dir, "original"), network.NewHost()
			if err := os.WriteFile(original, content, 0o600); err != nil {
				t.Fatal(err)
			}
			source.SetRate(10_000_000, 0)
			sender := join(source)
			go func() { _ = send(t.Context(), sender, original, 3, func(_, _ int64) {}) }()

			var receivers sync.WaitGroup
			for i := range 3 {
				time.Sleep(time.Second)
				group, path := join(network.NewHost()), filepath.Join(dir, fmt.Sprint(i))
				receivers.Go(func() {
					err := receive(t.Context(), group, path, func(done, total int64) {
						if want != nil && done > total/3 {
							network.Isolate(source)
						}
					})
					if got, _ := os.ReadFile(path); !errors.Is(err, want) || bytes.Equal(got, content) != (want == nil) {
						t.Errorf("got %d bytes and error %v, want %v", len(got), err, want)
					}
				})
			}
			receivers.Wait()
		})
	}
}

func TestTwoSendersAreNotMixed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, dir := yoidtest.New(t, yoidtest.Conditions{Delay: 5 * time.Millisecond}), t.TempDir()
		join := func() *yoid.Group {
			host := network.NewHost()
			host.SetRate(10_000_000, 0)
			group, err := host.NewPeer(yoid.Config{}).Join(t.Context(), network.URL("files"), yoid.GroupConfig{})
			if err != nil {
				t.Fatal(err)
			}
			return group
		}
		const size = 4 * blockSize
		receiver, quiet := join(), func(_, _ int64) {}
		for _, letter := range []string{"a", "b"} {
			sender, path := join(), filepath.Join(dir, letter)
			if err := os.WriteFile(path, bytes.Repeat([]byte(letter), size), 0o600); err != nil {
				t.Fatal(err)
			}
			go func() { _ = send(t.Context(), sender, path, 2, quiet) }()
		}
		path := filepath.Join(dir, "copy")
		err := receive(t.Context(), receiver, path, quiet)
		if got, _ := os.ReadFile(path); err != nil || len(got) != size || bytes.Count(got, got[:1]) != size {
			t.Errorf("got %d bytes, %d of them from a, and error %v", len(got), bytes.Count(got, []byte("a")), err)
		}
	})
}
