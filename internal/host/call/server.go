package call

import (
	"context"
	"crypto/ed25519"
	"crypto/hmac"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/host/udpsocket"
	"github.com/yoidnet/overlay/transport"
)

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
		quicsocket.VouchFor(r.caller.conn)
	}
}

// ProvesToken reports whether proof is the caller's [Session.TokenProof] of token.
func (r Request) ProvesToken(proof []byte, token string) bool {
	want := tokenProof(r.bound, token)
	return hmac.Equal(proof, want[:])
}

// Listen opens a server's socket, which accepts calls and no links.
// answer runs concurrently, and returns replies of up to 8 KiB.
func Listen(cfg transport.Config, answer func(Request) []byte) (*quicsocket.Socket, error) {
	socket, err := quicsocket.Listen(quicsocket.Config{Listen: cfg.Listen, Conn: cfg.Conn, Key: cfg.Key, DSCP: cfg.DSCP, Logger: cfg.Logger}, callProtocol)
	if err != nil {
		return nil, err
	}
	s := &server{socket, newCallLimits(), answer}
	socket.Serve(s.serve, nil)
	return socket, nil
}

type server struct {
	socket *quicsocket.Socket
	limits *callLimits
	answer func(Request) []byte
}

func (s *server) serve(conn *quic.Conn) {
	var calls sync.WaitGroup
	defer calls.Wait()
	defer quicsocket.CloseConn(conn, quicsocket.Abrupt)
	bound, err := quicsocket.Binding(conn)
	if err != nil {
		return
	}
	from := &caller{conn: conn, bound: bound}
	for {
		stream, err := from.nextCall(s.socket.Context(), s.limits)
		if err != nil {
			return
		}
		calls.Go(func() {
			err := from.serveCall(stream, s.answer)
			if _, abandoned := errors.AsType[*quic.StreamError](err); abandoned {
				stream.CancelRead(0)
				stream.CancelWrite(0)
			} else if err != nil {
				s.socket.Logger().Debug("call refused", "from", conn.RemoteAddr(), "error", quicsocket.Printable(err))
				quicsocket.CloseConn(conn, quicsocket.Malformed)
			}
		})
	}
}

// nextCall waits for a call, and then until its source may make one.
func (c *caller) nextCall(ctx context.Context, limits *callLimits) (*quic.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	stream, err := c.conn.AcceptStream(ctx)
	if err != nil || c.trusted.Load() {
		return stream, err
	}
	return stream, limits.wait(ctx, udpsocket.AddrPort(c.conn.RemoteAddr()).Addr())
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
	request.From, request.caller = udpsocket.AddrPort(c.conn.RemoteAddr()), c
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
