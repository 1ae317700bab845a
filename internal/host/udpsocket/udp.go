package udpsocket

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
)

// udpConn adapts a real socket, and keeps the methods by which quic-go finds
// GSO, ECN and path MTU discovery.
type udpConn struct {
	*net.UDPConn
	reader *batchReader
	writer *batchWriter
	plain  plainConn
	sized  bool
	class  byte // the DSCP, in its place in an IP header
}

func newUDPConn(conn *net.UDPConn, plain plainConn, brake *brake) (*udpConn, error) {
	reader, err := newBatchReader(conn, plain.divert, brake)
	return &udpConn{UDPConn: conn, reader: reader, writer: newBatchWriter(conn, plain.health), plain: plain}, err
}

func (c *udpConn) ReadFrom(b []byte) (int, net.Addr, error)   { return c.plain.ReadFrom(b) }
func (c *udpConn) WriteTo(b []byte, to net.Addr) (int, error) { return c.plain.WriteTo(b, to) }

// ReadBatch waits for at least one packet for QUIC, or for a lasting error.
func (c *udpConn) ReadBatch(ms []ipv4.Message, flags int) (int, error) {
	for {
		n, err := c.reader.ReadBatch(ms, flags)
		if lasting := c.plain.health.afterRead(err); lasting != nil {
			return 0, lasting
		}
		if err == nil && n > 0 {
			return n, nil
		}
	}
}

func (c *udpConn) WriteMsgUDP(b, oob []byte, to *net.UDPAddr) (n, oobn int, err error) {
	c.mark(oob)
	if err := c.writer.write(b, oob, Unmap(to.AddrPort())); err != nil {
		return 0, 0, err
	}
	return len(b), len(oob), nil
}

func writePacket(conn *net.UDPConn, b, oob []byte, to netip.AddrPort) error {
	_, _, err := conn.WriteMsgUDPAddrPort(b, oob, to)
	if errors.Is(err, syscall.EPERM) { // Linux's connection tracking can refuse a flow's first packet
		_, _, err = conn.WriteMsgUDPAddrPort(b, oob, to)
	}
	return err
}

// release ends the use of the socket, and closes it if it is not the caller's.
func (c *udpConn) release(owned bool) error {
	if c.writer.drain(); owned {
		return c.Close()
	}
	c.reader.restore()
	return nil
}

// SyscallConn is withheld until quic-go has sized the buffers, the read buffer
// first. With it quic-go would check their size and print to the standard log,
// which only the process's environment can turn off.
func (c *udpConn) SyscallConn() (syscall.RawConn, error) {
	if !c.sized {
		return nil, errors.New("the socket's buffers are not sized yet")
	}
	return c.UDPConn.SyscallConn()
}

func (c *udpConn) SetReadBuffer(size int) error {
	growBuffer(c.UDPConn.SetReadBuffer, size)
	return nil
}

func (c *udpConn) SetWriteBuffer(size int) error {
	growBuffer(c.UDPConn.SetWriteBuffer, size)
	c.reader.forceBuffers(size)
	c.sized = true
	return nil
}

// growBuffer settles for less on systems that refuse, rather than trim, a size.
func growBuffer(set func(int) error, size int) {
	for size >= 256<<10 && set(size) != nil {
		size /= 2
	}
}
