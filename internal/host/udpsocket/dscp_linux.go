package udpsocket

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"
)

// setDSCP marks the packets that carry no traffic class of their own.
func (c *udpConn) setDSCP(dscp int) error {
	c.class = byte(dscp << 2)
	var v4, v6 error
	err := c.reader.raw.Control(func(fd uintptr) {
		v4 = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, int(c.class))
		v6 = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(c.class))
	})
	if v6 == nil { // a socket need not have both families
		return err
	}
	return errors.Join(err, v4)
}

// mark adds the DSCP to the traffic class that quic-go gives a packet for ECN's
// sake, which would otherwise override the socket's.
func (c *udpConn) mark(oob []byte) {
	if c.class == 0 {
		return
	}
	for _, value := range [...][]byte{option(oob, unix.IPPROTO_IP, unix.IP_TOS), option(oob, unix.IPPROTO_IPV6, unix.IPV6_TCLASS)} {
		switch len(value) {
		case 1:
			value[0] |= c.class
		case 4:
			binary.NativeEndian.PutUint32(value, binary.NativeEndian.Uint32(value)|uint32(c.class))
		}
	}
}
