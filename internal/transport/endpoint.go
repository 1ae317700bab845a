// Package transport connects peers by QUIC, over one UDP socket each.
//
// A peer is an ed25519 key, and every connection is mutual TLS 1.3. An
// [Endpoint] opens a [Port] for each group that it is in; through it go
// [Link]s, whose ends have proven the group's key to each other, and single
// sealed packets. The same socket carries calls to rendezvous servers. The
// package knows nothing of trees.
package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/handoff"
)

// Config describes an endpoint. The zero value works.
type Config struct {
	// Listen is a UDP address. The default is any interface and any port.
	Listen string
	// Conn replaces Listen with the caller's socket, which the caller closes.
	Conn net.PacketConn
	// Key is the peer's identity. Nil makes a new one.
	Key ed25519.PrivateKey
	// DSCP marks all packets, if it is not zero.
	DSCP int
	// Logger is told why connections are refused, and of the socket's errors. Nil is silent.
	Logger *slog.Logger
}

const (
	// initialPacketSize fits a 1280-byte MTU under either IP version.
	initialPacketSize = 1200
	// proofTimeout bounds the exchange that follows a TLS handshake.
	proofTimeout = 5 * time.Second
)

var errClosed = fmt.Errorf("transport: %w", net.ErrClosed)

// Endpoint is a peer's socket and identity. It is safe for concurrent use.
type Endpoint struct {
	log      *slog.Logger
	public   [32]byte
	cert     tls.Certificate
	socket   *socket
	quic     *quic.Transport
	packets  chan packet
	closeLog func()

	ctx       context.Context // ends when Close begins
	cancel    context.CancelFunc
	workers   sync.WaitGroup
	closeOnce sync.Once
	closeErr  error

	mu       sync.Mutex // also orders workers.Add before Close's Wait
	ports    map[groupTag]*Port
	conns    map[*quic.Conn]struct{}
	gauges   map[gaugeTag]chan<- byte
	watching bool // the host's addresses
}

// Listen opens a peer's endpoint.
func Listen(cfg Config) (*Endpoint, error) {
	return listen(cfg, linkProtocol, (*Endpoint).acceptLink)
}

// protocol is what differs between links and rendezvous calls.
type protocol struct {
	alpn      string
	quic      *quic.Config
	admission admission
}

func listen(cfg Config, proto protocol, serve func(*Endpoint, *quic.Conn)) (*Endpoint, error) {
	key, cert, err := newIdentity(cfg.Key)
	if err != nil {
		return nil, err
	}
	e := &Endpoint{
		public:  [32]byte(key[ed25519.SeedSize:]),
		cert:    cert,
		packets: make(chan packet, maxQueuedPackets),
		ports:   make(map[groupTag]*Port),
		conns:   make(map[*quic.Conn]struct{}),
		gauges:  make(map[gaugeTag]chan<- byte),
	}
	e.log, e.closeLog = handoff.Logger(cfg.Logger)
	if e.socket, err = openSocket(cfg, e.log, e.divert); err != nil {
		return nil, err
	}
	// A peer that restarts with its key and address can reset its old connections.
	resetKey := quic.StatelessResetKey(mac(key.Seed(), "stateless reset", []byte(e.socket.local.String())))
	gate := newGate(proto.admission)
	e.quic = &quic.Transport{
		Conn:                e.socket.conn,
		ConnectionIDLength:  6, // 4 bytes would collide among thousands of connections
		StatelessResetKey:   &resetKey,
		VerifySourceAddress: gate.busy,
		ConnContext:         gate.admit,
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	listener, err := e.quic.Listen(e.tlsConfig(proto), proto.quic)
	if err != nil {
		_ = e.Close()
		return nil, fmt.Errorf("cannot run QUIC on %v: %w", e.socket.local, err)
	}
	e.workers.Go(e.deliverPackets)
	e.workers.Go(func() {
		for {
			conn, err := listener.Accept(e.ctx)
			if err != nil {
				if e.ctx.Err() == nil { // quic-go has given up, perhaps for a reason of its own
					_ = e.socket.health.fail(err)
				}
				return
			}
			if e.track(conn) {
				e.workers.Go(func() { serve(e, conn) })
			}
		}
	})
	return e, nil
}

// PublicKey returns the identity that other peers see.
func (e *Endpoint) PublicKey() [32]byte { return e.public }

// LocalAddr returns the address that the socket is bound to.
func (e *Endpoint) LocalAddr() netip.AddrPort { return e.socket.local }

// Logger returns Config.Logger behind a queue, so that it may be used under any
// lock. It is silent after Close.
func (e *Endpoint) Logger() *slog.Logger { return e.log }

// Working returns a context that ends when the socket has failed for good, with
// Err as its cause. It does so before any connection ends for that reason.
func (e *Endpoint) Working() context.Context { return e.socket.health.working }

// Err returns why the socket has failed for good, or nil.
func (e *Endpoint) Err() error { return context.Cause(e.Working()) }

// AwaitClosing runs wait, which waits for connections to close. They cannot while
// a write to the socket blocks, so after a second writes fail until wait returns.
func (e *Endpoint) AwaitClosing(wait func()) { e.socket.breaker.during(wait) }

// Close ends every connection as Abrupt and waits for handlers to return.
func (e *Endpoint) Close() error {
	e.closeOnce.Do(func() { e.AwaitClosing(e.close) })
	e.closeLog()
	return e.closeErr
}

func (e *Endpoint) close() {
	e.mu.Lock()
	e.cancel()
	conns := e.conns
	e.conns = nil
	e.mu.Unlock()
	for conn := range conns {
		e.workers.Go(func() { closeConn(conn, Abrupt) })
	}
	e.workers.Wait()
	e.socket.health.stop()
	_ = e.quic.Close() // fails only on a socket that quic-go opened itself
	e.closeErr = e.socket.release()
}

// spawn runs f in a goroutine that Close waits for, unless Close has begun.
func (e *Endpoint) spawn(f func()) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil {
		return false
	}
	e.workers.Go(f)
	return true
}

// track lets Close say goodbye on conn. If Close has begun, it does so itself.
func (e *Endpoint) track(conn *quic.Conn) bool {
	e.mu.Lock()
	open := e.conns != nil
	if open {
		e.conns[conn] = struct{}{}
	}
	e.mu.Unlock()
	if !open {
		closeConn(conn, Abrupt)
		return false
	}
	context.AfterFunc(conn.Context(), func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		delete(e.conns, conn)
	})
	return true
}
