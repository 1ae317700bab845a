package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/hmac"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/wire"
)

// A call has a stream to itself. The caller writes the public half of a group
// key, its signature and the request, and ends its side; the reply ends the other.
const (
	callHeader = ed25519.PublicKeySize + ed25519.SignatureSize
	maxRequest = 4 << 10
	maxReply   = 8 << 10
	// callTimeout is how long a server waits for a call, and for its end.
	callTimeout = 5 * time.Second
)

var callProtocol = protocol{
	alpn: fmt.Sprintf("yoid-rendezvous/%d", wire.Version),
	quic: &quic.Config{
		Versions:                       []quic.Version{quic.Version1},
		InitialPacketSize:              initialPacketSize,
		DisablePathMTUDiscovery:        true,
		MaxIdleTimeout:                 2 * callTimeout,
		MaxIncomingStreams:             32,
		MaxIncomingUniStreams:          -1,
		InitialStreamReceiveWindow:     2 * maxReply,
		MaxStreamReceiveWindow:         2 * maxReply,
		InitialConnectionReceiveWindow: 128 << 10,
		MaxConnectionReceiveWindow:     128 << 10,
	},
	admission: admission{retryAbove: 256, perSource: 256, total: 4096},
}

func signedPart(bound, request []byte) []byte {
	return slices.Concat([]byte("yoid call\x00"), bound, request)
}

// Session is a connection to a rendezvous server, for the calls of any number of
// groups. It is safe for concurrent use.
type Session struct {
	conn  *quic.Conn
	bound []byte
}

// ErrWrongServer is matched when a server has none of the pinned keys.
var ErrWrongServer = errors.New("the server's key is not the one in the URL: check the URL against the key that the server logs at its start")

// DialRendezvous connects, in one round trip, to the address that answers first.
// If keys are pinned, it takes only a server that holds one of them.
func (e *Endpoint) DialRendezvous(ctx context.Context, addrs []netip.AddrPort, pinned ...[32]byte) (*Session, error) {
	return race(ctx, e, callProtocol, addrs, func(_ context.Context, conn *quic.Conn, _ int) (*Session, error) {
		if len(pinned) > 0 && !slices.Contains(pinned, peerKey(conn)) {
			return nil, ErrWrongServer
		}
		bound, err := binding(conn)
		return &Session{conn, bound}, err
	})
}

// Call sends a request of up to 4 KiB, signed with key, and returns the reply.
func (s *Session) Call(ctx context.Context, key *GroupKey, request []byte) ([]byte, error) {
	if len(request) > maxRequest {
		return nil, fmt.Errorf("request of %d bytes, limit %d", len(request), maxRequest)
	}
	reply, err := s.exchange(ctx, key, request)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if err != nil {
		return nil, &dialError{s.RemoteAddr(), err}
	}
	return reply, nil
}

func (s *Session) exchange(ctx context.Context, key *GroupKey, request []byte) ([]byte, error) {
	stream, err := s.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	abort := func() {
		stream.CancelRead(0)
		stream.CancelWrite(0)
	}
	defer abort() // by then the server has read the request, or never will
	defer context.AfterFunc(ctx, abort)()
	public := key.Public()
	signature := ed25519.Sign(key.signer, signedPart(s.bound, request))
	if err := writeLast(stream, slices.Concat(public[:], signature, request)); err != nil {
		return nil, err
	}
	return readAll(stream, maxReply)
}

// TokenProof returns a value that shows knowledge of token without giving it
// away, and is worthless on any other connection.
func (s *Session) TokenProof(token string) []byte {
	proof := tokenProof(s.bound, token)
	return proof[:]
}

func tokenProof(bound []byte, token string) [32]byte { return mac(bound, "token", []byte(token)) }

// RemoteAddr returns the server's address.
func (s *Session) RemoteAddr() netip.AddrPort { return addrPort(s.conn.RemoteAddr()) }

// RTT returns the smoothed round-trip time to the server.
func (s *Session) RTT() time.Duration { return s.conn.ConnectionStats().SmoothedRTT }

// Close ends the connection, and any calls in progress.
func (s *Session) Close() { closeConn(s.conn, Graceful) }

// Request is a call whose signature a server has checked.
type Request struct {
	From   netip.AddrPort
	Group  [32]byte // the public half of the key that the caller holds
	Body   []byte
	bound  []byte
	caller *caller
}

// caller is a connection to a server.
type caller struct {
	conn    *quic.Conn
	bound   []byte
	trusted atomic.Bool
}

// Trust lifts the limits on strangers from the caller's connection.
func (r Request) Trust() {
	if !r.caller.trusted.Swap(true) {
		vouchFor(r.caller.conn)
	}
}

// ProvesToken reports whether proof is the caller's [Session.TokenProof] of token.
func (r Request) ProvesToken(proof []byte, token string) bool {
	want := tokenProof(r.bound, token)
	return hmac.Equal(proof, want[:])
}

// ListenRendezvous opens a server's endpoint, which accepts calls and no links.
// answer runs concurrently, and returns replies of up to 8 KiB.
func ListenRendezvous(cfg Config, answer func(Request) []byte) (*Endpoint, error) {
	limits := newCallLimits()
	return listen(cfg, callProtocol, func(e *Endpoint, conn *quic.Conn) {
		var calls sync.WaitGroup
		defer calls.Wait()
		defer closeConn(conn, Abrupt)
		bound, err := binding(conn)
		if err != nil {
			return
		}
		from := &caller{conn: conn, bound: bound}
		for {
			stream, err := from.nextCall(e.ctx, limits)
			if err != nil {
				return
			}
			calls.Go(func() {
				err := from.serveCall(stream, answer)
				if _, abandoned := errors.AsType[*quic.StreamError](err); abandoned {
					stream.CancelRead(0)
					stream.CancelWrite(0)
				} else if err != nil {
					e.log.Debug("call refused", "from", conn.RemoteAddr(), "error", printable(err))
					closeConn(conn, Malformed)
				}
			})
		}
	})
}

// nextCall waits for a call, and then until its source may make one.
func (c *caller) nextCall(ctx context.Context, limits *callLimits) (*quic.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	stream, err := c.conn.AcceptStream(ctx)
	if err != nil || c.trusted.Load() {
		return stream, err
	}
	return stream, limits.wait(ctx, addrPort(c.conn.RemoteAddr()).Addr())
}

func (c *caller) serveCall(stream *quic.Stream, answer func(Request) []byte) error {
	_ = stream.SetDeadline(time.Now().Add(callTimeout)) // always nil
	call, err := readAll(stream, callHeader+maxRequest)
	if err != nil {
		return err
	}
	request, err := verifyCall(call, c.bound)
	if err != nil {
		return err
	}
	request.From, request.caller = addrPort(c.conn.RemoteAddr()), c
	return writeLast(stream, answer(request))
}

func verifyCall(call, bound []byte) (Request, error) {
	if len(call) < callHeader {
		return Request{}, errors.New("call cut short")
	}
	public, signature, body := call[:ed25519.PublicKeySize], call[ed25519.PublicKeySize:callHeader], call[callHeader:]
	if !ed25519.Verify(public, signedPart(bound, body), signature) {
		return Request{}, errors.New("call not signed with the group's key")
	}
	return Request{Group: [32]byte(public), Body: body, bound: bound}, nil
}

// writeLast writes b and ends the stream.
func writeLast(stream *quic.Stream, b []byte) error {
	if _, err := stream.Write(b); err != nil {
		return err
	}
	_ = stream.Close() // fails only if the other end has just stopped reading
	return nil
}

func readAll(r io.Reader, limit int) ([]byte, error) {
	b, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if len(b) > limit {
		return nil, fmt.Errorf("message longer than %d bytes", limit)
	}
	return b, err
}
