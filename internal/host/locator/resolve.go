package locator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// slowNameGrace is how long Resolve waits for other servers' names once it has
// an address.
const slowNameGrace = time.Second

// Resolve returns the addresses of u's servers that the socket can use, in the
// URL's order. It fails only if there is none.
func (c *Client) Resolve(ctx context.Context, u URL) ([]netip.AddrPort, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	startGrace := sync.OnceValue(func() *time.Timer { return time.AfterFunc(slowNameGrace, cancel) })
	found, errs := make([][]netip.AddrPort, len(u.Servers)), make([]error, len(u.Servers))
	var lookups sync.WaitGroup
	for i, server := range u.Servers {
		lookups.Go(func() {
			if found[i], errs[i] = c.resolve(ctx, server); errs[i] == nil {
				startGrace()
			}
		})
	}
	lookups.Wait()
	startGrace().Stop()

	var addrs []netip.AddrPort
	for _, addr := range slices.Concat(found...) {
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, cmp.Or(cmp.Or(errs...), errNoServer)
	}
	return addrs, nil
}

var errNoServer = fmt.Errorf("%w: it names no server", ErrBadURL)

func (c *Client) resolve(ctx context.Context, server string) ([]netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(server)
	port, portErr := parsePort(portText)
	if err := cmp.Or(err, portErr); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadURL, err)
	}
	var ips []netip.Addr
	switch ip, err := netip.ParseAddr(host); {
	case ip.IsUnspecified(): // what a server on every interface prints: this host
		ips = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	case err == nil:
		ips = []netip.Addr{ip}
	default:
		if ips, err = c.lookupShared(ctx, host); err != nil {
			return nil, lookupError(host, err)
		}
	}
	var addrs []netip.AddrPort
	for _, ip := range ips {
		if addr := netip.AddrPortFrom(ip.Unmap(), port); c.socket.UDP.CanReach(addr) {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, fmt.Errorf("%s has no unicast address that a socket bound to %v can reach: check the URL, or listen on both IP versions", server, c.socket.UDP.LocalAddr())
	}
	return addrs, nil
}

// serversOf returns the servers that one of a URL's stands for. One address of
// each IP version is one host, which keeps its name. So does a name that cannot
// be resolved, whose call will say why.
func (c *Client) serversOf(ctx context.Context, name string) (servers []string) {
	addrs, _ := c.resolve(ctx, name)
	if len(addrs) < 2 || len(addrs) == 2 && addrs[0].Addr().Is4() != addrs[1].Addr().Is4() {
		return []string{name}
	}
	slices.SortFunc(addrs, netip.AddrPort.Compare) // so that all members keep the same
	for _, addr := range addrs[:min(len(addrs), maxServers)] {
		servers = append(servers, addr.String())
	}
	return servers
}

// hostLookup is a lookup that calls share, until linger after its end.
type hostLookup struct {
	done    chan struct{} // closed once ips or err is set
	ips     []netip.Addr
	err     error
	expires time.Time // under Client.mu; zero until done
}

func (c *Client) lookupShared(ctx context.Context, host string) ([]netip.Addr, error) {
	h := c.startLookup(host)
	if h == nil {
		return nil, errClosed
	}
	select {
	case <-h.done:
		return h.ips, h.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// startLookup returns nil once the client is closed.
func (c *Client) startLookup(host string) *hostLookup {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return nil
	}
	now := time.Now()
	maps.DeleteFunc(c.hosts, func(_ string, h *hostLookup) bool { return !h.expires.IsZero() && !now.Before(h.expires) })
	if h := c.hosts[host]; h != nil {
		return h
	}
	h := &hostLookup{done: make(chan struct{})}
	c.hosts[host] = h
	c.workers.Go(func() {
		h.ips, h.err = c.lookup(c.ctx, "ip", host)
		c.mu.Lock()
		defer c.mu.Unlock()
		h.expires = time.Now().Add(linger)
		close(h.done)
	})
	return h
}

func lookupError(host string, err error) error {
	if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound {
		return fmt.Errorf("there is no host %q: check the URL's spelling", host)
	}
	return fmt.Errorf("cannot look up %q: check the network, or use an IP address (%w)", host, err)
}
