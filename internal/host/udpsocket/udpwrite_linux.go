package udpsocket

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	// maxTrain fits one IP packet, as a train must until the kernel cuts it.
	maxTrain = 65000
	// minSegment keeps a train within the kernel's 64 packets, and lets small
	// packets, which are the urgent ones, go at once.
	minSegment = 1 << 10
)

// batchWriter joins the packets for one address into trains, which cost the
// kernel little more than one packet (UDP GSO). quic-go does that only up to
// 20 KiB, and only for full packets, which a datagram never makes.
//
// No timer is involved. A train leaves when it is complete, or when a goroutine
// started with it gets to run, which is as soon as quic-go's sender pauses.
type batchWriter struct {
	conn     *net.UDPConn
	health   *health
	flusher  func() // flush, bound once
	flushers sync.WaitGroup

	mu       sync.Mutex // held while sending, which keeps packets in order
	waiting  []train    // at most one for each address
	flushDue bool
	oob      [oobSize]byte
}

type train struct {
	to      netip.AddrPort
	buffer  *trainBuffer
	size    int
	segment int
	oob     [oobSize]byte // as quic-go wrote it, but for a segment size of zero
	oobLen  int
}

func newBatchWriter(conn *net.UDPConn, health *health) *batchWriter {
	w := &batchWriter{conn: conn, health: health}
	w.flusher = w.flush
	return w
}

// write sends b, which is a train already if oob names a smaller segment size.
// A train that fails later is lost without a word, as it could be on the path.
func (w *batchWriter) write(b, oob []byte, to netip.AddrPort) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	next := w.describe(b, oob, to)
	if i := slices.IndexFunc(w.waiting, func(t train) bool { return t.to == to }); i >= 0 {
		t := &w.waiting[i]
		joins := t.takes(&next)
		if joins {
			t.size += copy(t.buffer[t.size:], b)
		}
		if !joins || !t.open() {
			w.send(t)
			w.waiting = slices.Delete(w.waiting, i, i+1)
		}
		if joins {
			return nil
		}
	}
	if next.segment < minSegment || !next.open() {
		return w.transmit(b, oob, to)
	}
	next.buffer, _ = trainBuffers.Get().(*trainBuffer)
	copy(next.buffer[:], b)
	if w.waiting = append(w.waiting, next); !w.flushDue {
		w.flushDue = true
		w.flushers.Add(1)
		go w.flusher()
	}
	return nil
}

// describe leaves the segment size at zero for a write that must go by itself:
// quic-go names none if the system has no GSO, or for a probe of the path's MTU.
func (w *batchWriter) describe(b, oob []byte, to netip.AddrPort) train {
	t := train{to: to, size: len(b)}
	t.oobLen = copy(t.oob[:], oob)
	if size := option(t.oob[:t.oobLen], unix.IPPROTO_UDP, unix.UDP_SEGMENT); len(size) == 2 && t.oobLen == len(oob) {
		t.segment = min(len(b), int(binary.NativeEndian.Uint16(size)))
		clear(size)
	}
	return t
}

// open reports whether another packet can follow.
func (t *train) open() bool { return t.size%t.segment == 0 && t.size+t.segment <= maxTrain }

func (t *train) takes(next *train) bool {
	fits := next.segment == t.segment || next.segment > 0 && next.segment == next.size && next.size < t.segment
	return fits && t.size+next.size <= maxTrain && bytes.Equal(t.oob[:t.oobLen], next.oob[:next.oobLen])
}

func (w *batchWriter) send(t *train) {
	oob := w.oob[:copy(w.oob[:], t.oob[:t.oobLen])]
	binary.NativeEndian.PutUint16(option(oob, unix.IPPROTO_UDP, unix.UDP_SEGMENT), uint16(t.segment))
	_ = w.transmit(t.buffer[:t.size], oob, t.to) // health has seen the error
	trainBuffers.Put(t.buffer)
}

// transmit cuts a train itself if the kernel will not, as for a card without
// checksum offload. That depends on the route, and asking costs one system call
// for a whole train, so a refusal is not remembered.
func (w *batchWriter) transmit(b, oob []byte, to netip.AddrPort) error {
	err := writePacket(w.conn, b, oob, to)
	if errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		if segment, others := cutSegmentSize(oob); segment > 0 {
			for packet := range slices.Chunk(b, segment) {
				err = writePacket(w.conn, packet, others, to)
			}
		}
	}
	return w.health.afterWrite(err)
}

// cutSegmentSize returns the segment size in oob, or zero, and the other control messages.
func cutSegmentSize(oob []byte) (segment int, others []byte) {
	for len(oob) >= unix.SizeofCmsghdr {
		header, value, rest, err := unix.ParseOneSocketControlMessage(oob)
		if err != nil {
			break
		}
		if header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_SEGMENT && len(value) == 2 {
			segment = int(binary.NativeEndian.Uint16(value))
		} else {
			others = append(others, oob[:len(oob)-len(rest)]...)
		}
		oob = rest
	}
	return segment, others
}

func (w *batchWriter) flush() {
	defer w.flushers.Done()
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range w.waiting {
		w.send(&w.waiting[i])
	}
	clear(w.waiting)
	w.waiting, w.flushDue = w.waiting[:0], false
}

// drain waits until all that was written has been sent.
func (w *batchWriter) drain() { w.flushers.Wait() }
