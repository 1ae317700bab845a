package udpsocket

import (
	"bytes"
	"log/slog"
	"net"
	"slices"
	"testing"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// With IP_RECVERR, a packet to a closed port makes the next read fail.
func TestBatchedReadsOutliveAnError(t *testing.T) {
	s, closed := openTrainSocket(t), openTrainSocket(t)
	s.trySet(unix.IPPROTO_IP, unix.IP_RECVERR, 1)
	// A connected socket keeps its port, and is closed to all other senders.
	check(t, closed.raw.Control(func(fd uintptr) {
		check(t, unix.Connect(int(fd), &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: int(AddrPort(closed.LocalAddr()).Port())}))
	}))
	must(s.WriteTo([]byte("x"), closed.LocalAddr()))
	socket := must(Open(Config{Conn: s.UDPConn}, slog.New(slog.DiscardHandler), func([]byte, net.Addr) bool { return false }))
	must(openTrainSocket(t).WriteTo([]byte("next"), s.LocalAddr()))
	batch := []ipv4.Message{{Buffers: [][]byte{make([]byte, 100)}}}
	if n, err := socket.Conn().(*udpConn).ReadBatch(batch, 0); n != 1 || string(batch[0].Buffers[0][:batch[0].N]) != "next" {
		t.Fatalf("read %d packets, %v", n, err)
	}
	check(t, socket.Err())
}

// Without checksums the kernel answers a train with EINVAL, as some cards make it do.
func TestRefusedTrainsLoseNoPacket(t *testing.T) {
	w, flush := heldWriter(t)
	check(t, must(w.conn.SyscallConn()).Control(func(fd uintptr) {
		check(t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1))
	}))
	to := openTrainSocket(t)
	var want [][]byte
	for i, size := range []int{fullPacket, 3 * fullPacket, 1100, 2*fullPacket + 50, 40, 1150, 1150} {
		b := bytes.Repeat([]byte{byte(i)}, size)
		want = slices.AppendSeq(want, slices.Chunk(b, fullPacket))
		check(t, w.write(b, asQUICWrites(2), to.LocalAddr().(*net.UDPAddr).AddrPort()))
	}
	flush()
	for i, packet := range want {
		if got, ecn := to.next(); !bytes.Equal(got, packet) || ecn != 2 {
			t.Fatalf("packet %d: got %d bytes with mark %d, want %d with mark 2", i, len(got), ecn, len(packet))
		}
	}
}
