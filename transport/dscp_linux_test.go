package transport

import (
	"context"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yoidnet/overlay/internal/host/udpsocket"
)

// A relay between two endpoints captures the traffic class of each packet, as
// the kernel delivers it.
func TestDSCPMarksEveryPacketAndKeepsECN(t *testing.T) {
	for _, c := range []struct {
		ip             string
		level, receive int
	}{
		{"127.0.0.1", unix.IPPROTO_IP, unix.IP_RECVTOS},
		{"::1", unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS},
	} {
		t.Run(c.ip, func(t *testing.T) {
			anyPort := netip.AddrPortFrom(netip.MustParseAddr(c.ip), 0)
			tap, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(anyPort))
			if err != nil {
				t.Skip(err)
			}
			defer tap.Close()
			raw, _ := tap.SyscallConn()
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), c.level, c.receive, 1) })
			open := func(dscp int) *Port {
				e, err := Listen(Config{Listen: anyPort.String(), DSCP: dscp})
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { e.Close() })
				port, _ := e.Open(DeriveKey("g", ""), Handler{Link: func(*Link) {}})
				return port
			}
			marked, plain := open(46), open(0)

			classes := make(chan map[byte]int)
			go func() {
				seen, b, oob := map[byte]int{}, make([]byte, 2048), make([]byte, 128)
				for {
					n, oobn, _, from, err := tap.ReadMsgUDPAddrPort(b, oob)
					if err != nil {
						classes <- seen
						return
					}
					to := marked.endpoint.LocalAddr()
					if from == to {
						to = plain.endpoint.LocalAddr()
						messages, _ := unix.ParseSocketControlMessage(oob[:oobn]) // only the class was asked for
						seen[sum(messages[0].Data)]++
					}
					_, _ = tap.WriteToUDPAddrPort(b[:n], to)
				}
			}()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			marked.SendPacket(udpsocket.AddrPort(tap.LocalAddr()), []byte("outside any link"))
			link, err := marked.Dial(ctx, []netip.AddrPort{udpsocket.AddrPort(tap.LocalAddr())})
			if err == nil {
				_, err = link.Data().Write(make([]byte, 200_000))
			}
			tap.Close()
			const ect0 = 2
			if seen := <-classes; err != nil || len(seen) != 2 || seen[46<<2] == 0 || seen[46<<2|ect0] == 0 {
				t.Errorf("packets by traffic class: %v; error: %v", seen, err)
			}
		})
	}
}

// sum reads a small number of either width and byte order.
func sum(value []byte) (n byte) {
	for _, b := range value {
		n += b
	}
	return n
}
