package main

import (
	"net"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
)

// networkKind says what a trial's members are connected by. The zero value is loopback.
type networkKind string

const (
	// countedLink is a private loopback that carries single packets of up to 1500 bytes.
	countedLink networkKind = "counted"
	// cappedLinks gives each host a namespace, and a link of capKbit each way.
	cappedLinks networkKind = "capped"
	// distantHosts is in memory, with distantRTT between any two hosts.
	distantHosts networkKind = "distant"
)

const (
	capKbit    = 50_000
	distantRTT = 200 * time.Millisecond
)

func (k networkKind) needsNamespace() bool { return k == countedLink || k == cappedLinks }

// network returns a new host at each call. It ends with its process.
type network func() host

// host is a place for sockets.
type host struct {
	addr netip.Addr
	// do calls a function whose sockets are to be the host's.
	do func(func())
	// memory replaces the system's network, if set.
	memory *memnet.Network
}

var loopbackHost = host{addr: netip.MustParseAddr("127.0.0.1"), do: func(f func()) { f() }}

func (h host) listenUDP() (conn net.PacketConn, err error) {
	anyPort := netip.AddrPortFrom(h.addr, 0)
	if h.memory != nil {
		return h.memory.Listen(anyPort)
	}
	h.do(func() { conn, err = net.ListenPacket("udp4", anyPort.String()) })
	return conn, err
}

func (k networkKind) build() (network, error) {
	last := netip.MustParseAddr("198.18.0.0") // set aside for benchmarks, and never routed here
	nextAddr := func() netip.Addr {
		last = last.Next()
		return last
	}
	local := func() host { return loopbackHost }
	switch k {
	case countedLink:
		return local, shapeLoopback()
	case cappedLinks:
		return cappedNetwork(nextAddr)
	case distantHosts:
		memory := memnet.New(1)
		memory.SetPath(func(_, _ netip.AddrPort) memnet.Path { return memnet.Path{Delay: distantRTT / 2} })
		return func() host { return host{addr: nextAddr(), memory: memory} }, nil
	}
	return local, nil
}
