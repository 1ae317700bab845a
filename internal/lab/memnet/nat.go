package memnet

import (
	"net/netip"
	"time"
)

// flowLifetime is how long a NAT remembers a silent flow: as short as real ones get.
const flowLifetime = 30 * time.Second

// NAT is a router that lets in only the answers to what went out, from exactly
// the address that it went to. It does not turn packets back to its own LAN.
type NAT struct {
	// Public is its outer address. Without one it is a firewall, and translates nothing.
	Public netip.Addr
	// RandomPorts gives each flow a new port. Otherwise a socket has one outer
	// port, its own if that is free.
	RandomPorts bool
}

// LAN is the sockets behind one NAT, which reach each other directly.
type LAN struct {
	network *Network
	NAT
	rebinds int
	owners  map[uint16]netip.AddrPort // of outer ports
	flows   map[[2]netip.AddrPort]*natFlow
}

type natFlow struct {
	outer   netip.AddrPort
	expires time.Duration
}

// Hide puts addresses behind a new NAT.
func (n *Network) Hide(nat NAT, addrs ...netip.AddrPort) *LAN {
	n.mu.Lock()
	defer n.mu.Unlock()
	lan := &LAN{network: n, NAT: nat}
	lan.reset(nat.Public)
	for _, addr := range addrs {
		n.host(unmap(addr)).lan = lan
	}
	return lan
}

// Add puts one more address behind the NAT.
func (l *LAN) Add(addr netip.AddrPort) {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	l.network.host(unmap(addr)).lan = l
}

// Rebind makes the NAT forget its flows, and give their sockets other outer ports.
func (l *LAN) Rebind() {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	l.rebinds++
	l.reset(l.Public)
}

// Renumber gives the NAT another outer address, and makes it forget its flows.
func (l *LAN) Renumber(public netip.Addr) {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	delete(l.network.lans, l.Public)
	l.reset(public)
}

func (l *LAN) reset(public netip.Addr) {
	l.Public, l.owners, l.flows = public, map[uint16]netip.AddrPort{}, map[[2]netip.AddrPort]*natFlow{}
	if l.network.lans == nil {
		l.network.lans = map[netip.Addr]*LAN{}
	}
	l.network.lans[public] = l
}

// Behind returns the socket to which a NAT has given an outer address. Any other
// address stands for itself.
func (n *Network) Behind(addr netip.AddrPort) netip.AddrPort {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.behind(unmap(addr))
}

func (n *Network) behind(addr netip.AddrPort) netip.AddrPort {
	if lan := n.lans[addr.Addr()]; lan != nil {
		if inner, ok := lan.owners[addr.Port()]; ok {
			return inner
		}
	}
	return addr
}

// route takes a packet through the NATs at both ends. It returns the receiver, or
// nil, and the source address that it sees.
func (n *Network) route(from *conn, to netip.AddrPort) (*host, netip.AddrPort) {
	source, receiver, own := from.addr, n.hosts[to], from.host.lan
	if receiver != nil && receiver.lan == own && receiver.conn != nil && n.lans[to.Addr()] == nil {
		return receiver, source
	}
	if own != nil {
		source = own.leave(source, to)
	}
	lan := n.lans[to.Addr()]
	switch {
	case lan != nil:
		to = lan.owners[to.Port()]
	case receiver == nil || receiver.lan == nil:
		return receiver, source
	case receiver.lan.Public.IsValid():
		return nil, source // a private address
	default:
		lan = receiver.lan
	}
	if f := lan.flows[[2]netip.AddrPort{to, source}]; f != nil && n.now() < f.expires && lan != own {
		return n.hosts[to], source
	}
	return nil, source
}

func (l *LAN) leave(inner, to netip.AddrPort) netip.AddrPort {
	key, now := [2]netip.AddrPort{inner, to}, l.network.now()
	f := l.flows[key]
	if f == nil || now >= f.expires {
		if f != nil && l.RandomPorts {
			delete(l.owners, f.outer.Port())
		}
		f = &natFlow{outer: l.translate(inner)}
		l.flows[key] = f
	}
	f.expires = now + flowLifetime
	return f.outer
}

func (l *LAN) translate(inner netip.AddrPort) netip.AddrPort {
	if !l.Public.IsValid() {
		return inner
	}
	port := inner.Port()
	if l.RandomPorts {
		port = uint16(firstFreePort + l.network.random.IntN(firstFreePort/2))
	} else if l.rebinds > 0 {
		const blocks = 32 // of ports, which take turns
		port = uint16(firstFreePort + l.rebinds%blocks*(firstFreePort/blocks))
	}
	for owner, taken := l.owners[port]; taken && (l.RandomPorts || owner != inner); owner, taken = l.owners[port] {
		port++
	}
	l.owners[port] = inner
	return netip.AddrPortFrom(l.Public, port)
}
