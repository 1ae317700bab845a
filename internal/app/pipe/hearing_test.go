package pipe

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

// fickleGroup has a neighbour only while it is told to, and never gets a Flush through.
type fickleGroup struct {
	scriptedGroup
	connected atomic.Bool
	stats     yoid.Stats
}

func (g *fickleGroup) Connected() bool             { return g.connected.Load() }
func (g *fickleGroup) Stats() yoid.Stats           { return g.stats }
func (g *fickleGroup) Flush(context.Context) error { return yoid.ErrCutOff }

func TestAnEndlessInputIsWarnedOncePerSpellAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var warnings atomic.Int32
		g := new(fickleGroup)
		heard := &hearing{group: g}
		go heard.watch(t.Context(), func() { warnings.Add(1) })
		for i, spell := range []struct {
			input string
			alone time.Duration
			want  int32
		}{{"", time.Minute, 0}, {"in a repair", 3 * time.Second, 0}, {"lost", time.Minute, 1}, {"lost again", time.Minute, 2}} {
			g.connected.Store(false)
			_, _ = heard.reader(strings.NewReader(spell.input)).Read(make([]byte, 16))
			time.Sleep(spell.alone)
			g.connected.Store(true)
			time.Sleep(time.Second)
			if got := warnings.Load(); got != spell.want {
				t.Errorf("%d warnings after spell %d, want %d", got, i, spell.want)
			}
		}
	})
}

func TestAStopIsALossIfWhatWasSentCannotGetOut(t *testing.T) {
	for sent := range uint64(2) {
		p := &Pipe{group: &fickleGroup{stats: yoid.Stats{MessagesSent: sent}}}
		if err := p.Confirm(t.Context()); (err != nil) != (sent > 0) {
			t.Errorf("with %d messages sent: %v", sent, err)
		}
	}
}
