package locator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

const (
	// linger keeps a connection for the calls that tend to follow one another.
	linger = time.Second
	// replyTimeout bounds a call on a new connection.
	replyTimeout = 5 * time.Second
	// staleTimeout, plus some round trips, bounds a call on an older one, whose
	// server may have died or restarted since.
	staleTimeout = time.Second
)

var (
	errClosed  = fmt.Errorf("rendezvous client: %w", net.ErrClosed)
	errNoReply = errors.New("no reply in time: check the server and the network")
)

// Client calls rendezvous servers. It is safe for concurrent use.
type Client struct {
	socket  *quicsocket.Socket
	lookup  func(ctx context.Context, network, host string) ([]netip.Addr, error)
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu    sync.Mutex
	lines map[string]*line // by list of servers and keys
	hosts map[string]*hostLookup
}

// line is a connection that calls share, from its dial on.
type line struct {
	servers string
	hangUp  context.CancelFunc
	ready   chan struct{} // closed once session or err is set
	session *call.Session
	err     error
	used    atomic.Bool // by a call, after which its server may have died

	// Under Client.mu.
	users int
	idle  *time.Timer
}

// NewClient returns a client that calls from a peer's endpoint or a server's socket.
func NewClient(from quicsocket.Holder) *Client {
	c := &Client{socket: quicsocket.Of(from), lookup: net.DefaultResolver.LookupNetIP, lines: make(map[string]*line), hosts: make(map[string]*hostLookup)}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// Close ends all calls and connections. It leaves the socket open.
func (c *Client) Close() {
	c.mu.Lock()
	c.cancel()
	for _, l := range c.lines {
		l.stopIdle()
	}
	clear(c.lines)
	c.mu.Unlock()
	c.workers.Wait()
}

// spawn runs f in a goroutine that Close waits for, unless Close has begun.
func (c *Client) spawn(f func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() == nil {
		c.workers.Go(f)
	}
	return c.ctx.Err() == nil
}

// Call sends req to whichever of u's servers answers first. That takes two round
// trips, or one after a recent call. Silent servers fail it in about 5 s.
// A member needs all of its servers and keys, and so calls through a [Listing].
func (c *Client) Call(ctx context.Context, u URL, key *transport.GroupKey, req *wire.Register) (*wire.Roster, error) {
	roster, _, err := c.call(ctx, u, key, req)
	return roster, err
}

// call also returns the session, which may be closed by now, if there was a reply.
func (c *Client) call(ctx context.Context, u URL, key *transport.GroupKey, req *wire.Register) (roster *wire.Roster, session *call.Session, err error) {
	if err := checkName(u.Name); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrBadURL, err)
	}
	sent := *req
	if req.Knock != nil {
		sent.Knock, sent.Sealed = nil, key.Seal(wire.EncodePacket(req.Knock))
	}
	for _, token := range Spellings(u.Token) {
		var reply []byte
		reply, session, err = c.exchange(ctx, u, key, func(s *call.Session) []byte {
			if token != "" {
				sent.Token = s.TokenProof(token)
			}
			return EncodeRequest(u.Name, &sent)
		})
		if err == nil {
			roster, err = DecodeReply(reply)
		}
		if !errors.Is(err, ErrToken) {
			break
		}
	}
	if err != nil {
		return nil, session, err
	}
	Localize(roster, session.RemoteAddr().Addr())
	return roster, session, nil
}

// Forward is Call for a server that asks another of its cluster.
func (c *Client) Forward(ctx context.Context, u URL, key *transport.GroupKey, request []byte) ([]byte, error) {
	reply, _, err := c.exchange(ctx, u, key, func(*call.Session) []byte { return request })
	return reply, err
}

func (c *Client) exchange(ctx context.Context, u URL, key *transport.GroupKey, request func(*call.Session) []byte) ([]byte, *call.Session, error) {
	for retried := false; ; retried = true {
		l, reused, err := c.acquire(u)
		if err != nil {
			return nil, nil, err
		}
		mayRetry := reused && !retried // every operation is safe to repeat
		reply, err := l.call(ctx, key, request, mayRetry)
		l.used.Store(true)
		c.release(l, err != nil)
		if err == nil {
			return reply, l.session, nil
		}
		if !mayRetry || c.ctx.Err() != nil || ctx.Err() != nil {
			return nil, nil, c.explain(ctx, err)
		}
	}
}

// explain replaces an error that only follows from the end of the client or of ctx.
func (c *Client) explain(ctx context.Context, err error) error {
	switch {
	case err == nil:
	case c.ctx.Err() != nil:
		return errClosed
	case ctx.Err() != nil:
		return fmt.Errorf("no answer yet: check that the server runs and that UDP gets through (%w)", ctx.Err())
	}
	return err
}

// connect waits for a line to u's servers, which lingers for the call that follows.
func (c *Client) connect(ctx context.Context, u URL) error {
	l, _, err := c.acquire(u)
	if err == nil {
		err = l.await(ctx)
		c.release(l, err != nil)
	}
	return c.explain(ctx, err)
}

// connected reports whether the line to u's servers has completed its handshake.
func (c *Client) connected(u URL) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.lines[lineName(u)]; l != nil {
		select {
		case <-l.ready:
			return l.err == nil
		default:
		}
	}
	return false
}

func lineName(u URL) string { return strings.Join(u.Servers, ",") + u.query() }

func (l *line) await(ctx context.Context) error {
	select {
	case <-l.ready:
		return l.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *line) call(ctx context.Context, key *transport.GroupKey, request func(*call.Session) []byte, mayBeStale bool) ([]byte, error) {
	if err := l.await(ctx); err != nil {
		return nil, err
	}
	timeout := replyTimeout
	if mayBeStale {
		timeout = staleTimeout + 4*l.session.RTT()
	}
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, errNoReply)
	defer cancel()
	return l.session.Call(ctx, key, request(l.session))
}

// acquire returns the line to the servers, and whether it has carried a call.
func (c *Client) acquire(u URL) (l *line, reused bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return nil, false, errClosed
	}
	list := lineName(u)
	if l = c.lines[list]; l == nil {
		ctx, hangUp := context.WithCancel(c.ctx)
		l = &line{servers: list, hangUp: hangUp, ready: make(chan struct{})}
		c.lines[list] = l
		c.workers.Go(func() { c.run(ctx, l, u) })
	}
	l.users++
	l.stopIdle()
	return l, l.used.Load(), nil
}

// release ends a use of l. A line that failed takes no new calls, but serves
// those in progress.
func (c *Client) release(l *line, failed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if failed && c.lines[l.servers] == l {
		delete(c.lines, l.servers)
	}
	if l.users--; l.users > 0 {
		return
	}
	if c.lines[l.servers] != l {
		l.hangUp()
		return
	}
	var idle *time.Timer
	idle = time.AfterFunc(linger, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if l.idle == idle {
			delete(c.lines, l.servers)
			l.hangUp()
		}
	})
	l.idle = idle
}

func (l *line) stopIdle() {
	if l.idle != nil {
		l.idle.Stop()
		l.idle = nil
	}
}

// run connects l and keeps it until ctx ends. Each server is resolved and
// dialled on its own, so that a slow name holds up no other.
func (c *Client) run(ctx context.Context, l *line, u URL) {
	dialling, stopDialling := context.WithCancel(ctx)
	defer stopDialling()
	var connected atomic.Bool
	var dials sync.WaitGroup
	errs := make([]error, len(u.Servers))
	for i, server := range u.Servers {
		dials.Go(func() {
			var session *call.Session
			if session, errs[i] = c.dial(dialling, server, u.Keys); errs[i] != nil {
				return
			}
			defer session.Close()
			if connected.CompareAndSwap(false, true) {
				stopDialling()
				l.session = session
				close(l.ready)
				<-ctx.Done()
			}
		})
	}
	dials.Wait()
	if l.session == nil {
		l.err = cmp.Or(cmp.Or(errs...), errNoServer)
		close(l.ready)
	}
}

func (c *Client) dial(ctx context.Context, server string, keys [][32]byte) (*call.Session, error) {
	addrs, err := c.resolve(ctx, server)
	if err != nil {
		return nil, err
	}
	return call.Dial(ctx, c.socket, addrs, keys...)
}
