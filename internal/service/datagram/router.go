// Package datagram is the best-effort service of one member: named channels,
// forwarded only toward their subscribers.
//
// Each link says which channels are wanted behind it (interest.go), in a bounded
// number of entries (merge.go), and has a queue of its own that drops the oldest
// of the lowest priority (queue.go, throttle.go). Sequence numbers drop the copies
// that a change of parent makes (seen.go). A datagram for a few members carries
// its route instead (route.go), which comes from censuses (directory.go).
//
// The package is pure. It knows links, but not how they form a tree.
package datagram

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

// Host carries out the router's effects. It must not call back into the router.
type Host interface {
	// DataReady says that NextInterest has something for the link.
	DataReady(link wire.Link)
	// DatagramsReady says that Next has. It is not repeated until Next has returned nil.
	DatagramsReady(link wire.Link)
	// Deliver hands over a datagram of a subscribed channel, for the time of the call.
	Deliver(d *wire.Datagram)
	// LinkTo returns the working link to a neighbour, or zero.
	LinkTo(n wire.Node) wire.Link
	// Path measures a link that is up.
	Path(link wire.Link) Path
	// Merge runs j outside the step, and then hands it to Merged.
	Merge(j *Merging)
}

// Config describes one member's router. Only Self is required.
type Config struct {
	Self wire.Origin
	// MergeAbove is how many entries a link is told before they are merged.
	MergeAbove int
	// LeakBudget is the share of a link's traffic that merging may add unwanted.
	LeakBudget float64
	Keys       *signing.Keys // nil unless the group is signed
}

// The defaults of Config.
const (
	DefaultMergeAbove = 4096
	DefaultLeakBudget = 0.05
)

// Counts are running totals of datagrams.
type Counts struct {
	Sent, Delivered uint64 // by and to this member's application
	Heard           uint64 // from links, copies included
	Forwarded       uint64 // onto links, once for each

	NoSubscriber uint64 // own or heard, and wanted neither here nor further on
	Duplicate    uint64
	QueueFull    uint64
	Expired      uint64 // waited too long for a link
	LinkClosed   uint64
	Incomplete   uint64 // a fragment never came
}

// Router is one member's subscriptions and queues.
type Router struct {
	cfg     Config
	host    Host
	clock   *clock.Clock
	counts  Counts
	weighed int // entries, for any link: the measure of the work that interest costs

	seq        uint64
	subscribed map[string]bool
	links      []*link
	seen       seen
	directory  *Directory
	incoming   wire.Datagram
	trimAt     clock.Time
}

type link struct {
	id       wire.Link
	open     bool // before that, only its interest is recorded
	up       bool // toward the root
	settleAt clock.Time

	wants entries
	telling
	queue
	throttle throttle
	splitter
	joiner
}

// settleTime is how long subscriptions may take to reach senders by a new path.
const settleTime = 500 * time.Millisecond

// New returns a router without links or subscriptions.
func New(cfg Config, host Host, clk *clock.Clock) *Router {
	if cfg.MergeAbove == 0 {
		cfg.MergeAbove = DefaultMergeAbove
	}
	if cfg.LeakBudget == 0 {
		cfg.LeakBudget = DefaultLeakBudget
	}
	return &Router{cfg: cfg, host: host, clock: clk, subscribed: map[string]bool{}, directory: NewDirectory(cfg.Self, clk)}
}

// Directory says where the targets of a route are.
func (r *Router) Directory() *Directory { return r.directory }

// Counts returns the totals so far.
func (r *Router) Counts() Counts { return r.counts }

func (r *Router) find(id wire.Link) *link {
	for _, k := range r.links {
		if k.id == id {
			return k
		}
	}
	return nil
}

func (r *Router) findOrAdd(id wire.Link) *link {
	k := r.find(id)
	if k == nil {
		k = &link{id: id}
		r.links = append(r.links, k)
	}
	return k
}

// Open starts to use a link of the tree, or turns one around.
func (r *Router) Open(id wire.Link, towardRoot bool) {
	k := r.findOrAdd(id)
	same := k.open && k.up == towardRoot
	if k.open, k.up = true, towardRoot; !r.inUse() {
		return
	}
	if k.settleAt = r.clock.After(settleTime); same {
		return
	}
	changed := changesOf(&k.wants)
	for _, other := range r.links {
		if other == k {
			r.reconsider(k, changes{all: true})
		} else if other.open { // also one that is no longer beyond k
			r.reconsider(other, changed)
		}
	}
}

// Settled reports whether a link to a new parent can do without the old one.
func (r *Router) Settled(id wire.Link) bool {
	k := r.find(id)
	return k == nil || k.settleAt <= r.clock.Now || k.told.size() == 0
}

// Close forgets a link.
func (r *Router) Close(id wire.Link) {
	k := r.find(id)
	if k == nil {
		return
	}
	r.links = slices.DeleteFunc(r.links, func(other *link) bool { return other == k })
	r.counts.LinkClosed += uint64(k.length)
	r.spread(k, changesOf(&k.wants))
}

// beyond reports whether what came by source goes on over k. During a switch the
// old and the new parent are one side: joining them would close a cycle.
func beyond(source, k *link) bool {
	return k.open && k != source && (source == nil || !source.up || !k.up)
}

// Send sends one of the member's own datagrams, whose Origin and Seq it fills
// in. The bytes become the router's.
func (r *Router) Send(d wire.Datagram) {
	r.seq++
	r.counts.Sent++
	d.Origin, d.Seq = r.cfg.Self, r.seq
	if r.cfg.Keys != nil {
		r.cfg.Keys.SignDatagram(&d)
	}
	if len(d.Route) > 0 {
		r.followRoute(nil, &d)
	} else if !r.forward(nil, &d) {
		r.counts.NoSubscriber++
	}
}

// Handle takes a QUIC datagram, whose bytes become the router's. It returns
// false if they are malformed or forged.
func (r *Router) Handle(id wire.Link, packet []byte) bool {
	k := r.find(id)
	if k == nil || !k.open {
		return true
	}
	if f, ok := wire.DecodeFragment(packet); ok {
		packet = k.join(f, &r.counts)
	}
	genuine := true
	err := wire.DecodeBundle(packet, &r.incoming, func() {
		if genuine = genuine && (r.cfg.Keys == nil || r.cfg.Keys.CheckDatagram(&r.incoming)); genuine {
			r.receive(k, &r.incoming)
		}
	})
	return genuine && err == nil
}

func (r *Router) receive(from *link, d *wire.Datagram) {
	r.counts.Heard++
	switch {
	case !r.seen.first(r.clock, d, d.Astray) || d.Origin == r.cfg.Self && !d.Astray:
		r.counts.Duplicate++
	case len(d.Route) > 0:
		r.followRoute(from, d)
	default:
		wanted := r.forward(from, d)
		if wanted = r.deliver(d) || wanted; !wanted {
			r.counts.NoSubscriber++
		}
		if from.merger != nil {
			from.merger.observe(d, wanted)
		}
	}
}

func (r *Router) forward(from *link, d *wire.Datagram) (wanted bool) {
	for _, k := range r.links {
		if beyond(from, k) && k.wants.match(d.Channel) {
			r.enqueue(k, d)
			wanted = true
		}
	}
	return wanted
}

func (r *Router) deliver(d *wire.Datagram) bool {
	if !r.subscribed[d.Channel] {
		return false
	}
	r.counts.Delivered++
	r.directory.Heard(d.Origin)
	r.host.Deliver(d)
	return true
}

// Tick runs the router's timers.
func (r *Router) Tick() {
	r.seen.tick(r.clock)
	if r.clock.Due(&r.trimAt) {
		r.trim()
	}
	for _, k := range r.links {
		r.clock.Due(&k.settleAt)
		if r.clock.Due(&k.throttle.wakeAt) {
			r.announce(k)
		}
		if k.merger != nil && r.clock.Due(&k.merger.reviewAt) {
			r.review(k)
		}
	}
}
