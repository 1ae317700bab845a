package rendezvous

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

// Any server answers for any group, by asking the group's first holder. The
// second holder gets a copy, so that losing one server loses no group. Nothing
// is ever moved or reconciled: roots renew all that matters every 10 s.

// ClusterConfig joins a server to others. The zero value is a single server.
type ClusterConfig struct {
	// Listen is the address for gossip between servers, on both TCP and UDP. It
	// is required. Its port is 7946 unless given.
	Listen string
	// Advertise is the IP address, with or without a port, at which the others
	// reach this server. The default is Listen's, or else one of this host's,
	// with Listen's port.
	Advertise string
	// Join lists the cluster addresses of other servers, and may include this
	// one's. They are tried for as long as the server runs, at port 7946 unless
	// one is given. By default the server waits to be called.
	Join []string
	// Secret encrypts the gossip, and admits a server. It is required. Its accents
	// may be in Unicode's form NFC on one server, and NFD on another.
	Secret string
}

func (c ClusterConfig) check() error {
	switch {
	case c.Listen == "" && (c.Advertise != "" || len(c.Join) > 0 || c.Secret != ""):
		return errors.New("the cluster has no address to listen on: give one, such as :7946")
	case c.Listen != "" && c.Secret == "":
		return errors.New("the cluster has no secret: give the same one to each server")
	}
	return nil
}

const (
	// forwardTimeout lets two servers be silent within a peer's patience of 5 s.
	forwardTimeout = 1500 * time.Millisecond
	maxSilent      = 2
	// maxErrands bounds the copies and knocks in flight. More are dropped.
	maxErrands = 1024
)

// discovery keeps c.ring up to date, and sets c.self, until stop is called.
type discovery func(c *cluster, cfg ClusterConfig) (stop func(), err error)

type cluster struct {
	server *Server
	keys   []*transport.GroupKey // of the secret's spellings; the first signs calls between servers
	client *locator.Client
	self   sibling
	ring   ring

	stopDiscovery func()
	closeOnce     sync.Once
	errands       chan struct{} // a token for each in flight; full once closed
}

func newCluster(s *Server, cfg ClusterConfig, findSiblings discovery) (*cluster, error) {
	c := &cluster{
		server: s, client: locator.NewClient(s.socket), errands: make(chan struct{}, maxErrands),
		self: sibling{addr: s.socket.UDP.LocalAddr(), key: s.socket.PublicKey()},
	}
	for _, secret := range locator.Spellings(cfg.Secret) {
		c.keys = append(c.keys, transport.DeriveKey("\x00cluster", secret)) // no group can have that name
	}
	var err error
	if c.stopDiscovery, err = findSiblings(c, cfg); err != nil {
		c.client.Close()
		return nil, err
	}
	return c, nil
}

// admits reports whether a call under that key comes from a server of the cluster.
func (c *cluster) admits(public [32]byte) bool {
	return slices.ContainsFunc(c.keys, func(k *transport.GroupKey) bool { return k.Public() == public })
}

func (c *cluster) close() {
	c.closeOnce.Do(func() {
		c.stopDiscovery()
		c.client.Close()
		for range maxErrands {
			c.errands <- struct{}{}
		}
	})
}

// errand runs f without keeping a peer waiting.
func (c *cluster) errand(f func()) {
	select {
	case c.errands <- struct{}{}:
		go func() {
			defer func() { <-c.errands }()
			f()
		}()
	default:
	}
}

func (c *cluster) route(q query) (*wire.Roster, error) {
	q.from.Server = c.self.id()
	if q.from.Addr.Addr().IsLoopback() { // to another server, loopback is another host
		locator.Localize(q.req, c.self.addr.Addr())
	}
	holders := c.ring.holders(q.group.Name)
	first, rest := c.askFirst(holders, q)
	switch op := q.req.Op; {
	case errors.Is(first.err, errSilent):
		return c.server.handle(q)
	case first.err != nil || op == wire.Introduce:
	case first.roster.Found || op == wire.Look && len(first.roster.Roots) == 0:
		// The first holder may just be new, or restarted.
		second, _ := c.askFirst(rest[:min(len(rest), 1)], q)
		if errors.Is(second.err, registry.ErrDenied) && op == wire.Join {
			q.req = &wire.Register{Op: wire.Leave, Self: q.req.Self}
			c.askFirst(holders, q) // or this one would be the squatter there
		}
		if errors.Is(second.err, registry.ErrDenied) || second.err == nil && len(second.roster.Roots) > 0 {
			return second.roster, second.err
		}
		if second.err == nil { // an older holder would know of the group
			first.roster.Young = min(first.roster.Young, second.roster.Young)
		}
	case op != wire.Join && op != wire.Look:
		c.errand(func() { c.askFirst(rest, q) })
	}
	return first.roster, first.err
}

type outcome struct {
	roster *wire.Roster
	err    error
}

var errSilent = errors.New("no server answered")

// askFirst returns the answer of the first server that gives one, and those after it.
func (c *cluster) askFirst(servers []sibling, q query) (outcome, []sibling) {
	silent := 0
	for i, s := range servers {
		var o outcome
		if s.name == c.self.name {
			o.roster, o.err = c.server.handle(q)
			return o, servers[i+1:]
		}
		if silent == maxSilent || c.ring.isShunned(s.name) {
			continue
		}
		reply, ok := c.call(s, envelope{
			Request: locator.EncodeRequest(q.group.Name, q.req), Key: q.group.Key, Addr: q.from.Addr, Server: q.from.Server,
		})
		if ok {
			o.roster, o.err = locator.DecodeReply(reply)
			return o, servers[i+1:]
		}
		silent++
	}
	return outcome{err: errSilent}, nil
}

// passElsewhere has a knock sent by the server that its receiver has called, and
// reports false if that is this one, or is gone.
func (c *cluster) passElsewhere(to registry.Caller, sealed []byte) bool {
	siblings := c.ring.all()
	at := slices.IndexFunc(siblings, func(s sibling) bool { return s.id() == to.Server })
	if at < 0 || siblings[at].name == c.self.name {
		return false
	}
	c.errand(func() { c.call(siblings[at], envelope{Sealed: sealed, Addr: to.Addr}) })
	return true
}

// envelope is a call between servers: a peer's request with its source, or else a
// knock and where to send it. The call's ALPN name carries the version.
type envelope struct {
	Addr    netip.AddrPort `cbor:"1,keyasint"`
	Request []byte         `cbor:"2,keyasint,omitempty"`
	Key     [32]byte       `cbor:"3,keyasint"`
	Server  uint32         `cbor:"4,keyasint,omitempty"`
	Sealed  []byte         `cbor:"5,keyasint,omitempty"`
}

func (c *cluster) call(to sibling, e envelope) (reply []byte, ok bool) {
	c.server.forwarded.Add(1)
	ctx, cancel := context.WithTimeout(context.Background(), forwardTimeout)
	defer cancel()
	body, err := cbor.Marshal(e)
	if err == nil {
		reply, err = c.client.Forward(ctx, locator.URL{Servers: []string{to.addr.String()}, Keys: [][32]byte{to.key}}, c.keys[0], body)
	}
	if err != nil {
		c.server.log.Debug("a server of the cluster did not answer", "server", to.name, "error", err)
		c.ring.shun(to.name)
	}
	return reply, err == nil
}

func (c *cluster) answerSibling(body []byte) []byte {
	var e envelope
	if err := cbor.Unmarshal(body, &e); err != nil {
		return locator.EncodeReply(nil, fmt.Errorf("%w: %w", wire.ErrMalformed, err))
	}
	if e.Request == nil {
		c.server.socket.SendSealed(e.Addr, e.Sealed)
		return locator.EncodeReply(&wire.Roster{}, nil)
	}
	name, req, err := locator.DecodeRequest(e.Request)
	if err != nil {
		return locator.EncodeReply(nil, err)
	}
	return locator.EncodeReply(c.server.handle(query{registry.Group{Name: name, Key: e.Key}, req, registry.Caller{Addr: e.Addr, Server: e.Server}}))
}
