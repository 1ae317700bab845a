package udpsocket

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// A train is a run of packets from one sender, which the kernel hands over in
// one read (UDP GRO). All but the last have the same size.
type trainBuffer [64 << 10]byte

var trainBuffers = sync.Pool{New: func() any { return new(trainBuffer) }}

// oobSize is the room for control messages, the same as quic-go's.
const oobSize = 128

// batchReader cuts trains into packets for quic-go's one reading goroutine.
// While it waits it holds no buffer, so an idle socket costs next to nothing.
type batchReader struct {
	raw     syscall.RawConn
	divert  Divert
	brake   *brake
	receive func(fd uintptr) bool // tryReceive, bound once
	errno   syscall.Errno

	buffer  *trainBuffer
	rest    []byte // of the current train
	segment int
	from    *net.UDPAddr
	oob     [oobSize]byte
	oobLen  int

	// Packets share the addresses of recent senders, which are never changed.
	senders      [16]*net.UDPAddr
	oldestSender int
}

func newBatchReader(conn *net.UDPConn, divert Divert, brake *brake) (*batchReader, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	r := &batchReader{raw: raw, divert: divert, brake: brake}
	r.receive = r.tryReceive
	r.trySet(unix.IPPROTO_UDP, unix.UDP_GRO, 1) // without it each train is one packet
	return r, nil
}

func (r *batchReader) trySet(level, option, value int) {
	_ = r.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), level, option, value) })
}

// forceBuffers goes past the system's limit, if the process may.
func (r *batchReader) forceBuffers(size int) {
	r.trySet(unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size)
	r.trySet(unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, size)
}

// restore gives the caller back a socket that reads single packets.
func (r *batchReader) restore() { r.trySet(unix.IPPROTO_UDP, unix.UDP_GRO, 0) }

// ReadBatch waits for a packet, and returns none if all that came were diverted.
func (r *batchReader) ReadBatch(ms []ipv4.Message, _ int) (int, error) {
	r.brake.hold()
	n, counted := 0, 0
	if len(r.rest) == 0 {
		if err := r.raw.Read(r.receive); err != nil {
			return 0, err
		}
		if r.errno != 0 {
			return 0, os.NewSyscallError("recvmsg", r.errno)
		}
	}
	for n < len(ms) && len(r.rest) > 0 {
		packet := r.rest[:min(r.segment, len(r.rest))]
		r.rest = r.rest[len(packet):]
		if r.divert(packet, r.from) {
			continue
		}
		m := &ms[n]
		m.N, m.NN, m.Addr = copy(m.Buffers[0], packet), copy(m.OOB, r.oob[:r.oobLen]), r.from
		if n++; m.N >= leastCounted {
			counted++
		}
	}
	r.brake.gave(counted)
	return n, nil
}

// tryReceive makes the system call itself, since unix.Recvmsg adds a second one
// and two allocations. It cannot block, so the scheduler need not be told.
func (r *batchReader) tryReceive(fd uintptr) (done bool) {
	if r.buffer == nil {
		r.buffer, _ = trainBuffers.Get().(*trainBuffer)
	}
	vector := unix.Iovec{Base: &r.buffer[0]}
	vector.SetLen(len(r.buffer))
	var from unix.RawSockaddrInet6 // has room for either family
	header := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&from)), Namelen: unix.SizeofSockaddrInet6, Iov: &vector, Iovlen: 1, Control: &r.oob[0]}
	header.SetControllen(len(r.oob))
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&header)), unix.MSG_DONTWAIT)
	switch errno {
	case unix.EAGAIN:
		trainBuffers.Put(r.buffer)
		r.buffer, r.rest = nil, nil
		r.brake.emptied()
		return false
	case unix.EINTR:
		return r.tryReceive(fd)
	case 0:
		r.rest, r.oobLen, r.segment = r.buffer[:n], int(header.Controllen), int(n)
		if header.Flags&unix.MSG_CTRUNC != 0 {
			r.oobLen = 0 // quic-go takes a cut-off control message for a broken socket
		}
		if size := option(r.oob[:r.oobLen], unix.IPPROTO_UDP, unix.UDP_GRO); len(size) >= 4 {
			r.segment = max(1, int(binary.NativeEndian.Uint32(size)))
		}
		r.setSender(&from)
	}
	r.errno = errno
	return true
}

func (r *batchReader) setSender(from *unix.RawSockaddrInet6) {
	ip := netip.AddrFrom16(from.Addr)
	if from.Family == unix.AF_INET {
		ip = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(from)).Addr)
	} else if from.Scope_id != 0 {
		ip = ip.WithZone(strconv.Itoa(int(from.Scope_id)))
	}
	var port [2]byte // in network order
	binary.NativeEndian.PutUint16(port[:], from.Port)
	sender := netip.AddrPortFrom(ip, binary.BigEndian.Uint16(port[:]))
	for _, r.from = range r.senders {
		if r.from != nil && r.from.AddrPort() == sender {
			return
		}
	}
	r.from = net.UDPAddrFromAddrPort(sender)
	r.senders[r.oldestSender], r.oldestSender = r.from, (r.oldestSender+1)%len(r.senders)
}

// option returns the value of a control message, or nil.
func option(oob []byte, level, kind int32) []byte {
	for len(oob) >= unix.SizeofCmsghdr {
		header, value, rest, err := unix.ParseOneSocketControlMessage(oob)
		if err != nil {
			break
		}
		if header.Level == level && header.Type == kind {
			return value
		}
		oob = rest
	}
	return nil
}
