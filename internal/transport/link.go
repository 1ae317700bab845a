package transport

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/wire"
)

// maxStreamWindow fills a path of 650 Mbit/s and 100 ms. A window takes memory
// only while its reader lags.
const maxStreamWindow = 8 << 20

var linkProtocol = protocol{
	alpn: fmt.Sprintf("yoid-link/%d", wire.Version),
	quic: &quic.Config{
		Versions:                   []quic.Version{quic.Version1},
		InitialPacketSize:          initialPacketSize,
		MaxIdleTimeout:             30 * time.Second,
		EnableDatagrams:            true,
		MaxIncomingStreams:         2,
		MaxIncomingUniStreams:      -1,
		InitialStreamReceiveWindow: 512 << 10,
		MaxStreamReceiveWindow:     maxStreamWindow,
		// quic-go renews this window once a quarter is read. The rest exceeds
		// both streams' windows, so unread data never holds up control.
		InitialConnectionReceiveWindow: 3 * maxStreamWindow,
		MaxConnectionReceiveWindow:     3 * maxStreamWindow,
	},
	admission: admission{retryAbove: 64, perSource: 64, total: 512},
}

// Reason tells the other end why a link was closed.
type Reason uint8

// The reasons. They are QUIC application error codes.
const (
	Graceful  Reason = iota + 1 // the link has done its job
	Abrupt                      // this end gave up on it, or is going away
	Malformed                   // the other end broke the protocol
	denied                      // the group's key was not proven
)

func closeConn(conn *quic.Conn, r Reason) {
	_ = conn.CloseWithError(quic.ApplicationErrorCode(r), "") // always nil
}

func closedFor(err error, r Reason) bool {
	closed, ok := errors.AsType[*quic.ApplicationError](err)
	return ok && closed.ErrorCode == quic.ApplicationErrorCode(r)
}

// IsGraceful reports whether a link's error comes from Close(Graceful), at
// either end.
func IsGraceful(err error) bool { return closedFor(err, Graceful) }

// Link is a QUIC connection between two members of a group. It sends no
// keep-alives, and ends after 30 s of silence.
type Link struct {
	conn          *quic.Conn
	control, data *quic.Stream
	peer          [32]byte
	brake         *brake
	watch         pathWatch
	deadlineSet   bool // by WriteData
}

func (e *Endpoint) newLink(conn *quic.Conn, nextStream func() (*quic.Stream, error)) (*Link, error) {
	data, err := nextStream()
	if err != nil {
		return nil, err
	}
	control, err := nextStream()
	if err != nil {
		return nil, err
	}
	control.SetPriority(0, false)
	return &Link{conn: conn, control: control, data: data, peer: peerKey(conn), brake: e.socket.brake}, nil
}

// Control returns the stream that goes before Data, which cannot block it.
// Datagrams go before both.
func (l *Link) Control() *quic.Stream { return l.control }

// Data returns the stream for bulk.
func (l *Link) Data() *quic.Stream { return l.data }

// Peer returns the other end's public key.
func (l *Link) Peer() [32]byte { return l.peer }

// RemoteAddr returns the other end's address, which a NAT may change.
func (l *Link) RemoteAddr() netip.AddrPort { return addrPort(l.conn.RemoteAddr()) }

// Stats returns round-trip times and counters. It is cheap to poll, and a link
// that is polled ends itself if its path stops taking packets of its size.
func (l *Link) Stats() quic.ConnectionStats {
	stats := l.conn.ConnectionStats()
	l.watchPath(stats)
	return stats
}

// SendDatagram sends a copy of b, unreliably. It blocks while 32 are queued.
func (l *Link) SendDatagram(b []byte) error { return l.conn.SendDatagram(b) }

// ReceiveDatagram returns the next datagram, which is the caller's to keep.
func (l *Link) ReceiveDatagram(ctx context.Context) ([]byte, error) {
	datagram, err := l.conn.ReceiveDatagram(ctx)
	if err == nil {
		l.brake.took()
	}
	return datagram, err
}

// oversized fits no packet. quic-go tells its limit only when refusing.
var oversized [16 << 10]byte

// MaxDatagram returns the size of the largest datagram that the path takes now.
func (l *Link) MaxDatagram() int {
	if refusal, ok := errors.AsType[*quic.DatagramTooLargeError](l.conn.SendDatagram(oversized[:])); ok {
		return int(refusal.MaxDatagramPayloadSize)
	}
	return 0
}

// Close ends the link at once. What the other end has not read yet is lost.
func (l *Link) Close(r Reason) { closeConn(l.conn, r) }
