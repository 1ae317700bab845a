package testbed

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/yoid"
)

// station is one end of the control protocol, in the control group.
type station struct {
	Config
	servers []netip.AddrPort // the rendezvous
	conn    net.PacketConn
	peer    *yoid.Peer
	control *yoid.Group
}

// connect keeps trying, since hosts and their names come up in any order.
func connect(ctx context.Context, cfg Config, name string) (*station, error) {
	if cfg.listen == nil {
		cfg.listen = func(a netip.AddrPort) (net.PacketConn, error) {
			return net.ListenUDP("udp", net.UDPAddrFromAddrPort(a))
		}
	}
	if cfg.clock == nil {
		cfg.clock = hostClock()
	}
	s := &station{Config: cfg}
	for warned := false; ; warned = true {
		err := s.locate(ctx)
		if err == nil {
			break
		}
		if !warned {
			cfg.Logger.Info("waiting for the rendezvous", "error", err)
		}
		if !sleep(ctx, time.Second) {
			return nil, err
		}
	}
	var err error
	if s.conn, err = s.open(); err != nil {
		return nil, err
	}
	if s.peer, err = yoid.NewPeer(yoid.Config{Conn: s.conn, Name: name}); err == nil {
		s.control, err = s.join(ctx, cfg.Control.Name)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *station) locate(ctx context.Context) error {
	var failure error
	s.servers = nil
	for _, server := range s.Control.Servers {
		addrs, err := resolve(ctx, server)
		s.servers, failure = append(s.servers, addrs...), errors.Join(failure, err)
	}
	for i := 0; i < len(s.servers) && !s.IP.IsValid(); i++ {
		conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(s.servers[i])) // sends nothing
		if failure = err; err == nil {
			s.IP = addrPort(conn.LocalAddr()).Addr()
			_ = conn.Close()
		}
	}
	if len(s.servers) > 0 && s.IP.IsValid() {
		return nil
	}
	return failure
}

func resolve(ctx context.Context, server string) (addrs []netip.AddrPort, err error) {
	if addr, err := netip.ParseAddrPort(server); err == nil {
		return []netip.AddrPort{addr}, nil
	}
	host, port, _ := net.SplitHostPort(server) // the URL's parser has checked it
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for _, ip := range ips {
		if addr, err := netip.ParseAddrPort(net.JoinHostPort(ip.Unmap().String(), port)); err == nil {
			addrs = append(addrs, addr)
		}
	}
	return addrs, err
}

func addrPort(addr net.Addr) netip.AddrPort {
	udp, _ := addr.(*net.UDPAddr)
	a := udp.AddrPort()
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

func (s *station) open() (net.PacketConn, error) {
	conn, err := s.listen(netip.AddrPortFrom(s.IP, 0))
	if err != nil {
		return nil, fmt.Errorf("cannot open a socket at %v: %w", s.IP, err)
	}
	return conn, nil
}

// groupURL names another group at the control group's rendezvous.
func (s *station) groupURL(name string) locator.URL {
	url := s.Control
	url.Name = name
	return url
}

func (s *station) join(ctx context.Context, name string) (*yoid.Group, error) {
	return s.peer.Join(ctx, s.groupURL(name).String(), yoid.GroupConfig{Secret: s.Secret, Token: s.Control.Token})
}

func (s *station) joinLine(ctx context.Context, coordinator, agent yoid.ID) (*yoid.Group, error) {
	return s.join(ctx, fmt.Sprintf("yoidlab-line-%x-%x", coordinator[:8], agent[:8]))
}

// close leaves the control group properly, so that the next run need not wait
// for the rendezvous to forget this one.
func (s *station) close() {
	if s.control != nil {
		ctx, cancel := context.WithTimeout(context.Background(), farewell/2)
		defer cancel()
		_ = s.control.Leave(ctx)
	}
	if s.peer != nil {
		_ = s.peer.Close()
	}
	_ = s.conn.Close()
}
