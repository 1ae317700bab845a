// Package quicsocket runs QUIC on one UDP socket under one identity. It is what the
// links of package transport share with the calls to a rendezvous: mutual TLS, the
// race of a dial, the limits on strangers, and the packets that pass beside QUIC.
package quicsocket

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/handoff"
	"github.com/yoidnet/overlay/internal/host/udpsocket"
)

// InitialPacketSize fits a 1280-byte MTU under either IP version.
const InitialPacketSize = 1200

// ErrClosed is the error of a dial on a closed socket.
var ErrClosed = fmt.Errorf("transport: %w", net.ErrClosed)

// Config is part of transport.Config, which says what the fields mean.
type Config struct {
	Listen string
	Conn   net.PacketConn
	Key    ed25519.PrivateKey
	DSCP   int
	Logger *slog.Logger
}

// Protocol is what differs between links and rendezvous calls.
type Protocol struct {
	ALPN      string
	QUIC      *quic.Config
	Admission Admission
}

// Socket accepts connections of one protocol, and dials those of any. Close ends all
// of them, and every goroutine. It is safe for concurrent use.
type Socket struct {
	UDP *udpsocket.Socket

	log      *slog.Logger
	public   [32]byte
	cert     tls.Certificate
	quic     *quic.Transport
	listener *quic.Listener
	packets  chan packet
	gauges   sync.Map // from the tag of each Gauge in progress to its channel of echoes

	ctx      context.Context // ends when Close begins
	cancel   context.CancelFunc
	workers  sync.WaitGroup
	close    func() error // runs once
	closeLog func()

	mu    sync.Mutex              // also orders workers.Add before Close's Wait
	conns map[*quic.Conn]struct{} // nil once Close has begun
}

// Listen opens a socket, on which connections wait for Serve.
func Listen(cfg Config, proto Protocol) (*Socket, error) {
	key, cert, err := newIdentity(cfg.Key)
	if err != nil {
		return nil, err
	}
	s := &Socket{
		public:  [32]byte(key[ed25519.SeedSize:]),
		cert:    cert,
		packets: make(chan packet, maxQueuedPackets),
		conns:   make(map[*quic.Conn]struct{}),
	}
	s.log, s.closeLog = handoff.Logger(cfg.Logger)
	s.UDP, err = udpsocket.Open(udpsocket.Config{Listen: cfg.Listen, Conn: cfg.Conn, DSCP: cfg.DSCP}, s.log, s.divert)
	if err != nil {
		return nil, err
	}
	// A peer that restarts with its key and address can reset its old connections.
	resetKey := quic.StatelessResetKey(MAC(key.Seed(), "stateless reset", []byte(s.UDP.LocalAddr().String())))
	gate := newGate(proto.Admission)
	s.quic = &quic.Transport{
		Conn:                s.UDP.Conn(),
		ConnectionIDLength:  6, // 4 bytes would collide among thousands of connections
		StatelessResetKey:   &resetKey,
		VerifySourceAddress: gate.busy,
		ConnContext:         gate.admit,
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.close = sync.OnceValue(s.shut)
	s.listener, err = s.quic.Listen(s.tlsConfig(proto), proto.QUIC)
	if err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("cannot run QUIC on %v: %w", s.UDP.LocalAddr(), err)
	}
	return s, nil
}

// Serve starts to give each connection to serve, on a goroutine of its own, and each
// sealed packet to sealed, if that is not nil. A packet is valid during the call.
func (s *Socket) Serve(serve func(*quic.Conn), sealed func(from netip.AddrPort, packet []byte)) {
	s.Go(func() { s.deliverPackets(sealed) })
	s.Go(func() {
		for {
			conn, err := s.listener.Accept(s.ctx)
			if err != nil {
				if s.ctx.Err() == nil { // quic-go has given up, perhaps for a reason of its own
					s.UDP.Fail(err)
				}
				return
			}
			if s.track(conn) {
				s.workers.Go(func() { serve(conn) })
			}
		}
	})
}

// PublicKey returns the identity that the other ends see.
func (s *Socket) PublicKey() [32]byte { return s.public }

// Logger returns Config.Logger behind a queue, so that it may be used under any
// lock. It is silent after Close.
func (s *Socket) Logger() *slog.Logger { return s.log }

// Context ends when Close begins.
func (s *Socket) Context() context.Context { return s.ctx }

// Close ends every connection as Abrupt, and waits for the goroutines of Serve and Go.
func (s *Socket) Close() error {
	defer s.closeLog()
	return s.close()
}

func (s *Socket) shut() (err error) {
	s.mu.Lock()
	s.cancel()
	conns := s.conns
	s.conns = nil
	s.mu.Unlock()
	s.UDP.AwaitClosing(func() {
		for conn := range conns {
			s.workers.Go(func() { CloseConn(conn, Abrupt) })
		}
		s.workers.Wait()
		err = s.UDP.Close(s.quic)
	})
	return err
}

// Go runs f in a goroutine that Close waits for, unless Close has begun.
func (s *Socket) Go(f func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.workers.Go(f)
	return true
}

// track lets Close say goodbye on conn. If Close has begun, it does so itself.
func (s *Socket) track(conn *quic.Conn) bool {
	s.mu.Lock()
	open := s.conns != nil
	if open {
		s.conns[conn] = struct{}{}
	}
	s.mu.Unlock()
	if !open {
		CloseConn(conn, Abrupt)
		return false
	}
	context.AfterFunc(conn.Context(), func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, conn)
	})
	return true
}
