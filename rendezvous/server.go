// Package rendezvous is the server that introduces the members of a group to
// each other. It carries none of their messages, cannot read or join their
// groups, and keeps nothing that they do not renew: groups outlive it.
package rendezvous

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

// Config describes a server. The zero value works.
type Config struct {
	// Listen is a UDP address. The default is port 7400 on every interface.
	Listen string
	// Conn replaces Listen with the caller's socket, which the caller closes.
	// By default the server opens its own.
	Conn net.PacketConn
	// Key is the identity that a URL can pin. The default is a new one.
	Key ed25519.PrivateKey
	// Token admits only peers that know it, and is never sent. The default admits all.
	Token string
	// Cluster makes the server one of several that share the groups. The default
	// is a single server.
	Cluster ClusterConfig
	// Logger is told of servers that come and go and, at debug level, of new
	// groups and refusals. Its handler runs on a goroutine of its own, so it may
	// block or call the server. The default is silence.
	Logger *slog.Logger
}

// Server is a running rendezvous server. It is safe for concurrent use.
type Server struct {
	token   string
	started time.Time

	ready   chan struct{} // closed once the fields below it are set
	socket  *quicsocket.Socket
	log     *slog.Logger // safe under any lock, unlike Config.Logger
	cluster *cluster     // nil for a single server

	requests, denied, full, badToken, malformed, forwarded atomic.Uint64

	mu    sync.Mutex
	table *registry.Table
}

// Listen starts a server.
func Listen(cfg Config) (*Server, error) { return listen(cfg, startGossip) }

func listen(cfg Config, findSiblings discovery) (*Server, error) {
	if cfg.Listen == "" && cfg.Conn == nil {
		cfg.Listen = fmt.Sprintf(":%d", locator.DefaultPort)
	}
	if err := cfg.Cluster.check(); err != nil {
		return nil, err
	}
	s := &Server{token: cfg.Token, started: time.Now(), ready: make(chan struct{}), table: registry.New(rand.Uint64())}
	var err error
	s.socket, err = call.Listen(transport.Config{Listen: cfg.Listen, Conn: cfg.Conn, Key: cfg.Key, Logger: cfg.Logger}, s.answer)
	if err != nil {
		return nil, err
	}
	s.log = s.socket.Logger()
	if cfg.Cluster.Listen != "" {
		s.cluster, err = newCluster(s, cfg.Cluster, findSiblings)
	}
	if close(s.ready); err != nil {
		_ = s.socket.Close()
		return nil, err
	}
	return s, nil
}

// Addr returns the address that the server is bound to, as a *net.UDPAddr.
func (s *Server) Addr() net.Addr { return net.UDPAddrFromAddrPort(s.socket.UDP.LocalAddr()) }

// Key returns what follows ?key= in a URL that pins this server.
func (s *Server) Key() string { return fmt.Sprintf("%x", s.socket.PublicKey()) }

// Err returns nil unless the server's socket has failed for good. Such a server
// answers nobody: close it, and start another.
func (s *Server) Err() error { return s.socket.UDP.Err() }

// Close stops the server, and may be called again. Running groups go on without it.
// In a cluster it takes 1 to 4 seconds.
func (s *Server) Close() error {
	if s.cluster != nil {
		s.cluster.close()
	}
	return s.socket.Close()
}

// Stats is a snapshot of a server. The counts run from its start.
type Stats struct {
	// Groups counts those held here. In a cluster two servers hold each.
	Groups int
	// Requests counts the calls of peers. The next four count those refused: for a
	// wrong secret, for want of room, for a wrong token, and as unreadable.
	Requests, Denied, Full, BadToken, Malformed uint64
	// Forwarded counts the calls made to other servers of the cluster.
	Forwarded uint64
	// Cluster lists the live servers, this one included, by their cluster address.
	// It is empty for a single server.
	Cluster []string
}

// Stats returns a snapshot.
func (s *Server) Stats() Stats {
	stats := Stats{
		Requests: s.requests.Load(), Denied: s.denied.Load(), Full: s.full.Load(),
		BadToken: s.badToken.Load(), Malformed: s.malformed.Load(), Forwarded: s.forwarded.Load(),
	}
	if s.cluster != nil {
		stats.Cluster = s.cluster.ring.names()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	stats.Groups = s.table.Groups(time.Since(s.started))
	return stats
}

// query is a peer's request, once it has been let in.
type query struct {
	group registry.Group
	req   *wire.Register
	from  registry.Caller
}

func (s *Server) answer(request call.Request) []byte {
	<-s.ready
	if s.cluster != nil && s.cluster.admits(request.Group) {
		request.Trust()
		return s.cluster.answerSibling(request.Body)
	}
	s.requests.Add(1)
	var roster *wire.Roster
	q, err := s.admit(request)
	switch {
	case err != nil:
	case s.cluster != nil:
		roster, err = s.cluster.route(q)
	default:
		roster, err = s.handle(q)
	}
	if err != nil {
		s.countRefusal(err)
		s.log.Debug("request refused", "group", q.group.Name, "from", request.From, "error", err)
		return locator.EncodeReply(nil, err)
	}
	if roster.Found {
		s.log.Debug("group founded", "group", q.group.Name, "from", request.From)
	}
	roster.Seen = &request.From
	return locator.EncodeReply(roster, nil)
}

func (s *Server) admit(request call.Request) (query, error) {
	name, req, err := locator.DecodeRequest(request.Body)
	q := query{registry.Group{Name: name, Key: request.Group}, req, registry.Caller{Addr: request.From}}
	if err != nil {
		return q, err
	}
	if s.token != "" && !request.ProvesToken(req.Token, s.token) {
		return q, locator.ErrToken
	}
	locator.Localize(req, request.From.Addr())
	if req.Token = nil; !req.Advertised {
		req.Self = req.Self.SeenAt(request.From)
	}
	return q, nil
}

func (s *Server) countRefusal(err error) {
	switch {
	case errors.Is(err, registry.ErrDenied):
		s.denied.Add(1)
	case errors.Is(err, registry.ErrFull):
		s.full.Add(1)
	case errors.Is(err, locator.ErrToken):
		s.badToken.Add(1)
	default:
		s.malformed.Add(1)
	}
}

// handle answers from this server's own table.
func (s *Server) handle(q query) (*wire.Roster, error) {
	var callers []registry.Caller
	s.mu.Lock()
	now := time.Since(s.started)
	roster, err := s.table.HandleFrom(now, q.group, q.req, q.from)
	if err == nil && q.req.Op == wire.Introduce {
		callers = s.table.Callers(now, q.group, q.req.Sample)
	}
	s.mu.Unlock()
	if err == nil {
		roster.Young = max(registry.Youth-now, 0)
	}
	// A knock goes only where a holder of the group's key has called from.
	for _, to := range callers {
		if s.cluster == nil || !s.cluster.passElsewhere(to, q.req.Sealed) {
			s.socket.SendSealed(to.Addr, q.req.Sealed)
		}
	}
	return roster, err
}
