package dashboard

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

type failedGroup struct{ slowGroup }

var errSocket = errors.New("the socket has failed")

func (*failedGroup) Err() error { return errSocket }

func TestAFailureShowsInBothChecks(t *testing.T) {
	peer, server := New("prog", "v1"), New("prog", "v1")
	peer.AddGroup("a", nil).Joined(yoid.ID{1}, &slowGroup{})
	peer.AddGroup("b", nil).Joined(yoid.ID{1}, &failedGroup{})
	server.AddRendezvous(func() Rendezvous { return Rendezvous{} })
	server.AddCheck(func() error { return errSocket })
	for _, b := range []*Board{peer, server} {
		for _, route := range []string{"/healthz", "/readyz"} {
			if got := ask(b.Handler(http.NotFoundHandler()), "GET", route); got.Code != http.StatusServiceUnavailable || !strings.Contains(got.Body.String(), errSocket.Error()) {
				t.Errorf("%s gives %d %q", route, got.Code, got.Body)
			}
		}
	}
}

// pipes is a listener in memory, which counts its open connections.
type pipes struct {
	net.Listener
	backlog chan net.Conn
	open    atomic.Int32
}

type countedPipe struct {
	net.Conn
	uncount func()
}

func (c countedPipe) Close() error { c.uncount(); return c.Conn.Close() }

func (p *pipes) Close() error { close(p.backlog); return nil }

func (p *pipes) Accept() (net.Conn, error) {
	conn, ok := <-p.backlog
	if !ok {
		return nil, net.ErrClosed
	}
	p.open.Add(1)
	return countedPipe{conn, sync.OnceFunc(func() { p.open.Add(-1) })}, nil
}

func (p *pipes) dial() net.Conn {
	near, far := net.Pipe()
	p.backlog <- far
	return near
}

func TestNoClientStarvesAHealthCheck(t *testing.T) {
	const clients = 3 * maxConnections
	for name, request := range map[string]string{
		"silent":        "",
		"half a header": "GET /status HTTP/1.1\r\nHo",
		"no body":       "GET /status HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n",
		"never reading": "GET /status HTTP/1.1\r\nHost: x\r\n\r\n",
	} {
		synctest.Test(t, func(t *testing.T) {
			network := &pipes{backlog: make(chan net.Conn, 2*clients+1)}
			server := &http.Server{Handler: New("prog", "v1").Handler(http.NotFoundHandler())}
			go func() { _ = server.Serve(Limit(network)) }()
			defer server.Close()
			crowd := func() {
				for range clients {
					conn := network.dial()
					t.Cleanup(func() { conn.Close() })
					go func() { _, _ = io.WriteString(conn, request) }()
				}
			}
			crowd()
			check := network.dial()
			crowd()
			_ = check.SetDeadline(time.Now().Add(time.Second))
			_, _ = io.WriteString(check, "GET /healthz HTTP/1.0\r\n\r\n")
			if answer, err := io.ReadAll(check); !strings.HasSuffix(string(answer), "ok\n") {
				t.Errorf("%s: got %q and %v", name, answer, err)
			}
			if time.Sleep(time.Minute); network.open.Load() > maxConnections {
				t.Errorf("%s: %d connections are open", name, network.open.Load())
			}
		})
	}
}

func TestCostlyRequestsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handler := New("prog", "v1").Handler(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-t.Context().Done() }))
		for range maxConnections {
			go ask(handler, "GET", "/metrics")
		}
		synctest.Wait()
		if metrics, health := ask(handler, "GET", "/metrics").Code, ask(handler, "GET", "/healthz").Code; metrics != http.StatusServiceUnavailable || health != http.StatusOK {
			t.Errorf("/metrics gives %d, and /healthz %d", metrics, health)
		}
	})
}
