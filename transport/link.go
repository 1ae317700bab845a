package transport

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/host/udpsocket"
	"github.com/yoidnet/overlay/internal/wire"
)

// maxStreamWindow fills a path of 650 Mbit/s and 100 ms. A window takes memory
// only while its reader lags.
const maxStreamWindow = 8 << 20

var linkProtocol = quicsocket.Protocol{
	ALPN: fmt.Sprintf("yoid-link/%d", wire.Version),
	QUIC: &quic.Config{
		Versions:                   []quic.Version{quic.Version1},
		InitialPacketSize:          quicsocket.InitialPacketSize,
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
	Admission: quicsocket.Admission{RetryAbove: 64, PerSource: 64, Total: 512},
}

// Link joins two members of a group by two streams and by datagrams, each both ways.
// It sends no keep-alives, and ends after 30 s of silence. Its errors then match
// [net.ErrClosed], and the [Reason] too if either end has closed it.
// Where chance loss holds it back it uses several connections, its lanes, which shows
// only in its speed and its Stats. It is safe for concurrent use.
type Link struct {
	socket  *quicsocket.Socket
	conn    *quic.Conn
	peer    [32]byte
	control Stream
	data    Stream
	path    pathWatch
	lanes   *laneSet // nil unless both ends take lanes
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
	return &Link{socket: e.socket, conn: conn, peer: quicsocket.PeerKey(conn), control: Stream{quic: control}, data: Stream{quic: data}}, nil
}

// Control returns the stream that goes before Data, which cannot block it.
// Datagrams go before both.
func (l *Link) Control() *Stream { return &l.control }

// Data returns the stream for bulk.
func (l *Link) Data() *Stream { return &l.data }

// Peer returns the other end's public key.
func (l *Link) Peer() [32]byte { return l.peer }

// RemoteAddr returns the other end's address, which a NAT may change.
func (l *Link) RemoteAddr() netip.AddrPort { return udpsocket.AddrPort(l.conn.RemoteAddr()) }

// Stats is what one end has measured of a link, since it came up.
type Stats struct {
	// RTT is smoothed and includes queueing, and Deviation is its mean deviation.
	RTT, Deviation time.Duration
	// MinRTT is the least sample, and LatestRTT the last.
	MinRTT, LatestRTT time.Duration
	// These count all packets, bare acknowledgements included.
	PacketsSent, PacketsReceived, BytesSent, BytesReceived uint64
	// PacketsLost counts this end's. It falls when one turns up late.
	PacketsLost uint64
	// DataSent counts the bytes of the data stream that have left, at most a second late.
	// It comes to a stop if the other end does not read.
	DataSent uint64
	// Lanes is how many connections the link has open. The counts are sums over all that
	// it has had, and the round trips are those of the first.
	Lanes int
}

// Stats is cheap to poll. A link that is polled ends itself if its path stops taking
// packets of its size.
func (l *Link) Stats() Stats {
	s, open := l.conn.ConnectionStats(), 1
	if l.lanes != nil {
		open = l.lanes.count(&s)
	}
	l.watchPath(s)
	return Stats{
		RTT: s.SmoothedRTT, Deviation: s.MeanDeviation, MinRTT: s.MinRTT, LatestRTT: s.LatestRTT,
		PacketsSent: s.PacketsSent, PacketsReceived: s.PacketsReceived, PacketsLost: s.PacketsLost,
		BytesSent: s.BytesSent, BytesReceived: s.BytesReceived, DataSent: l.data.sent.Load(), Lanes: open,
	}
}

// SendDatagram sends a copy of b, unreliably. It blocks while a few dozen are queued.
// One that is too long for the path is refused, and the link goes on.
func (l *Link) SendDatagram(b []byte) error {
	if l.lanes != nil {
		return plainError(l.lanes.datagrams.send(b))
	}
	return plainError(l.conn.SendDatagram(b))
}

// ReceiveDatagram returns the next datagram, which is the caller's to keep. Lanes keep
// the sending order: a missing datagram holds later ones up for a round trip and 25 ms
// at most, and never for over 250 ms.
func (l *Link) ReceiveDatagram(ctx context.Context) ([]byte, error) {
	if l.lanes != nil {
		return l.lanes.sorter.receive(ctx)
	}
	return l.receiveFrom(ctx, l.conn)
}

func (l *Link) receiveFrom(ctx context.Context, conn *quic.Conn) ([]byte, error) {
	datagram, err := conn.ReceiveDatagram(ctx)
	if err == nil {
		l.socket.UDP.TookDatagram()
	}
	return datagram, plainError(err)
}

// MaxDatagram returns the size of the largest datagram that the path takes now.
func (l *Link) MaxDatagram() int {
	if l.lanes != nil {
		return max(datagramLimit(l.conn)-numberedHeader, 0)
	}
	return datagramLimit(l.conn)
}

// oversized fits no packet. quic-go tells its limit only when refusing.
var oversized [16 << 10]byte

func datagramLimit(conn *quic.Conn) int {
	if refusal, ok := errors.AsType[*quic.DatagramTooLargeError](conn.SendDatagram(oversized[:])); ok {
		return int(refusal.MaxDatagramPayloadSize)
	}
	return 0
}

// Close ends the link at once. What the other end has not read yet is lost.
func (l *Link) Close(r Reason) { quicsocket.CloseConn(l.conn, quicsocket.Code(r)) }
