package udpsocket

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

func TestTrainsAreCutIntoPackets(t *testing.T) {
	open := func() *net.UDPConn {
		conn := must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		closeAfter(t, conn)
		return conn
	}
	sender, receiver := open(), open()
	reader := must(newBatchReader(receiver, func(b []byte, _ net.Addr) bool { return b[0] == 1 }, newBrake()))
	var refused error
	check(t, must(sender.SyscallConn()).Control(func(fd uintptr) {
		refused = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000)
	}))
	if refused != nil {
		t.Skip("this kernel sends no trains:", refused)
	}

	var packets [][]byte
	for i, size := range []int{1000, 1000, 1000, 1000, 1000, 300} {
		packets = append(packets, bytes.Repeat([]byte{byte(i)}, size))
	}
	must(sender.WriteTo(nil, receiver.LocalAddr()))
	must(sender.WriteTo(slices.Concat(packets...), receiver.LocalAddr()))
	for want := slices.Delete(packets, 1, 2); len(want) > 0; {
		batch := []ipv4.Message{{Buffers: [][]byte{make([]byte, 1452)}}, {Buffers: [][]byte{make([]byte, 1452)}}}
		batch = batch[:must(reader.ReadBatch(batch, 0))]
		for _, m := range batch {
			if !bytes.Equal(m.Buffers[0][:m.N], want[0]) || m.Addr.String() != sender.LocalAddr().String() {
				t.Fatalf("got %d bytes of packet %d from %v, want packet %d", m.N, m.Buffers[0][0], m.Addr, want[0][0])
			}
			want = want[1:]
		}
		if len(batch) > 0 && reader.brake.backlog == 0 {
			t.Fatal("the brake was not told of the packets")
		}
	}
}
