package island

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/island/internal/igmp"
	"github.com/yoidnet/overlay/island/internal/lan"
)

// port is the gateway's sockets on its interface, for as long as that stays the
// same. Each pair has one for IPv4 and one for IPv6, or nil where none is needed.
type port struct {
	ifi atomic.Pointer[lan.Interface] // its addresses may change

	beacons, senders, rawSenders, queriers [2]*lan.Socket
	// mdns sends from port 5353, as that protocol demands, with the sockets that listen there.
	mdns [2]*lan.Socket

	closers []io.Closer
	readers []func()
}

// watchInterface opens, reopens or closes the port, to match the interface.
func (g *Gateway) watchInterface(now time.Time) error {
	ifi, err := lan.Find(g.cfg.Interface)
	if p := g.port.Load(); p != nil && (err != nil || !p.fits(ifi, g.bridges)) {
		g.closePort()
	}
	if g.port.Load() == nil && err == nil {
		err = g.openPort(now, ifi)
	}
	if err != nil {
		g.election.setRole(standby)
		g.setState(now, Waiting)
		return err
	}
	g.port.Load().ifi.Store(ifi)
	g.election.self.addresses = nil
	for _, prefix := range ifi.Prefixes {
		g.election.self.addresses = append(g.election.self.addresses, prefix.Addr())
	}
	return nil
}

// noteProblem logs why the gateway waits, whenever that changes.
func (g *Gateway) noteProblem(err error) {
	if err != nil && err.Error() != g.problem {
		g.problem = err.Error()
		g.log.Warn("waiting for the interface", "cause", err)
	}
}

// fits reports whether the port's sockets will do for the interface as it is now.
func (p *port) fits(ifi *lan.Interface, bridges []*bridge) bool {
	old := p.ifi.Load()
	gainedIPv6 := !hasIPv6(old) && hasIPv6(ifi) && p.beacons[1] == nil
	return old.Index == ifi.Index && !gainedIPv6 &&
		(slices.Equal(old.Broadcasts(), ifi.Broadcasts()) || !slices.ContainsFunc(bridges, (*bridge).isBroadcast))
}

func hasIPv6(ifi *lan.Interface) bool { return ifi.Source(beaconGroups[1].Addr()).IsValid() }

func (g *Gateway) openPort(now time.Time, ifi *lan.Interface) error {
	p := new(port)
	p.ifi.Store(ifi)
	if err := g.openSockets(p, ifi); err != nil {
		p.close()
		return err
	}
	g.port.Store(p)
	for f, socket := range p.senders {
		if g.election.self.ports[f] = 0; socket != nil {
			g.election.self.ports[f] = socket.Port()
		}
	}
	for _, read := range p.readers {
		g.workers.Go(read)
	}
	if g.problem != "" {
		g.problem = ""
		g.log.Info("the interface is ready")
	}
	g.election.restart(now)
	g.setState(now, Standby)
	return nil
}

func (g *Gateway) closePort() {
	g.lease.Store(0)
	if p := g.port.Swap(nil); p != nil {
		p.close()
		g.demand.leaveAll()
		g.replies.expire(time.Time{})
	}
}

func (p *port) close() {
	for _, c := range p.closers {
		c.Close()
	}
}

func (g *Gateway) openSockets(p *port, ifi *lan.Interface) (err error) {
	for f, group := range beaconGroups {
		p.beacons[f], err = p.listen(ifi, group, netip.Addr{}, g.captureBeacons)
		if err != nil && (group.Addr().Is4() || hasIPv6(ifi)) {
			return fmt.Errorf("the gateways' beacons: %w", err)
		}
	}
	for _, b := range g.bridges {
		if b.protocol != plain && p.beacons[family(b.local.groups.Addr())] == nil {
			continue // a preset makes do without IPv6
		}
		if err := g.openBridge(p, ifi, b); err != nil {
			return fmt.Errorf("bridge %q: %w", b.spec, err)
		}
	}
	if len(g.ranges) == 0 {
		return nil
	}
	tap, err := lan.OpenTap(ifi, false)
	if err != nil {
		return fmt.Errorf("cannot listen for IGMP and MLD: %w", err)
	}
	p.closers = append(p.closers, tap)
	p.readers = append(p.readers, func() { tap.Read(g.captureReport) })
	return nil
}

func (g *Gateway) openBridge(p *port, ifi *lan.Interface, b *bridge) (err error) {
	group := b.local.groups.Addr()
	f := family(group)
	open := func(pair *[2]*lan.Socket, how func(*lan.Interface, bool) (*lan.Socket, error)) {
		if pair[f] == nil && err == nil {
			if pair[f], err = how(ifi, group.Is6()); err == nil {
				p.closers = append(p.closers, pair[f])
			}
		}
	}
	open(&p.senders, lan.Open)
	if b.keepSource && b.receives {
		open(&p.rawSenders, lan.OpenRaw)
	}
	if b.isRange {
		first := p.queriers[f] == nil
		if open(&p.queriers, lan.OpenQuerier); first {
			var all [2]*lan.Socket
			open(&all, lan.ListenAll)
			c := &capturer{Gateway: g, port: p}
			p.readers = append(p.readers, func() { all[f].Read(c.capture) })
		}
		return err
	}
	if err != nil || !b.listens() {
		return err
	}
	addresses := []netip.Addr{group}
	if b.isBroadcast() {
		addresses = append(addresses, ifi.Broadcasts()...)
	}
	for _, addr := range addresses {
		c := &capturer{Gateway: g, port: p, bridge: b}
		socket, err := p.listen(ifi, netip.AddrPortFrom(addr, b.local.port), b.source, c.capture)
		if err != nil {
			return err
		}
		if b.protocol == mdns {
			p.mdns[f] = socket
		}
	}
	return nil
}

func (p *port) listen(ifi *lan.Interface, group netip.AddrPort, source netip.Addr, handle func([]lan.Packet, int)) (*lan.Socket, error) {
	socket, err := lan.Listen(ifi, group, source)
	if err == nil {
		p.closers = append(p.closers, socket)
		p.readers = append(p.readers, func() { socket.Read(handle) })
	}
	return socket, err
}

func (g *Gateway) captureBeacons(packets []lan.Packet, _ int) {
	for _, packet := range packets {
		if b, authentic := g.keys.open(packet.Data); authentic {
			offer(g.beacons, b)
		}
	}
}

func (g *Gateway) captureReport(packet []byte) {
	if m, ok := igmp.Parse(packet); ok {
		offer(g.reports, m)
	}
}

// offer drops what does not fit: a socket's reader must not wait for the goroutine that closes it.
func offer[T any](queue chan<- T, item T) {
	select {
	case queue <- item:
	default:
	}
}
