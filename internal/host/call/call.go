// Package call carries requests to a rendezvous server, each signed with a group's key,
// and the replies. A peer calls from the socket that its links use.
package call

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/host/udpsocket"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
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

var callProtocol = quicsocket.Protocol{
	ALPN: fmt.Sprintf("yoid-rendezvous/%d", wire.Version),
	QUIC: &quic.Config{
		Versions:                       []quic.Version{quic.Version1},
		InitialPacketSize:              quicsocket.InitialPacketSize,
		DisablePathMTUDiscovery:        true,
		MaxIdleTimeout:                 2 * callTimeout,
		MaxIncomingStreams:             32,
		MaxIncomingUniStreams:          -1,
		InitialStreamReceiveWindow:     2 * maxReply,
		MaxStreamReceiveWindow:         2 * maxReply,
		InitialConnectionReceiveWindow: 128 << 10,
		MaxConnectionReceiveWindow:     128 << 10,
	},
	Admission: quicsocket.Admission{RetryAbove: 256, PerSource: 256, Total: 4096},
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

// Dial connects, in one round trip, to the address that answers first.
// If keys are pinned, it takes only a server that holds one of them.
func Dial(ctx context.Context, from quicsocket.Holder, addrs []netip.AddrPort, pinned ...[32]byte) (*Session, error) {
	return quicsocket.Race(ctx, quicsocket.Of(from), callProtocol, addrs, func(_ context.Context, conn *quic.Conn, _ int) (*Session, error) {
		if len(pinned) > 0 && !slices.Contains(pinned, quicsocket.PeerKey(conn)) {
			return nil, ErrWrongServer
		}
		bound, err := quicsocket.Binding(conn)
		return &Session{conn, bound}, err
	})
}

// Call sends a request of up to 4 KiB, signed with key, and returns the reply.
func (s *Session) Call(ctx context.Context, key *transport.GroupKey, request []byte) ([]byte, error) {
	if len(request) > maxRequest {
		return nil, fmt.Errorf("request of %d bytes, limit %d", len(request), maxRequest)
	}
	reply, err := s.exchange(ctx, key, request)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if err != nil {
		return nil, quicsocket.Explain(s.RemoteAddr(), err)
	}
	return reply, nil
}

func (s *Session) exchange(ctx context.Context, key *transport.GroupKey, request []byte) ([]byte, error) {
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
	signature := key.Sign(signedPart(s.bound, request))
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

func tokenProof(bound []byte, token string) [32]byte {
	return quicsocket.MAC(bound, "token", []byte(token))
}

// RemoteAddr returns the server's address.
func (s *Session) RemoteAddr() netip.AddrPort { return udpsocket.AddrPort(s.conn.RemoteAddr()) }

// RTT returns the smoothed round-trip time to the server.
func (s *Session) RTT() time.Duration { return s.conn.ConnectionStats().SmoothedRTT }

// Close ends the connection, and any calls in progress.
func (s *Session) Close() { quicsocket.CloseConn(s.conn, quicsocket.Graceful) }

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
