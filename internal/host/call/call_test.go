package call

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/transport"
)

// echoServer answers with the caller's group and request, and counts its calls.
func echoServer(w world) (*quicsocket.Socket, chan Request) {
	calls := make(chan Request, 100)
	server := must(Listen(transport.Config{Conn: w.socket("192.0.2.100:7400")}, func(r Request) []byte {
		calls <- r
		return slices.Concat(r.Group[:], r.Body)
	}))
	w.Cleanup(func() { server.Close() })
	return server, calls
}

func signed(public, signer *transport.GroupKey, bound []byte, body string) []byte {
	key := public.Public()
	return slices.Concat(key[:], signer.Sign(signedPart(bound, []byte(body))), []byte(body))
}

func TestCallsOfSeveralGroupsShareASession(t *testing.T) {
	simulate(t, func(w world) {
		server, calls := echoServer(w)
		a, start := w.peer("192.0.2.1:1"), time.Now()
		session := must(Dial(w.Context(), a, at(server)))
		for _, key := range []*transport.GroupKey{groupKey, otherKey} {
			public := key.Public()
			reply, err := session.Call(w.Context(), key, []byte("hello"))
			if err != nil || !bytes.Equal(reply, append(public[:], "hello"...)) || (<-calls).From != a.LocalAddr() {
				w.Fatalf("reply %q, %v", reply, err)
			}
		}
		w.wantWithin(start, 3*roundTrip)
		_, err := session.Call(w.Context(), groupKey, make([]byte, maxRequest))
		w.check(err)
		_, err = session.Call(w.Context(), groupKey, make([]byte, maxRequest+1))
		w.wantError(err, "limit 4096")

		start = time.Now()
		<-session.conn.Context().Done()
		w.wantWithin(start, callTimeout) // the server hangs up on an idle caller
	})
}

func TestForgedCallsEndTheirConnection(t *testing.T) {
	simulate(t, func(w world) {
		server, calls := echoServer(w)
		a := w.peer("192.0.2.1:1")
		earlier := must(Dial(w.Context(), a, at(server)))
		for name, forge := range map[string]func(bound []byte) []byte{
			"another's key": func(bound []byte) []byte { return signed(groupKey, otherKey, bound, "x") },
			"replayed":      func([]byte) []byte { return signed(groupKey, groupKey, earlier.bound, "x") },
			"altered":       func(bound []byte) []byte { return append(signed(groupKey, groupKey, bound, "x"), 'y') },
			"short":         func([]byte) []byte { return []byte("x") },
			"huge":          func(bound []byte) []byte { return signed(groupKey, groupKey, bound, string(make([]byte, 1<<20))) },
		} {
			session, start := must(Dial(w.Context(), a, at(server))), time.Now()
			stream := must(session.conn.OpenStream())
			_ = writeLast(stream, forge(session.bound))
			if _, err := io.ReadAll(stream); quicsocket.CodeOf(err) != quicsocket.Malformed || len(calls) != 0 {
				w.Errorf("%s: %v, and %d calls answered", name, err, len(calls))
			}
			w.wantWithin(start, 2*roundTrip)
		}
	})
}

func TestAbandonedCallSparesTheSession(t *testing.T) {
	simulate(t, func(w world) {
		server, _ := echoServer(w)
		session := must(Dial(w.Context(), w.peer("192.0.2.1:1"), at(server)))
		ctx, cancel := context.WithTimeout(w.Context(), oneWay/2)
		defer cancel()
		if _, err := session.Call(ctx, groupKey, nil); !errors.Is(err, context.DeadlineExceeded) {
			w.Fatal(err)
		}
		time.Sleep(time.Second)
		_, err := session.Call(w.Context(), groupKey, nil)
		w.check(err)
	})
}

func TestPinnedKeyAndTokenProof(t *testing.T) {
	simulate(t, func(w world) {
		server, calls := echoServer(w)
		a := w.peer("192.0.2.1:1")
		if _, err := Dial(w.Context(), a, at(server), a.PublicKey()); !errors.Is(err, ErrWrongServer) {
			w.Fatalf("wrong pin: %v", err)
		}
		earlier := must(Dial(w.Context(), a, at(server)))
		session := must(Dial(w.Context(), a, at(server), a.PublicKey(), server.PublicKey()))
		must(session.Call(w.Context(), groupKey, nil))
		call := <-calls
		if !call.ProvesToken(session.TokenProof("t"), "t") || call.ProvesToken(session.TokenProof("u"), "t") || call.ProvesToken(earlier.TokenProof("t"), "t") {
			w.Fatal("a token's proof must hold for that token and connection only")
		}
	})
}

func TestCallRateIsLimitedPerSource(t *testing.T) {
	simulate(t, func(w world) {
		for source, want := range map[string]time.Duration{"192.0.2.1": 2 * time.Second, "127.0.0.1": 0, "::1": 0} {
			limits, start := newCallLimits(), time.Now()
			for range callBurst + 2*callsPerSecond {
				w.check(limits.wait(w.Context(), netip.MustParseAddr(source)))
			}
			if took := time.Since(start).Round(10 * time.Millisecond); took != want {
				w.Errorf("calls from %s took %v, want %v", source, took, want)
			}
		}
	})
}

func FuzzVerifyCall(f *testing.F) {
	bound := []byte("bound")
	f.Add(signed(groupKey, groupKey, bound, "body"))
	f.Fuzz(func(t *testing.T, call []byte) {
		if r, err := verifyCall(call, bound); err == nil && r.Group == groupKey.Public() && string(r.Body) != "body" {
			t.Fatalf("forged %q", r.Body)
		}
	})
}

func TestAPeerIsNamedAsAnotherKindOfProgram(t *testing.T) {
	simulate(t, func(w world) {
		start := time.Now()
		_, err := Dial(w.Context(), w.peer("192.0.2.1:1"), at(quicsocket.Of(w.peer("192.0.2.3:1"))))
		w.wantError(err, "192.0.2.3:1 is another kind of program")
		w.wantWithin(start, roundTrip)
	})
}
