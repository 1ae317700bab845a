package locator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/yoidnet/overlay/internal/wire"
)

// Whereabouts is what a member knows of its own addresses.
type Whereabouts struct {
	Local []netip.AddrPort
	// Advertised is the user's word. A zero IP stands for that of seen.
	Advertised []netip.AddrPort
	seen       netip.AddrPort
}

// See takes the address that the rendezvous saw. Of a host with both IP versions
// it keeps the IPv4 one, since that is the side with a NAT to tell of.
func (w *Whereabouts) See(seen netip.AddrPort) {
	ip := seen.Addr()
	sensible := ip.IsGlobalUnicast() || ip.IsLoopback() && len(w.Local) == 0
	if sensible && (ip.Is4() || !w.seen.Addr().Is4()) {
		w.seen = seen
	}
}

// Move takes the host's new addresses.
func (w *Whereabouts) Move(local []netip.AddrPort) {
	if !slices.Equal(local, w.Local) {
		w.Local, w.seen = local, netip.AddrPort{}
	}
}

// Contact returns what to tell other members.
func (w *Whereabouts) Contact(node wire.Node) wire.Contact {
	if len(w.Advertised) == 0 {
		return wire.Contact{Node: node, Addrs: w.Local}.SeenAt(w.seen)
	}
	c := wire.Contact{Node: node}
	for _, a := range slices.Concat(w.Advertised, w.Local) { // the local ones serve the LAN
		if !a.Addr().IsValid() {
			a = netip.AddrPortFrom(w.seen.Addr().WithZone(""), a.Port())
		}
		if a.IsValid() && len(c.Addrs) < wire.MaxAddrs && !slices.Contains(c.Addrs, a) {
			c.Addrs = append(c.Addrs, a)
		}
	}
	return c
}

// Advertisement is an address at which a user says that a member can be dialled.
type Advertisement struct {
	host string // empty for the address that the rendezvous sees
	port uint16 // zero for the socket's own
}

// ParseAdvertised reads addresses of the forms host:port, host and :port.
func ParseAdvertised(texts []string) ([]Advertisement, error) {
	if len(texts) > wire.MaxAddrs {
		return nil, fmt.Errorf("cannot advertise %d addresses: give at most %d", len(texts), wire.MaxAddrs)
	}
	var list []Advertisement
	for _, text := range texts {
		a, err := parseAdvertisement(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf("cannot advertise %.100q: %w", text, err)
		}
		list = append(list, a)
	}
	return list, nil
}

func parseAdvertisement(text string) (a Advertisement, err error) {
	errForm := errors.New("write host:port, host or :port, as in 192.0.2.1:7401, [2001:db8::1]:7401 or :7401")
	host, port, splitErr := net.SplitHostPort(text)
	switch {
	case isDigits(text):
		host, port = "", text
	case splitErr != nil:
		host, port = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), ""
	}
	if port != "" {
		if a.port, err = parsePort(port); err != nil {
			return a, err
		}
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip = ip.Unmap(); !ip.IsGlobalUnicast() && !ip.IsLoopback() || ip.Zone() != "" {
			return a, errors.New("no other host can dial that address; give the one that forwards to this member")
		}
		a.host = ip.String()
	} else if host != "" || port == "" {
		if a.host, err = parseHost(host); err != nil {
			return a, errForm
		}
	}
	return a, nil
}

// ResolveAdvertised returns the addresses for [Whereabouts.Advertised].
func (c *Client) ResolveAdvertised(ctx context.Context, list []Advertisement) (addrs []netip.AddrPort, err error) {
	for _, a := range list {
		if a.port == 0 {
			a.port = c.socket.UDP.LocalAddr().Port()
		}
		ip, literalErr := netip.ParseAddr(a.host)
		ips := []netip.Addr{ip}
		if literalErr != nil && a.host != "" {
			if ips, err = c.lookup(ctx, "ip", a.host); err != nil {
				return nil, fmt.Errorf("cannot advertise %s: check its spelling, or give an IP address (%w)", net.JoinHostPort(a.host, strconv.Itoa(int(a.port))), err)
			}
		}
		for _, ip := range ips {
			addrs = append(addrs, netip.AddrPortFrom(ip.Unmap().WithZone(""), a.port))
		}
	}
	return addrs, nil
}
