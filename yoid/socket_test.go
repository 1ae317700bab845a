package yoid_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.opentelemetry.io/otel/trace"
	tracenoop "go.opentelemetry.io/otel/trace/noop"

	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

// ailingConn is a caller's socket with faults.
type ailingConn struct {
	net.PacketConn
	readsFail, writesBlock, writesExpired atomic.Bool
	onWrite                               atomic.Pointer[func()]
}

func (c *ailingConn) ReadFrom(b []byte) (int, net.Addr, error) {
	if c.readsFail.Load() {
		return 0, nil, syscall.ENOBUFS
	}
	return c.PacketConn.ReadFrom(b)
}

func (c *ailingConn) WriteTo(b []byte, to net.Addr) (int, error) {
	if f := c.onWrite.Load(); f != nil {
		(*f)()
	}
	for ; c.writesBlock.Load(); time.Sleep(100 * time.Millisecond) {
		if c.writesExpired.Load() {
			return 0, os.ErrDeadlineExceeded
		}
	}
	return c.PacketConn.WriteTo(b, to)
}

func (c *ailingConn) SetWriteDeadline(t time.Time) error {
	c.writesExpired.Store(!t.IsZero())
	return nil
}

func (w *world) ailingMember() (*member, *ailingConn) {
	conn := &ailingConn{PacketConn: w.NewHost().Conn()}
	peer, err := yoid.NewPeer(yoid.Config{Conn: conn})
	w.must(err)
	w.Cleanup(func() { peer.Close() })
	return &member{peer: peer, id: peer.ID()}, conn
}

func TestPassingReadErrorsLoseNothing(t *testing.T) {
	run(t, lan, func(w *world) {
		other := w.join(yoid.GroupConfig{})
		m, conn := w.ailingMember()
		w.listen(other, w.enter(m, yoid.GroupConfig{}))
		for range 5 {
			conn.readsFail.Store(true)
			w.must(errors.Join(other.send(w.ctx, 3, 100), m.send(w.ctx, 3, 100)))
			time.Sleep(2 * time.Second)
			conn.readsFail.Store(false)
			w.wantAll(10*time.Second, []*member{m, other})
		}
		w.must(m.Err())
	})
}

func TestALastingSocketErrorReachesEveryCall(t *testing.T) {
	for _, cause := range []error{net.ErrClosed, syscall.ENOBUFS} {
		t.Run(cause.Error(), func(t *testing.T) {
			run(t, lan, func(w *world) {
				other := w.join(yoid.GroupConfig{})
				_, err := other.peer.Join(w.ctx, groupURL+"2", yoid.GroupConfig{})
				w.must(err)
				m, conn := w.ailingMember()
				w.enter(m, yoid.GroupConfig{})
				publisher, err := m.peer.Publisher(w.ctx, groupURL+"2", yoid.GroupConfig{})
				w.must(err)
				subscription, err := m.Subscribe("c")
				w.must(err)
				waiting := map[string]func() error{
					"Join":                 func() error { _, err := m.peer.Join(w.ctx, groupURL+"3", yoid.GroupConfig{}); return err },
					"Receive":              func() error { _, err := m.Receive(w.ctx); return err },
					"Subscription.Receive": func() error { _, err := subscription.Receive(w.ctx); return err },
					"Flush":                func() error { return errors.Join(m.Send(w.ctx, nil), m.Flush(w.ctx)) },
					"Publisher.Send":       func() error { return publisher.Send(w.ctx, nil) },
					"Presence": func() (err error) {
						for _, err = range m.Presence(w.ctx) {
						}
						return err
					},
				}
				want := func(name string, err error) {
					if !errors.Is(err, cause) || !errors.Is(err, yoid.ErrClosed) {
						w.Errorf("%s returned %v", name, err)
					}
				}
				conn.writesBlock.Store(true) // so that no call is answered
				conn.readsFail.Store(errors.Is(cause, syscall.ENOBUFS))
				var calls sync.WaitGroup
				for name, call := range waiting {
					calls.Go(func() { want("a waiting "+name, call()) })
				}
				if time.Sleep(time.Second); errors.Is(cause, net.ErrClosed) {
					conn.Close()
				}
				calls.Wait()
				for name, call := range waiting {
					want(name, call())
				}
				_, err = m.Members(w.ctx)
				want("Members", err)
				want("SendDatagram", m.SendDatagram("c", nil))
				want("SendDatagramTo", m.SendDatagramTo(w.ctx, []yoid.ID{other.id}, "c", nil))
				want("Leave", m.Leave(w.ctx))
				want("Err", m.Err())
			})
		})
	}
}

func TestOnlyAFailedSocketShowsInErr(t *testing.T) {
	run(t, lan, func(w *world) {
		m, conn := w.ailingMember()
		w.must(w.enter(m, yoid.GroupConfig{}).Leave(w.ctx))
		w.must(errors.Join(m.peer.Close(), conn.Close(), m.Err()))

		conn = &ailingConn{PacketConn: w.NewHost().Conn()}
		conn.readsFail.Store(true)
		server, err := rendezvous.Listen(rendezvous.Config{Conn: conn})
		w.must(err)
		defer server.Close()
		time.Sleep(4 * time.Second)
		w.must(server.Err())
		if time.Sleep(2 * time.Second); !errors.Is(server.Err(), syscall.ENOBUFS) {
			w.Errorf("the server's error is %v", server.Err())
		}
	})
}

func TestAConnMayCallBackAndBlock(t *testing.T) {
	run(t, lan, func(w *world) {
		m, conn := w.ailingMember()
		w.enter(m, yoid.GroupConfig{})
		conn.onWrite.Store(new(func() { m.Stats() }))
		w.join(yoid.GroupConfig{}) // whose probe is answered within a step
		conn.writesBlock.Store(true)
		w.must(m.send(w.ctx, 10, 1000))
		ctx, cancel := context.WithTimeout(w.ctx, time.Second)
		defer cancel()
		start := time.Now()
		err := m.Leave(ctx)
		if m.peer.Close(); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) > 5*time.Second || conn.writesExpired.Load() {
			w.Errorf("Leave returned %v, and Close after %v", err, time.Since(start))
		}
	})
}

// meddler is a log handler and a tracer provider that calls a function.
type meddler struct {
	tracenoop.TracerProvider
	meddle func()
}

func (m meddler) Enabled(context.Context, slog.Level) bool  { m.meddle(); return true }
func (m meddler) Handle(context.Context, slog.Record) error { m.meddle(); return nil }
func (m meddler) WithAttrs([]slog.Attr) slog.Handler        { m.meddle(); return m }
func (m meddler) WithGroup(string) slog.Handler             { return m }

func (m meddler) Tracer(string, ...trace.TracerOption) trace.Tracer {
	return meddlingTracer{meddle: m.meddle}
}

type meddlingTracer struct {
	tracenoop.Tracer
	meddle func()
}

func (t meddlingTracer) Start(ctx context.Context, name string, options ...trace.SpanStartOption) (context.Context, trace.Span) {
	if name == "yoid.repair" {
		t.meddle()
	}
	return t.Tracer.Start(ctx, name, options...)
}

func TestBlockedHandlersAndProvidersStallNothing(t *testing.T) {
	run(t, lan, func(w *world) {
		release := make(chan struct{})
		defer close(release)
		blocked := meddler{meddle: func() { <-release }}
		root := w.join(yoid.GroupConfig{})
		m := w.enter(w.newMember(yoid.Config{Logger: slog.New(blocked), TracerProvider: blocked}), yoid.GroupConfig{})
		other := w.join(yoid.GroupConfig{})
		w.listen(m, other)
		w.kill(root)
		w.must(m.send(w.ctx, 10, 100))
		w.wantAll(30*time.Second, []*member{m, other})
		start := time.Now()
		if w.must(errors.Join(m.Leave(w.ctx), m.peer.Close())); time.Since(start) > 10*time.Second {
			w.Errorf("leaving and closing took %v", time.Since(start))
		}
	})
}

func TestHandlersAndProvidersMayCloseTheirPeer(t *testing.T) {
	for name, configure := range map[string]func(meddler) yoid.Config{
		"handler":  func(m meddler) yoid.Config { return yoid.Config{Logger: slog.New(m)} },
		"provider": func(m meddler) yoid.Config { return yoid.Config{TracerProvider: m} },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, lan, func(w *world) {
				var victim atomic.Pointer[member]
				closed := make(chan error)
				root := w.join(yoid.GroupConfig{})
				victim.Store(w.enter(w.newMember(configure(meddler{meddle: func() {
					if m := victim.Swap(nil); m != nil {
						m.Stats()
						closed <- m.peer.Close()
					}
				}})), yoid.GroupConfig{}))
				w.kill(root)
				w.must(<-closed)
			})
		})
	}
}
