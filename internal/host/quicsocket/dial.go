package quicsocket

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/udpsocket"
	"github.com/yoidnet/overlay/internal/wire"
)

const (
	maxDialAddrs = 16
	// A busy endpoint refuses; it is asked again after pauses that double.
	firstBusyPause = 50 * time.Millisecond
	lastBusyPause  = 1600 * time.Millisecond
	// noApplicationProtocol is TLS's alert 120 as a QUIC error.
	noApplicationProtocol = 0x100 + 120
)

// ErrTryAgain, from a Race's finish, asks for a new connection to the same address.
var ErrTryAgain = errors.New("try again")

// Race shakes hands with all addresses side by side, runs finish on each
// connection, and returns the first result. Every other connection is closed.
func Race[T any](ctx context.Context, s *Socket, proto Protocol, addrs []netip.AddrPort, finish func(ctx context.Context, conn *quic.Conn, try int) (T, error)) (T, error) {
	type outcome struct {
		value T
		err   error
	}
	var none T
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.ctx, func() { cancel(ErrClosed) })()

	outcomes := make(chan outcome) // unbuffered, so that a connection always has an owner
	attempt := func(addr netip.AddrPort) {
		var o outcome
		var conn *quic.Conn
		err := ErrTryAgain
		for try := 0; errors.Is(err, ErrTryAgain); try++ {
			if conn != nil {
				CloseConn(conn, Abrupt)
			}
			err = whileBusy(ctx, func() (err error) {
				if conn, err = s.handshake(ctx, proto, addr); err == nil {
					o.value, err = finish(ctx, conn, try)
				}
				return err
			})
		}
		if err != nil {
			o.err = Explain(addr, err)
		}
		select {
		case outcomes <- o:
			if err == nil {
				return
			}
		case <-ctx.Done():
		}
		if conn != nil {
			CloseConn(conn, Abrupt)
		}
	}

	var tried []netip.AddrPort
	for _, addr := range addrs {
		if addr = udpsocket.Unmap(addr); s.UDP.CanReach(addr) && !slices.Contains(tried, addr) && len(tried) < maxDialAddrs {
			tried = append(tried, addr)
			if !s.Go(func() { attempt(addr) }) {
				return none, ErrClosed
			}
		}
	}
	if len(tried) == 0 {
		return none, fmt.Errorf("none of the addresses %v can be reached from a socket bound to %v", addrs, s.UDP.LocalAddr())
	}
	var first error // the first says the most: silence comes last
	for range tried {
		select {
		case o := <-outcomes:
			if o.err == nil {
				return o.value, nil
			}
			if first == nil {
				first = o.err
			}
		case <-ctx.Done():
			return none, context.Cause(ctx)
		}
	}
	return none, first
}

// whileBusy repeats try for as long as it is refused, up to a limit. The refusal
// may follow the handshake: quic-go does that when its accept queue is full.
func whileBusy(ctx context.Context, try func() error) error {
	for pause := firstBusyPause; ; pause *= 2 {
		err := try()
		if !hasCode(err, quic.ConnectionRefused) || pause > lastBusyPause {
			return err
		}
		select {
		case <-time.After(pause/2 + rand.N(pause)):
		case <-ctx.Done():
			return err
		}
	}
}

func (s *Socket) handshake(ctx context.Context, proto Protocol, addr netip.AddrPort) (*quic.Conn, error) {
	conn, err := s.quic.Dial(ctx, s.UDP.UDPAddr(addr), s.tlsConfig(proto), proto.QUIC)
	if err != nil {
		return nil, err
	}
	if !s.track(conn) {
		return nil, ErrClosed
	}
	// Another host's private address may be ours too, and would win the race.
	if bytes.Equal(conn.ConnectionState().TLS.PeerCertificates[0].Raw, s.cert.Certificate[0]) {
		CloseConn(conn, Abrupt)
		return nil, errors.New("that is this peer's own address")
	}
	return conn, nil
}

func hasCode(err error, code quic.TransportErrorCode) bool {
	failure, ok := errors.AsType[*quic.TransportError](err)
	return ok && failure.ErrorCode == code
}

// Explain says in a user's terms why an address failed.
func Explain(addr netip.AddrPort, err error) error { return &dialError{addr, err} }

type dialError struct {
	addr netip.AddrPort
	err  error
}

func (d *dialError) Unwrap() error { return d.err }

func (d *dialError) Error() string {
	_, silent := errors.AsType[*quic.IdleTimeoutError](d.err)
	switch {
	case silent:
		return fmt.Sprintf("no answer from %v: check that it runs and that UDP gets through", d.addr)
	case hasCode(d.err, noApplicationProtocol):
		return fmt.Sprintf("%v is another kind of program, or does not speak version %d of the protocol: check the port and the versions", d.addr, wire.Version)
	case hasCode(d.err, quic.ConnectionRefused):
		return fmt.Sprintf("%v is too busy for another connection: try again later", d.addr)
	}
	return fmt.Sprintf("%v: %s", d.addr, Printable(d.err))
}

// Printable escapes an error's text, part of which the other end may have chosen.
func Printable(err error) string {
	quoted := fmt.Sprintf("%.200q", err)
	return quoted[1 : len(quoted)-1]
}
