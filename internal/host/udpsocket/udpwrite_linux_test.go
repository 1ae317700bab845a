package udpsocket

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"slices"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

func controlMessage(level, kind int32, value []byte) []byte {
	b := make([]byte, unix.CmsgSpace(len(value)))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(len(value)))
	copy(b[unix.CmsgLen(0):], value)
	return b
}

const fullPacket = 1400

// asQUICWrites returns the control messages of a write with GSO and an ECN mark.
func asQUICWrites(ecn byte) []byte {
	return slices.Concat(controlMessage(unix.IPPROTO_UDP, unix.UDP_SEGMENT, binary.NativeEndian.AppendUint16(nil, fullPacket)),
		controlMessage(unix.IPPROTO_IP, unix.IP_TOS, []byte{ecn}))
}

type trainSocket struct {
	*net.UDPConn
	*batchReader
}

func openTrainSocket(t *testing.T) trainSocket {
	conn := must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	closeAfter(t, conn)
	check(t, conn.SetReadDeadline(time.Now().Add(time.Minute)))
	s := trainSocket{conn, must(newBatchReader(conn, func([]byte, net.Addr) bool { return false }, newBrake()))}
	s.trySet(unix.IPPROTO_IP, unix.IP_RECVTOS, 1)
	var refused error
	check(t, s.raw.Control(func(fd uintptr) { _, refused = unix.GetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO) }))
	if refused != nil {
		t.Skip("this kernel has no trains:", refused)
	}
	return s
}

func (s trainSocket) next() (packet []byte, ecn byte) {
	ms := []ipv4.Message{{Buffers: [][]byte{make([]byte, 1452)}, OOB: make([]byte, oobSize)}}
	must(s.ReadBatch(ms, 0))
	for _, m := range must(unix.ParseSocketControlMessage(ms[0].OOB[:ms[0].NN])) {
		if m.Header.Level == unix.IPPROTO_IP && m.Header.Type == unix.IP_TOS {
			ecn = m.Data[0]
		}
	}
	return ms[0].Buffers[0][:ms[0].N], ecn
}

// heldWriter sends its waiting trains only when told to, as on a busy machine.
func heldWriter(t *testing.T) (w *batchWriter, flush func()) {
	w = newBatchWriter(openTrainSocket(t).UDPConn, quietHealth())
	w.flusher = func() {}
	return w, func() {
		if w.flushDue {
			w.flush()
		}
	}
}

func TestDatagramsLeaveAsOneTrain(t *testing.T) {
	const packets, size = 20, 1150
	w, flush := heldWriter(t)
	to := openTrainSocket(t)
	for range packets {
		check(t, w.write(make([]byte, size), asQUICWrites(0), AddrPort(to.LocalAddr())))
	}
	flush()
	if first, _ := to.next(); len(first) != size || len(to.rest) != (packets-1)*size {
		t.Errorf("the first read gave %d and %d bytes, want all %d packets", len(first), len(to.rest), packets)
	}
}

func TestJoiningKeepsPacketsOrderAndMarks(t *testing.T) {
	type packet struct {
		data []byte
		ecn  byte
	}
	random := rand.New(rand.NewPCG(1, 2))
	w, flush := heldWriter(t)
	receivers := []trainSocket{openTrainSocket(t), openTrainSocket(t)}
	sizes := []int{40, 1100, 1100, 1100, 1101, fullPacket, 2*fullPacket + 1100, 14 * fullPacket, 14 * fullPacket, 14 * fullPacket}
	for round := range 500 {
		if round == 250 {
			w.flusher, flush = w.flush, w.drain
		}
		want := make([][]packet, len(receivers))
		for range 6 { // few enough for the smallest socket buffer
			to, ecn, b := random.IntN(8)/7, byte(random.IntN(8)/7), make([]byte, sizes[random.IntN(len(sizes))])
			for i := 0; i < len(b); i += 37 {
				b[i] = byte(random.Uint32())
			}
			oob := asQUICWrites(ecn)
			if len(b) <= fullPacket && random.IntN(8) == 0 {
				oob, ecn = nil, 0
			}
			for data := range slices.Chunk(slices.Clone(b), fullPacket) {
				want[to] = append(want[to], packet{data, ecn})
			}
			check(t, w.write(b, oob, AddrPort(receivers[to].LocalAddr())))
			clear(b) // quic-go reuses both
			clear(oob)
		}
		flush()
		for to, packets := range want {
			for i, p := range packets {
				if data, ecn := receivers[to].next(); !bytes.Equal(data, p.data) || ecn != p.ecn {
					t.Fatalf("round %d, packet %d: got %d bytes with mark %d, want %d with mark %d", round, i, len(data), ecn, len(p.data), p.ecn)
				}
			}
		}
	}
}
