package transport

import (
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
)

// quic-go raises a connection's packet size and never lowers it. When the path
// narrows, acknowledgements and pings still pass, so the link looks alive while
// its streams stand still for good. The only cure is a new link, which starts small.

const (
	// datagramOverhead is what quic-go takes off the packet size for MaxDatagram.
	datagramOverhead  = 37
	pathWatchInterval = 500 * time.Millisecond
	// pathRecheck keeps the cost low on a path that is merely lossy.
	pathRecheck = 3 * time.Second
	// A path has narrowed if no large gauge of narrowTries passes, and all small ones but two do.
	narrowTries = 7
)

// pathWatch lets one gauging of a link's path run at a time, and few follow each other.
type pathWatch struct {
	mu      sync.Mutex
	next    time.Time
	before  quic.ConnectionStats
	gauging bool
}

// watchPath has the path gauged if large packets were lost, or drew no answer.
func (l *Link) watchPath(stats quic.ConnectionStats) {
	w := &l.path
	w.mu.Lock()
	defer w.mu.Unlock()
	now, before := time.Now(), w.before
	if w.gauging || now.Before(w.next) {
		return
	}
	w.before, w.next = stats, now.Add(pathWatchInterval)
	lost := stats.BytesLost > before.BytesLost+quicsocket.InitialPacketSize
	// Each acknowledgement of something new is a sample of the round trip.
	unanswered := stats.BytesSent > before.BytesSent+quicsocket.InitialPacketSize && stats.LatestRTT == before.LatestRTT
	if !lost && !unanswered {
		return
	}
	w.gauging = l.socket.Go(func() {
		if l.narrowed(2*stats.SmoothedRTT + 50*time.Millisecond) {
			l.socket.Logger().Debug("the path has narrowed: replacing its link", "to", l.RemoteAddr())
			l.Close(Abrupt)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.gauging, w.next = false, time.Now().Add(pathRecheck)
	})
}

// largestPacket is that of any lane, since each finds its own size.
func (l *Link) largestPacket() int {
	limit := datagramLimit(l.conn)
	if l.lanes != nil {
		for _, k := range l.lanes.all()[1:] {
			limit = max(limit, datagramLimit(k.conn))
		}
	}
	return limit + datagramOverhead
}

func (l *Link) narrowed(patience time.Duration) bool {
	sizes := []int{quicsocket.InitialPacketSize, l.largestPacket()}
	if sizes[1] <= sizes[0] {
		return false
	}
	silences := 0
	for range narrowTries {
		best := l.socket.Gauge(l.conn.Context(), l.RemoteAddr(), sizes, patience)
		if best < 0 {
			silences++
		}
		if best == 1 || silences > 2 {
			return false
		}
	}
	return true
}
