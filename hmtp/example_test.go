package hmtp_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/yoidnet/overlay/hmtp"
)

// Four members live along a road. Each joins at the root and walks to the nearest.
// When one in the middle leaves, its child finds another parent.
func Example() {
	w := &world{hosts: map[hmtp.ID]*host{}}
	for id := hmtp.ID(1); id <= 4; id++ {
		h := &host{world: w, id: id, links: map[hmtp.Link]end{}}
		h.Member = hmtp.New(hmtp.Config{
			Self: hmtp.Peer{ID: id}, MaxNeighbors: 3, Network: h, Rand: rand.New(rand.NewPCG(uint64(id), 0)),
		})
		w.hosts[id] = h
		h.do(h.Join(w.now))
		w.run(time.Second)
	}
	w.hosts[3].do(w.hosts[3].Leave(w.now))
	w.run(time.Second)
	fmt.Println("3 may go:", w.hosts[3].Status().HandedOver)
	// Output:
	// 1 is the root
	// 2 is below 1 (join)
	// 3 is below 1 (join)
	// 3 is below 2 (walk)
	// 4 is below 1 (join)
	// 4 is below 3 (walk)
	// 4 is below 2 (departure)
	// 3 may go: true
}

// world is a toy network, in which nothing fails, with its rendezvous and its clock.
type world struct {
	now   time.Duration
	hosts map[hmtp.ID]*host
	root  *hmtp.Peer
	queue []delivery // the earliest first
}

type delivery struct {
	at time.Duration
	to *host
	do func() []hmtp.Effect
}

func (w *world) after(d time.Duration, to *host, do func() []hmtp.Effect) {
	w.queue = append(w.queue, delivery{w.now + d, to, do})
	slices.SortStableFunc(w.queue, func(a, b delivery) int { return int(a.at - b.at) })
}

func (w *world) run(d time.Duration) {
	for stop := w.now + d; w.now < stop; w.now += time.Millisecond {
		for len(w.queue) > 0 && w.queue[0].at <= w.now {
			next := w.queue[0]
			w.queue = w.queue[1:]
			next.to.do(next.do())
		}
		for id := range len(w.hosts) {
			if h := w.hosts[hmtp.ID(id+1)]; h.Deadline() <= w.now {
				h.do(h.Tick(w.now))
			}
		}
	}
}

// host is one member's caller.
type host struct {
	*hmtp.Member
	*world
	id    hmtp.ID
	links map[hmtp.Link]end
}

// end is the other end of a link.
type end struct {
	*host
	link hmtp.Link
}

func (h *host) distance(to *host) time.Duration {
	return time.Duration(max(h.id, to.id)-min(h.id, to.id)) * 10 * time.Millisecond
}

func (h *host) Delay(k hmtp.Link) time.Duration { return h.distance(h.links[k].host) }
func (h *host) Timeout(hmtp.Link) time.Duration { return 100 * time.Millisecond }
func (h *host) Suspect(hmtp.Link) bool          { return false }
func (h *host) CaughtUp(hmtp.Link) bool         { return true }
func (h *host) Reaches(hmtp.Peer) bool          { return true }
func (h *host) Probing(hmtp.ID) bool            { return false }
func (h *host) Ready() bool                     { return true }
func (h *host) Planned() bool                   { return false }

// do carries out the effects of an event.
func (h *host) do(effects []hmtp.Effect) {
	for _, e := range effects {
		h.carryOut(e)
	}
	for _, e := range h.Retire(h.now) { // with no data, a new parent has caught up at once
		h.carryOut(e)
	}
}

func (h *host) carryOut(e hmtp.Effect) {
	switch peer, far := h.hosts[e.Peer.ID], h.links[e.Link]; e.Kind {
	case hmtp.CallJoin:
		roster := &hmtp.Roster{First: h.root == nil}
		if !roster.First {
			roster.Roots = []hmtp.Peer{*h.root}
		}
		h.after(0, h, func() []hmtp.Effect { return h.Listed(h.now, e.Kind, roster) })
	case hmtp.Probe, hmtp.Scout:
		h.after(2*h.distance(peer), h, func() []hmtp.Effect {
			info := peer.Asked(h.now, hmtp.Peer{ID: h.id}, e.Lost)
			info.Peer, info.RTT = e.Peer, 2*h.distance(peer)
			return h.Answered(h.now, e.Token, &info)
		})
	case hmtp.Dial:
		far = end{peer, peer.NewLink()}
		h.links[e.Link], peer.links[far.link] = far, end{h, e.Link}
		h.after(2*h.distance(peer), h, func() []hmtp.Effect { return h.LinkUp(h.now, e.Link) })
	case hmtp.Send:
		h.after(h.Delay(e.Link), far.host, func() []hmtp.Effect { return far.Receive(h.now, far.link, e.Message) })
	case hmtp.Close, hmtp.Abort:
		h.after(h.Delay(e.Link), far.host, func() []hmtp.Effect { return far.LinkDown(h.now, far.link) })
	case hmtp.BecameRoot:
		h.root = &hmtp.Peer{ID: h.id}
		fmt.Println(h.id, "is the root")
	case hmtp.Attached:
		fmt.Printf("%d is below %d (%s)\n", h.id, e.Peer.ID, e.Cause)
	}
}
