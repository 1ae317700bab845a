// Package datagram is the best-effort service of one member: named channels,
// forwarded only toward their subscribers.
//
// Each link says which channels are wanted behind it (interest.go, teller.go), in a
// bounded number of entries (merger.go). It has an outlet of its own (outlet.go), whose
// queue drops the oldest of the lowest priority (queue.go, throttle.go). Sequence numbers
// drop the copies that a change of parent makes (seen.go). A datagram for a few members
// carries its route instead (route.go), which comes from censuses (directory.go).
package datagram

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

// Config describes one member's service. Only Self is required.
type Config struct {
	Self wire.Origin
	// MergeAbove is how many entries a link is told before they are merged.
	MergeAbove int
	// LeakBudget is the share of a link's traffic that merging may add unwanted.
	LeakBudget float64
	Keys       *signing.Keys // nil unless the group is signed
}

// The defaults of Config. Both are guesses.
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

// Service decides where each datagram goes: to the application at most once, and on
// over the links that want it.
type Service struct {
	service.Idle
	self   wire.Origin
	keys   *signing.Keys
	counts Counts // Sent is also the number of this member's latest datagram

	interest  interest
	outlets   service.PerLink[outlet]
	joiners   service.PerLink[joiner]
	seen      seen
	directory directory

	incoming wire.Datagram // decoded into again and again, which spares allocating its channel's name
}

// New returns a service without links or subscriptions.
func New(cfg Config) *Service {
	limits := mergeLimits{cmp.Or(cfg.MergeAbove, DefaultMergeAbove), cmp.Or(cfg.LeakBudget, DefaultLeakBudget)}
	return &Service{self: cfg.Self, keys: cfg.Keys, interest: newInterest(limits), directory: newDirectory(cfg.Self)}
}

// Subscribe starts or stops the delivery of a channel. It returns false, and
// does nothing, if that would exceed MaxChannels.
func (v *Service) Subscribe(s *service.Step, channel string, on bool) bool {
	return v.interest.subscribe(s, channel, on)
}

// Subscribed reports whether another member may want a channel.
func (v *Service) Subscribed(channel string) bool { return v.interest.beyond(nil).forwards(channel) }

// Entries returns the number of subscriptions, and of the entries that links have sent.
func (v *Service) Entries() (subscribed, links int) { return v.interest.size() }

// Counts returns the totals so far.
func (v *Service) Counts() Counts { return v.counts }

// Backlog is how long the oldest datagram that waits for a link has done so.
func (v *Service) Backlog(s *service.Step, k *service.Link) time.Duration {
	if o := v.outlets.Find(k); o != nil {
		return o.queue.longestWait(s.Now)
	}
	return 0
}

// Expiring reports whether a link has just dropped datagrams for their age. Its
// Backlog then says only how long they are kept.
func (v *Service) Expiring(s *service.Step, k *service.Link) bool {
	o := v.outlets.Find(k)
	return o != nil && o.queue.expiring(s.Now)
}

// Locate starts to look for the targets of a datagram. The inquiry is part of the
// service, and is looked at between steps.
func (v *Service) Locate(s *service.Step, targets []wire.ID) *Inquiry {
	return v.directory.inquire(s, targets)
}

// Send sends one of the member's own datagrams, whose Origin and Seq it fills
// in. The bytes become the service's.
func (v *Service) Send(s *service.Step, d wire.Datagram) {
	s.Sent(service.Sent{Bytes: len(d.Data)})
	v.counts.Sent++
	d.Origin, d.Seq = v.self, v.counts.Sent
	if v.keys != nil {
		v.keys.SignDatagram(&d)
	}
	if len(d.Route) > 0 {
		v.followRoute(s, nil, &d)
		return
	}
	if links := v.forward(s, nil, &d); links == 0 {
		v.counts.NoSubscriber++
	}
}

// Packet takes a QUIC datagram, whose bytes become the service's. One that is
// malformed or forged ends the link.
func (v *Service) Packet(s *service.Step, k *service.Link, packet []byte) {
	if !k.InTree() {
		return
	}
	if f, ok := wire.DecodeFragment(packet); ok {
		packet = v.joiners.Get(k).join(f, &v.counts)
	}
	forged := false
	err := wire.DecodeBundle(packet, &v.incoming, func() {
		forged = forged || v.keys != nil && !v.keys.CheckDatagram(&v.incoming)
		if !forged {
			v.receive(s, k, &v.incoming)
		}
	})
	if forged || err != nil {
		s.GiveUp(k)
	}
}

// NextPacket appends to b the link's next QUIC datagram, of at most limit bytes: as
// many waiting datagrams as fit, or a fragment of one. With none it returns nil.
func (v *Service) NextPacket(s *service.Step, k *service.Link, b []byte, limit int) []byte {
	if o := v.outlets.Find(k); o != nil {
		return o.next(s, k, b, limit, &v.counts)
	}
	return nil
}

func (v *Service) receive(s *service.Step, from *service.Link, d *wire.Datagram) {
	v.counts.Heard++
	isNew := v.seen.record(s.Now, d)
	switch {
	case !isNew || d.Origin == v.self && !d.Astray: // an own one that is astray may have to pass here
		v.counts.Duplicate++
	case len(d.Route) > 0:
		v.followRoute(s, from, d)
	default:
		links := v.forward(s, from, d)
		delivered := v.deliver(s, d)
		wanted := delivered || links > 0
		if !wanted {
			v.counts.NoSubscriber++
		}
		v.interest.observe(from, d, wanted)
	}
}

// forward queues d for the links that want its channel, and counts them.
func (v *Service) forward(s *service.Step, from *service.Link, d *wire.Datagram) (links int) {
	for _, e := range v.interest.links {
		if e.Link.Beyond(from) && e.State.wants.match(d.Channel) {
			v.outlets.Get(e.Link).push(s, e.Link, d, &v.counts)
			links++
		}
	}
	return links
}

// followRoute passes on a datagram for chosen members. Where the route fails, the
// datagram goes astray: over every link, and still only to its targets.
func (v *Service) followRoute(s *service.Step, from *service.Link, d *wire.Datagram) {
	if isTarget(d.Route, v.self.ID) {
		v.deliverRouted(s, d)
	}
	if !d.Astray {
		var room [usualLinks]*service.Link
		if next, ok := appendNextHops(room[:0], d.Route, v.self.Node, s.Tree.Neighbors()); ok {
			for _, k := range next {
				v.outlets.Get(k).push(s, k, d, &v.counts)
			}
			return
		}
		// The missing member may hang anywhere by now, back the way that this came too.
		from, d.Astray = nil, true
		isNew := v.seen.record(s.Now, d)
		if !isNew {
			return
		}
	}
	for _, k := range s.Links.All() {
		if k.Beyond(from) {
			v.outlets.Get(k).push(s, k, d, &v.counts)
		}
	}
}

// deliverRouted hands a target one copy, though it may get one by the route and one astray.
func (v *Service) deliverRouted(s *service.Step, d *wire.Datagram) {
	isNew := true
	if d.Astray {
		routed := *d
		routed.Astray = false
		isNew = v.seen.record(s.Now, &routed)
	}
	if isNew {
		v.deliver(s, d)
	}
}

func (v *Service) deliver(s *service.Step, d *wire.Datagram) (delivered bool) {
	if !v.interest.subscribed[d.Channel] {
		return false
	}
	v.counts.Delivered++
	v.directory.hear(s.Now, d.Origin) // the application may answer at once
	s.Deliver(d)
	return true
}

// LinkChanged implements [service.Service], as do the methods below.
func (v *Service) LinkChanged(s *service.Step, k *service.Link, c service.Change) {
	switch {
	case c == service.Placed:
		v.interest.place(s, k)
	case c.Ended():
		v.interest.remove(s, k)
		v.joiners.Remove(k)
		o := v.outlets.Remove(k)
		if o != nil {
			v.counts.LinkClosed += uint64(o.queue.length)
		}
	}
}

func (v *Service) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Batch:
		v.directory.hear(s.Now, f.Origin)
	case *wire.Interest:
		v.interest.receive(s, k, f)
	}
}

func (v *Service) Hear(s *service.Step, news service.News) {
	switch n := news.(type) {
	case service.Met:
		v.directory.hear(s.Now, n.Origin)
	case CensusFound:
		v.directory.found(s, n.Serial, n.Members)
	case CensusEnded:
		v.directory.end(s, n.Serial)
	case service.Computed:
		if j, ok := n.Job.(*merging); ok {
			v.interest.merged(s, j)
		}
	}
}

func (v *Service) Tick(s *service.Step) {
	v.seen.tick(s.Now)
	v.interest.tick(s)
	v.directory.tick(s)
	for _, e := range v.outlets {
		e.State.tick(s, e.Link)
	}
}

func (v *Service) Next(s *service.Step, k *service.Link) wire.Frame {
	if n := v.interest.links.Find(k); n != nil {
		return n.teller.next(s.Now, v.interest.beyond(k), v.interest.limits)
	}
	return nil
}

func (v *Service) Deadline() clock.Time {
	at := min(v.interest.deadline(), clock.Earliest(v.seen.rotateAt, v.directory.beginAt))
	for _, e := range v.outlets {
		at = min(at, e.State.deadline())
	}
	return at
}

func (v *Service) CaughtUp(s *service.Step, k *service.Link) bool {
	return v.interest.settled(s.Now, k)
}

func (v *Service) Check(s *service.Step) error {
	links := s.Links.All()
	if keepsEnded(v.interest.links, links) || keepsEnded(v.outlets, links) || keepsEnded(v.joiners, links) {
		return errors.New("datagrams keep state for a link that has ended")
	}
	for _, e := range v.outlets {
		if err := e.State.check(); err != nil {
			return fmt.Errorf("datagrams for link %d: %w", e.Link.ID, err)
		}
	}
	return errors.Join(v.interest.check(), v.directory.check())
}

func keepsEnded[T any](state service.PerLink[T], links []*service.Link) bool {
	return slices.ContainsFunc(state, func(e service.Entry[T]) bool { return !slices.Contains(links, e.Link) })
}
