package transport

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// With IP_RECVERR, a packet to a closed port makes the next read fail.
func TestBatchedReadsOutliveAnError(t *testing.T) {
	s, closed := openTrainSocket(t), openTrainSocket(t)
	s.trySet(unix.IPPROTO_IP, unix.IP_RECVERR, 1)
	// A connected socket keeps its port, and is closed to all other senders.
	check(t, closed.raw.Control(func(fd uintptr) {
		check(t, unix.Connect(int(fd), &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: int(addrPort(closed.LocalAddr()).Port())}))
	}))
	must(s.WriteTo([]byte("x"), closed.LocalAddr()))
	a := newMember(t, Config{Conn: s.UDPConn})
	ba, ab := connect(t, newMember(t, Config{Listen: "127.0.0.1:0"}), a)
	transfer(t, ba.Data(), ab.Data(), 100<<10)
	check(t, a.Err())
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
