package doctor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"
)

const (
	udpKnocks   = 3
	knockPause  = 700 * time.Millisecond
	tcpPatience = 2 * time.Second
)

// explainSilence starts to find out why a server would not answer, and returns
// a function that waits for the result. QUIC's socket hears no ICMP, so a port
// that is closed, a firewall and a dead host all look alike to it.
func explainSilence(ctx context.Context, addrs []netip.AddrPort) func() Finding {
	results := make([]chan Finding, len(addrs))
	for i, addr := range addrs {
		results[i] = make(chan Finding, 1)
		first := knockUDP(ctx, addr)
		go func() { results[i] <- judgeSilence(ctx, addr, first) }()
	}
	return func() (best Finding) {
		for _, result := range results {
			// A name's other IP version often has no route, and that explains nothing.
			if f := <-result; best.Code == "" || best.Code == "server-no-route" {
				best = f
			}
		}
		return best
	}
}

func judgeSilence(ctx context.Context, addr netip.AddrPort, knock func() error) Finding {
	err := knock()
	for tries := 1; err == nil && tries < udpKnocks && ctx.Err() == nil; tries++ {
		err = knockUDP(ctx, addr)()
	}
	switch {
	case errors.Is(err, errRefused):
		return find(Problem, "server-down", "%v is up, but says that nothing listens on UDP port %d", addr.Addr(), addr.Port()).
			next("start rendezvousd there, or correct the port; a firewall that rejects looks the same")
	case errors.Is(err, errForbidden):
		return find(Problem, "udp-blocked", "this host's own firewall forbids UDP to %v", addr).next("allow outgoing UDP")
	case answersTCP(ctx, addr):
		return find(Problem, "udp-blocked", "%v answers over TCP, but UDP to its port %d is lost", addr.Addr(), addr.Port()).
			next("open that UDP port in each firewall on the way; if it is open, check that rendezvousd runs")
	case err != nil:
		return find(Problem, "server-no-route", "%v", err).next("check the address, that the host is on, and this host's routes")
	}
	return find(Problem, "server-silent", "%v answers neither UDP nor TCP on port %d", addr.Addr(), addr.Port()).
		next("check that the host is on, and that each firewall on the way lets UDP to that port through")
}

// knockUDP sends one byte, which a rendezvous ignores, and returns a function
// that waits a moment for the network to object.
func knockUDP(ctx context.Context, addr netip.AddrPort) func() error {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return func() error { return err }
	}
	_, err = conn.Write([]byte{0})
	return func() error {
		defer conn.Close()
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, knockPause)
		defer cancel()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
			return err
		}
		return nil
	}
}

// answersTCP reports whether the host is there. A refusal is an answer too.
func answersTCP(ctx context.Context, addr netip.AddrPort) bool {
	conn, err := (&net.Dialer{Timeout: tcpPatience}).DialContext(ctx, "tcp", addr.String())
	if err == nil {
		conn.Close()
	}
	return err == nil || errors.Is(err, errRefused)
}
