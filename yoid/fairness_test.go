package yoid_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

func TestGoroutinesTakeTurnsInSend(t *testing.T) {
	run(t, 10*time.Millisecond, func(w *world) {
		const large, count = 400_000, 8
		members := w.grow(2, lean)
		sender, reader := members[0], members[1]
		w.readers.Go(func() {
			for range count {
				_ = sender.Send(w.ctx, make([]byte, large))
			}
		})
		time.Sleep(time.Millisecond) // the first is under way
		w.readers.Go(func() { _ = sender.Send(w.ctx, []byte("urgent")) })
		for ahead := 0; len(w.receive(reader).Data) == large; ahead++ {
			if ahead == 1 {
				w.Fatal("a later call has overtaken one that waited")
			}
		}
	})
}

func TestLargeMessagesThatAreGivenUpCostNoOtherMessage(t *testing.T) {
	run(t, time.Millisecond, func(w *world) {
		// Together they announce more than a member sets aside for unfinished messages.
		const attempts = 65
		members, huge := w.grow(2, lean), make([]byte, yoid.MaxMessageSize)
		reader, steady, quitter := members[0], members[1], w.newMember(yoid.Config{})
		w.listen(reader)
		for i := range attempts {
			w.enter(quitter, lean)
			ctx, cancel := context.WithCancel(w.ctx)
			sent, want := make(chan error), yoid.ErrClosed
			go func() { sent <- quitter.Send(ctx, huge) }()
			if time.Sleep(3 * time.Millisecond); i%2 == 0 {
				cancel()
				synctest.Wait()
				want = context.Canceled
			}
			w.must(quitter.Leave(w.ctx))
			if err := <-sent; !errors.Is(err, want) {
				w.Errorf("Send returned %v, want %v", err, want)
			}
			cancel()
		}
		w.must(steady.send(w.ctx, 2, 150_000))
		w.wantAll(time.Second, []*member{reader, steady})
		if s := reader.Stats(); s.MessagesReceived != 2 || s.Gaps > 0 {
			w.Errorf("%d messages and %d gaps", s.MessagesReceived, s.Gaps)
		}
	})
}

func TestASendersStallTimeoutBoundsAPatientReader(t *testing.T) {
	run(t, 2*time.Millisecond, func(w *world) {
		hasty, patient := lean, lean
		hasty.StallTimeout, patient.StallTimeout = 3*time.Second, time.Hour
		sender, sleeper, reader := w.join(hasty), w.join(patient), w.join(lean)
		w.listen(reader)
		w.must(sender.send(w.ctx, 1, 8))
		w.readOne(sleeper)
		ctx, cancel := context.WithTimeout(w.ctx, 5*time.Second)
		defer cancel()
		began := time.Now()
		w.must(sender.send(ctx, 40, 17_000))
		if took := time.Since(began); took < hasty.StallTimeout {
			w.Errorf("the reader was left behind after only %v", took)
		}
		w.wantAll(time.Second, []*member{sender, reader})
	})
}

func TestAPeerThatJoinsAndClosesInALoopSlowsNobody(t *testing.T) {
	run(t, 2*time.Millisecond, func(w *world) {
		members := w.grow(2, lean)
		sender, reader := members[0], members[1]
		w.listen(reader)
		stop := w.stream(sender, 20*time.Millisecond, 12_000)
		for range 4 {
			visitor := w.join(lean)
			time.Sleep(100 * time.Millisecond)
			visitor.peer.Close()
			time.Sleep(600 * time.Millisecond)
		}
		stop()
		if held := sender.Stats().PushBack; held > 100*time.Millisecond {
			w.Errorf("the sender was held back for %v", held)
		}
		w.wantAll(time.Second, members)
	})
}

func TestHistoryFillsRetention(t *testing.T) {
	for name, size := range map[string]int{"1 KiB": 1 << 10, "5 kB": 5000, "33 kB": 33_000, "70 kB": 70_000, "1 MiB": 1 << 20} {
		t.Run(name, func(t *testing.T) {
			run(t, lan, func(w *world) {
				cfg := yoid.GroupConfig{RetainBytes: max(1<<20, 11*size), History: true}
				sender := w.join(cfg)
				w.must(sender.send(w.ctx, cfg.RetainBytes/size+3, size))
				time.Sleep(time.Second) // or what has expired may have been owed to the newcomer
				late := w.join(cfg)
				first := w.receive(late).Seq
				if held := int(sender.count()-first+1) * size; held < cfg.RetainBytes*9/10 {
					w.Errorf("the history has %d bytes of %d", held, cfg.RetainBytes)
				}
			})
		})
	}
}

func TestAPublisherPaysNothingForThoseBeforeIt(t *testing.T) {
	run(t, lan, func(w *world) {
		w.join(lean)
		var costs []int
		for range 24 {
			conn := &countingConn{PacketConn: w.NewHost().Conn()}
			peer, err := yoid.NewPeer(yoid.Config{Conn: conn})
			w.must(err)
			publisher, err := peer.Publisher(w.ctx, groupURL, lean)
			w.must(err)
			w.must(errors.Join(publisher.Send(w.ctx, []byte("reading")), publisher.Close(), peer.Close()))
			costs = append(costs, int(conn.read.Load()))
		}
		// The least of a few, since the lengths of handshakes vary.
		if early, late := slices.Min(costs[:4]), slices.Min(costs[len(costs)-4:]); late > early+300 {
			w.Errorf("the first publishers received %d bytes each, and the last %d", early, late)
		}
	})
}

type countingConn struct {
	net.PacketConn
	read atomic.Int64
}

func (c *countingConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(b)
	c.read.Add(int64(n))
	return n, from, err
}
