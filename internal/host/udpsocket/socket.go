// Package udpsocket fits a UDP socket to quic-go. It reads and writes in batches,
// marks packets, holds back bursts that quic-go would drop, and keeps passing
// errors from ending connections.
package udpsocket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"time"
)

var errClosed = fmt.Errorf("socket: %w", net.ErrClosed)

// Config has the fields of transport.Config that concern the socket.
type Config struct {
	Listen string
	Conn   net.PacketConn
	DSCP   int
}

// Divert sees each packet before QUIC does, and reports whether it took it.
type Divert func(b []byte, from net.Addr) bool

// IsQUIC reports whether a packet starts as QUIC's do, with one of the two high bits.
func IsQUIC(b []byte) bool { return len(b) > 0 && b[0]&0xc0 != 0 }

// Socket is a UDP socket, real or not. It is safe for concurrent use.
type Socket struct {
	conn    net.PacketConn // wrapped for quic-go
	local   netip.AddrPort
	owned   bool // opened here, not by the caller
	real    bool // the operating system's
	longIPs bool // the socket writes IPv4 addresses in 16 bytes
	brake   *brake
	health  *health
	breaker writeBreaker
	release func() error
}

// Open binds a socket, or wraps the caller's.
func Open(cfg Config, log *slog.Logger, divert Divert) (*Socket, error) {
	conn := cfg.Conn
	if conn != nil && cfg.Listen != "" {
		return nil, errors.New("both Listen and Conn are set: give only one")
	}
	if conn == nil {
		var err error
		if conn, err = bind(cfg.Listen); err != nil {
			return nil, err
		}
	}
	s := &Socket{local: AddrPort(conn.LocalAddr()), owned: cfg.Conn == nil, brake: newBrake(), breaker: writeBreaker{conn: conn}}
	if !s.local.IsValid() {
		return nil, fmt.Errorf("the socket's address is %q: Conn needs an IP address and a port", conn.LocalAddr())
	}
	s.health = newHealth(s.local, log)
	_ = conn.SetReadDeadline(time.Time{}) // one that the caller left would fail every read
	_, s.real = conn.(syscall.Conn)
	if local, ok := conn.LocalAddr().(*net.UDPAddr); ok {
		s.longIPs = len(local.IP) == net.IPv6len
	}
	udp, ok := conn.(*net.UDPConn)
	if !ok && cfg.DSCP != 0 {
		return nil, errors.New("only a *net.UDPConn can mark its packets: leave DSCP at 0")
	}
	plain := plainConn{conn, divert, s.health}
	if !ok {
		wrapped := newCallerConn(plain)
		s.conn, s.release = wrapped, wrapped.release
		return s, nil
	}
	wrapped, err := newUDPConn(udp, plain, s.brake)
	if err == nil && cfg.DSCP != 0 {
		err = wrapped.setDSCP(cfg.DSCP)
	}
	if err != nil {
		if s.owned {
			_ = udp.Close()
		}
		return nil, fmt.Errorf("cannot use the socket at %v: %w", s.local, err)
	}
	s.conn, s.release = wrapped, func() error { return wrapped.release(s.owned) }
	return s, nil
}

// Conn is what quic-go reads and writes.
func (s *Socket) Conn() net.PacketConn { return s.conn }

// LocalAddr returns the address that the socket is bound to.
func (s *Socket) LocalAddr() netip.AddrPort { return s.local }

// Working returns a context that ends, with the cause, when the socket has failed
// for good. It does so before any connection ends for that reason.
func (s *Socket) Working() context.Context { return s.health.working }

// Err returns why the socket has failed for good, or nil.
func (s *Socket) Err() error { return context.Cause(s.health.working) }

// Fail gives the socket up for a reason that its reads and writes have not shown.
func (s *Socket) Fail(cause error) { _ = s.health.fail(cause) }

// TookDatagram must be told of each datagram that is taken from a QUIC connection.
func (s *Socket) TookDatagram() { s.brake.took() }

// BrakeArmed reports whether so many datagrams are taken that a burst would be held back.
func (s *Socket) BrakeArmed() bool { return s.brake.armed() }

// AwaitClosing runs wait, which waits for connections to close. They cannot while
// a write to the socket blocks, so after a second writes fail until wait returns.
func (s *Socket) AwaitClosing(wait func()) { s.breaker.during(wait) }

// Close stops the socket's reader, whose errors are then no faults. It closes the
// socket unless that is the caller's.
func (s *Socket) Close(reader io.Closer) error {
	s.health.stop()
	_ = reader.Close() // quic-go fails only on a socket that it opened itself
	return s.release()
}

func bind(address string) (net.PacketConn, error) {
	if address = strings.TrimSpace(address); address == "" {
		address = ":0"
	}
	addr, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: write host:port, such as :7400 or 127.0.0.1:0 (%w)", address, err)
	}
	if addr.IP.IsMulticast() {
		return nil, fmt.Errorf("cannot listen on %q, a multicast address: use an address of this host, or leave the host out", address)
	}
	network := "udp"
	if addr.IP.To4() != nil {
		network = "udp4" // or Go would open 0.0.0.0 to IPv6 as well
	}
	conn, err := net.ListenUDP(network, addr)
	if err == nil {
		return conn, nil
	}
	cure := "stop the program that has the port, or choose another (0 picks a free one)"
	switch {
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		cure = "use an address of this host, or leave the host out"
	case errors.Is(err, os.ErrPermission):
		cure = "choose a port above 1023"
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return nil, fmt.Errorf("cannot listen on UDP %s: %w; %s", address, err, cure)
}

// UDPAddr writes an address as the socket does, since a simulated network may
// compare the bytes.
func (s *Socket) UDPAddr(a netip.AddrPort) *net.UDPAddr {
	addr := net.UDPAddrFromAddrPort(Unmap(a))
	if s.longIPs {
		addr.IP = addr.IP.To16()
	}
	return addr
}

// AddrPort returns an address unmapped, or zero if it is not one of IP.
func AddrPort(addr net.Addr) netip.AddrPort {
	switch addr := addr.(type) {
	case nil:
		return netip.AddrPort{}
	case *net.UDPAddr:
		if len(addr.IP) == 0 {
			return netip.AddrPortFrom(netip.IPv6Unspecified(), addr.AddrPort().Port())
		}
		return Unmap(addr.AddrPort())
	default:
		parsed, _ := netip.ParseAddrPort(addr.String())
		return Unmap(parsed)
	}
}

// Unmap writes an IPv4 address in four bytes, so that equal addresses compare equal.
func Unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// plainConn adapts any net.PacketConn.
type plainConn struct {
	net.PacketConn
	divert Divert
	health *health
}

func (c *plainConn) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		n, from, err := c.PacketConn.ReadFrom(b)
		if lasting := c.health.afterRead(err); lasting != nil {
			return 0, nil, lasting
		}
		if err == nil && !c.divert(b[:n], from) {
			return n, from, nil
		}
	}
}

func (c *plainConn) WriteTo(b []byte, to net.Addr) (int, error) {
	_, err := c.PacketConn.WriteTo(b, to)
	if err := c.health.afterWrite(err); err != nil {
		return 0, err
	}
	return len(b), nil
}

// SetReadBuffer and SetWriteBuffer never fail, or quic-go would print a warning.
func (c *plainConn) SetReadBuffer(size int) error {
	if conn, ok := c.PacketConn.(interface{ SetReadBuffer(int) error }); ok {
		_ = conn.SetReadBuffer(size)
	}
	return nil
}

func (c *plainConn) SetWriteBuffer(size int) error {
	if conn, ok := c.PacketConn.(interface{ SetWriteBuffer(int) error }); ok {
		_ = conn.SetWriteBuffer(size)
	}
	return nil
}
