package yoid_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/yoid"
)

func TestChannelsAreLimited(t *testing.T) {
	run(t, lan, func(w *world) {
		m := w.join(yoid.GroupConfig{})
		first := w.subscribe(m, "first")
		for i := 1; i < datagram.MaxChannels; i++ {
			if _, err := m.Subscribe(fmt.Sprint(i)); err != nil {
				w.Fatal(err)
			}
		}
		if _, err := m.Subscribe("more"); err == nil || !strings.Contains(err.Error(), "close some") {
			w.Errorf("one more: %v", err)
		}
		w.must(first.Close())
		w.subscribe(m, "more")
	})
}
