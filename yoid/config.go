package yoid

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
)

// Config describes a peer. The zero value works.
type Config struct {
	// Listen is a UDP address. The default is any interface and any port.
	Listen string
	// Conn replaces Listen with the caller's socket, real or not. The caller
	// closes it, after the peer. If its WriteTo can block, it must honour SetWriteDeadline.
	Conn net.PacketConn
	// Advertise lists up to four addresses at which a router forwards to this
	// peer: host:port, host (with the socket's port) or :port (at the address that
	// the rendezvous sees). Names are resolved at each Join. Most NATs need none.
	Advertise []string
	// Name is a label of up to 255 bytes, which other members see in Members.
	Name string
	// Key is the peer's identity. The default is a new one.
	Key ed25519.PrivateKey
	// DSCP marks all of the peer's packets, from 1 to 63; 46 is expedited
	// forwarding. It needs Linux and a real socket. The default is no mark.
	DSCP int
	// MaxLanes is how many connections one link may use while chance loss holds it
	// back, up to 64. The default is 32, and 1 is plain Reno. A link keeps to the
	// lesser of its ends' limits.
	MaxLanes int
	// Logger is told of changes in the tree at debug level, and of trouble as
	// warnings. Its handler runs on a goroutine of its own, so it may block or call
	// the peer. Up to 1,024 records wait for it; a warning counts those dropped.
	// Nil is silent.
	Logger *slog.Logger
	// MeterProvider can collect each group's [Stats] as metrics, and
	// TracerProvider gets a span for each join and repair. Nil records nothing.
	MeterProvider  metric.MeterProvider
	TracerProvider trace.TracerProvider
}

func (c *Config) check() error {
	if c.DSCP < 0 || c.DSCP > 63 {
		return fmt.Errorf("DSCP is %d: use 0 to 63, the upper six bits of the traffic class", c.DSCP)
	}
	if len(c.Name) > wire.MaxName {
		return fmt.Errorf("the peer's name has %d bytes: shorten it to %d", len(c.Name), wire.MaxName)
	}
	return nil
}

// GroupConfig describes one membership. The zero value works. Members of one
// group must agree on Secret, Signed and Source only.
type GroupConfig struct {
	// Secret admits a peer to the group. Empty makes a group that is open to anyone.
	Secret string
	// Token admits a peer to a rendezvous server that asks for one.
	Token string
	// Signed makes each member sign what it sends and check what it receives, so
	// that none can forge another's messages or datagrams. It costs about 60 µs
	// per member for each batch of messages, and for each datagram.
	Signed bool
	// Source, unless it is zero, makes a broadcast group: only that peer may send,
	// which every member enforces. It implies Signed.
	Source ID
	// Plan, set at the Source, makes it plan the whole tree from the members'
	// measurements, so that they probe less. Other members ignore it.
	Plan bool
	// Audience is how many listeners this member stands for, up to a million. The
	// tree favours large audiences. The default is 1.
	Audience int
	// Class ranks this member, from -3 to 3. Where another place exists, its feed
	// passes through no member of a lower class; give senders the highest in use.
	// The default is 0. Classes outrank delay, so they can lengthen paths.
	Class int

	// History makes Receive start with the messages that the group still retains
	// from before Join. Live ones follow without a gap or a repeat.
	History bool
	// NeverPushBack keeps senders from waiting for this member. If it falls behind
	// by more than is retained, it gets a [*GapError] instead.
	NeverPushBack bool

	// MaxNeighbors limits this member's tree links, the parent's included. It
	// uploads each message once per link. The default is 8, and the least is 2.
	MaxNeighbors int
	// AvoidInterface names a network interface whose addresses are not offered to
	// other members, unless it leads to the rendezvous. Links by a LAN stay up when
	// a host loses its WAN, and so keep its children from repairing the tree.
	AvoidInterface string
	// RetainBytes and RetainFor limit the messages kept for members that were cut
	// off or read late; they take memory only when used. The defaults are 32 MiB
	// and 2 minutes; the time runs from when the slowest member has a message. Each
	// batch of messages counts 96 bytes more. Senders run ahead by at most a quarter
	// of the group's least RetainBytes, so a small one can slow them on long paths.
	RetainBytes int
	RetainFor   time.Duration
	// StallTimeout is how long an application that has stopped calling Receive
	// still holds the senders back. Of the reader's and a waiting sender's, the
	// smaller counts. The default is 10 s.
	StallTimeout time.Duration

	// MaxChannelEntries is how many subscribed channels this member names to a
	// neighbour before it merges them into prefixes. LeakBudget is the share of a
	// link's datagram traffic that may then be unwanted; it outranks the limit. The
	// defaults are 4096 and 0.05.
	MaxChannelEntries int
	LeakBudget        float64
}

const (
	maxMaxNeighbors = 1024
	maxAudience     = 1_000_000
	minRetainBytes  = 1 << 20
)

func (c GroupConfig) withDefaults() (GroupConfig, error) {
	c.MaxNeighbors = cmp.Or(c.MaxNeighbors, 8)
	c.RetainBytes = cmp.Or(c.RetainBytes, 32<<20)
	c.RetainFor = cmp.Or(c.RetainFor, 2*time.Minute)
	c.StallTimeout = cmp.Or(c.StallTimeout, 10*time.Second)
	switch {
	case c.MaxNeighbors < 2 || c.MaxNeighbors > maxMaxNeighbors:
		return c, fmt.Errorf("MaxNeighbors is %d: use 2 (a parent and a child) to %d", c.MaxNeighbors, maxMaxNeighbors)
	case c.Plan && c.Source == ID{}:
		return c, errors.New("only a broadcast group can be planned: set Source as well as Plan")
	case c.Audience < 0 || c.Audience > maxAudience:
		return c, fmt.Errorf("the Audience is %d: use 1 to %d", c.Audience, maxAudience)
	case c.Class < -wire.MaxClass || c.Class > wire.MaxClass:
		return c, fmt.Errorf("the Class is %d: use %d to %d", c.Class, -wire.MaxClass, wire.MaxClass)
	case c.RetainBytes < minRetainBytes:
		return c, fmt.Errorf("RetainBytes is %d: use at least %d", c.RetainBytes, minRetainBytes)
	case c.RetainFor < time.Second || c.RetainFor > flood.MaxRetention:
		return c, fmt.Errorf("RetainFor is %v: use 1s to %v", c.RetainFor, flood.MaxRetention)
	case c.MaxChannelEntries < 0:
		return c, fmt.Errorf("MaxChannelEntries is %d: use at least 1", c.MaxChannelEntries)
	case !(c.LeakBudget >= 0 && c.LeakBudget < 1):
		return c, fmt.Errorf("LeakBudget is %v: use a share below 1, such as 0.05", c.LeakBudget)
	case c.StallTimeout < time.Millisecond:
		return c, fmt.Errorf("StallTimeout is %v: use at least 1ms", c.StallTimeout)
	}
	c.StallTimeout = min(c.StallTimeout, 100*365*24*time.Hour) // "never" must not overflow the clock
	return c, nil
}
