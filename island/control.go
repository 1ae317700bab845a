package island

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/island/internal/lan"
	"github.com/yoidnet/overlay/yoid"
)

const (
	tickInterval = 25 * time.Millisecond
	// Polling the interface works alike on every system, and cannot miss an event.
	pollInterval = 500 * time.Millisecond
)

// neighbors is what the forwarding goroutines know of the LAN's other gateways.
type neighbors struct {
	ids []yoid.ID
	// resending holds the addresses of those that forward too, as happens for a
	// moment when two LANs become one. Nothing from there may go back to the tree.
	resending []netip.Addr
	// former holds the sockets of former Designated Members. One that froze in
	// the middle of a write ends it on thawing, whatever its beacons then say.
	former []netip.AddrPort
}

func (n *neighbors) resent(from netip.AddrPort) bool {
	return slices.Contains(n.resending, from.Addr()) || slices.Contains(n.former, from)
}

// run is the goroutine that decides. It calls settled once the gateway knows its role.
func (g *Gateway) run(settled func()) {
	defer settled()
	defer g.shutDown()
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	alarm := time.NewTimer(tickInterval)
	defer alarm.Stop()
	var pollAt time.Time
	for {
		var event func(now time.Time)
		select {
		case <-g.ctx.Done():
			return
		case b := <-g.beacons:
			event = func(now time.Time) { g.hearBeacon(now, b) }
		case m := <-g.reports:
			event = func(now time.Time) { g.hearReport(now, m) }
		case m := <-g.pulsed:
			event = func(now time.Time) { g.hearPulse(now, m) }
		case m := <-g.wants:
			event = func(now time.Time) { g.hearWants(now, m) }
		case <-alarm.C:
			event = func(time.Time) {}
		case <-ticker.C:
			event = func(now time.Time) {
				if now.After(pollAt) {
					pollAt, g.demand.stale = now.Add(pollInterval), true
					g.noteProblem(g.watchInterface(now))
				}
				g.followDemand(now)
			}
		}
		g.mu.Lock()
		event(time.Now())
		now := time.Now()
		g.elect(now)
		if at, ok := g.nextAlarm(now); ok {
			alarm.Reset(at.Sub(now))
		}
		if g.state != Standby || now.After(g.election.listenUntil) {
			settled()
		}
		g.mu.Unlock()
	}
}

// nextAlarm is the next moment that should not wait for a tick. A handover would
// come late, and pulses in clumps, with long pauses that hide a lost WAN.
func (g *Gateway) nextAlarm(now time.Time) (at time.Time, ok bool) {
	for _, due := range [...]time.Time{g.pulses.nextAt, g.election.outdoneAt.Add(handoverDelay)} {
		if due.After(now) && (!ok || due.Before(at)) {
			at, ok = due, true
		}
	}
	return at, ok
}

func (g *Gateway) shutDown() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lease.Store(0)
	g.election.setRole(leaving)
	if p := g.port.Load(); p != nil {
		g.sendBeacon(p, g.election.nextBeacon(time.Now()))
	}
	g.closePort()
	for _, s := range g.subscriptions {
		s.Close()
	}
}

func (g *Gateway) elect(now time.Time) {
	p, e := g.port.Load(), &g.election
	if p == nil {
		return
	}
	own := cutOff
	if now.Sub(g.started)-time.Duration(g.farHeard.Load()) < farTimeout {
		own = hearsFar
	} else if g.group.Connected() {
		own = connected
	}
	b := e.step(now, own)
	if e.self.role != designated {
		g.lease.Store(0)
	}
	if b != nil {
		g.sendBeacon(p, b)
	}
	g.publishNeighbors(now)

	company, state := e.hasCompany(now), Standby
	if e.self.role == designated {
		lease := time.Duration(math.MaxInt64)
		if company {
			lease = e.sentAt.Sub(g.started) + beaconTimeout
		}
		if g.state != Designated {
			g.tookOver.Store(new(time.Now()))
		}
		g.lease.Store(int64(lease))
		state = Designated
	}
	g.setState(now, state)
	if g.pulses.due(now, company) {
		var asks byte
		if company {
			asks = askPulses
		}
		g.sendPulse(asks)
	}
}

func (g *Gateway) setState(now time.Time, state State) {
	if state == g.state {
		return
	}
	switch {
	case state == Designated:
		g.log.Info("now the Designated Member")
		g.demand.askListeners(now)
		if len(g.ranges) > 0 {
			g.sendPulse(askWants)
		}
	case state == Standby && g.state == Designated:
		g.log.Info("no longer the Designated Member", "hears_other_sites", g.election.self.fitness == hearsFar)
	}
	g.state, g.demand.stale = state, true
	g.followDemand(now)
}

func (g *Gateway) publishNeighbors(now time.Time) {
	var n neighbors
	for _, r := range g.election.rivals {
		if r.live(now) {
			n.ids = append(n.ids, r.id)
		}
		if r.live(now) && r.role == designated || now.Sub(r.designatedAt) < echoTime {
			n.resending = append(n.resending, r.addresses...)
		} else if r.role != leaving && now.Sub(r.designatedAt) < frozenFor {
			for _, addr := range r.addresses {
				n.former = append(n.former, netip.AddrPortFrom(addr, r.ports[family(addr)]))
			}
		}
	}
	g.neighbors.Store(&n)
}

func (g *Gateway) sendBeacon(p *port, b *beacon) {
	copies := g.keys.seal(b)
	for f, socket := range p.beacons {
		to := beaconGroups[f]
		if from := p.ifi.Load().Source(to.Addr()); socket != nil && from.IsValid() {
			// The other family may do, and the interface is watched anyway.
			for _, data := range copies {
				_, _ = socket.Write([]lan.Packet{{From: netip.AddrPortFrom(from, 0), To: to, TTL: 1, Data: data}})
			}
		}
	}
}

func (g *Gateway) hearBeacon(now time.Time, b *beacon) {
	p, e := g.port.Load(), &g.election
	known := e.rivals[b.instance] != nil && e.rivals[b.instance].live(now)
	if p == nil || !e.hear(now, b) || known || b.role == leaving {
		return
	}
	who := []any{"gateway", b.name, "id", b.id.Short(), "addresses", b.addresses}
	g.log.Info("another gateway shares this LAN", append(who, "designated", b.role == designated)...)
	if b.role == standby && e.self.role == designated {
		g.demand.askListeners(now) // so that the newcomer knows them before it takes over
	}
	switch {
	case b.role == designated && e.self.role == designated:
		g.warn("two Designated Members have met, so one stands down: were two islands wired together, or was this LAN split?", who...)
	case inOtherSubnet(p.ifi.Load(), b.addresses):
		g.warn("a gateway from another subnet is on this LAN, and only one of the two forwards: were two islands wired together?", who...)
	}
	if b.bridges != e.self.bridges {
		g.warn("another gateway on this LAN has other bridges, and only the Designated Member's are carried: give both the same", who...)
	}
}

func inOtherSubnet(ifi *lan.Interface, addresses []netip.Addr) bool {
	routable := slices.DeleteFunc(slices.Clone(addresses), func(a netip.Addr) bool {
		return !a.IsGlobalUnicast() || !ifi.Source(a).IsGlobalUnicast()
	})
	return len(routable) > 0 && !slices.ContainsFunc(routable, ifi.OnLink)
}

func (g *Gateway) sendPulse(asks byte) {
	_ = g.group.SendDatagram(pulseChannel, []byte{version, asks}) // fails only once the group is closed
}

func (g *Gateway) hearPulse(now time.Time, m yoid.Message) {
	if len(m.Data) < 2 || m.Data[0] != version {
		return
	}
	g.pulses.hear(now, m.From, m.Data[1])
	if m.Data[1]&askWants != 0 {
		g.demand.repeatSoon(now)
	}
	g.fromFar(now, m.From)
}

// fromFar reports whether a member is at another site, and notes that one was heard.
func (g *Gateway) fromFar(now time.Time, member yoid.ID) bool {
	if slices.Contains(g.neighbors.Load().ids, member) {
		return false
	}
	g.farHeard.Store(int64(now.Sub(g.started)))
	return true
}

// subscribeToGateways opens the channels that a standby needs too.
func (g *Gateway) subscribeToGateways(self yoid.ID) error {
	forward := func(to chan<- yoid.Message) func(yoid.Message) {
		return func(m yoid.Message) {
			select {
			case to <- m:
			case <-g.ctx.Done():
			}
		}
	}
	handlers := map[string]func(yoid.Message){pulseChannel: forward(g.pulsed), replyChannel(self): g.deliverReply}
	if len(g.ranges) > 0 {
		handlers[wantsChannel] = forward(g.wants)
	}
	for channel, handle := range handlers {
		s, err := g.group.Subscribe(channel)
		if err != nil {
			return err
		}
		g.workers.Go(func() {
			defer s.Close()
			for {
				m, err := s.Receive(g.ctx)
				if err != nil {
					return
				}
				handle(m)
			}
		})
	}
	return nil
}
