//go:build !linux

package udpsocket

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
)

// batchReader reads one packet at a time: only Linux can do better.
type batchReader struct {
	conn   *ipv4.PacketConn
	divert Divert
}

func newBatchReader(conn *net.UDPConn, divert Divert, _ *brake) (*batchReader, error) {
	return &batchReader{ipv4.NewPacketConn(conn), divert}, nil
}

func (r *batchReader) ReadBatch(ms []ipv4.Message, flags int) (int, error) {
	n, err := r.conn.ReadBatch(ms[:1], flags)
	if err != nil || r.divert(ms[0].Buffers[0][:ms[0].N], ms[0].Addr) {
		return 0, err
	}
	return n, nil
}

func (r *batchReader) forceBuffers(int) {}
func (r *batchReader) restore()         {}

func (c *udpConn) setDSCP(int) error {
	return errors.New("only Linux can mark packets: leave DSCP at 0")
}
func (c *udpConn) mark([]byte) {}

// batchWriter likewise writes one packet at a time.
type batchWriter struct {
	conn   *net.UDPConn
	health *health
}

func newBatchWriter(conn *net.UDPConn, health *health) *batchWriter {
	return &batchWriter{conn, health}
}

func (w *batchWriter) write(b, oob []byte, to netip.AddrPort) error {
	return w.health.afterWrite(writePacket(w.conn, b, oob, to))
}
func (w *batchWriter) drain() {}
