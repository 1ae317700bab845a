package transport

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
)

// The times are guesses.
const (
	// laneSilence is how long the dialler lets a lane be silent. Only its own packets
	// show the other end a new address, and they keep the lane from timing out.
	laneSilence = 500 * time.Millisecond
	// laneLinger keeps an unused lane open, since the rule often wants it back.
	laneLinger = 10 * time.Second
	// lanePause follows a failed dial: the other end may have no place left.
	lanePause = 5 * time.Second
)

var errNoLane = errors.New("no place for another lane")

// laneDialler keeps open as many lanes as the end that wants more.
type laneDialler struct {
	set *laneSet

	mu         sync.Mutex
	own, asked int
	dialling   int
	peak       int       // the most that were wanted since peakSince
	peakSince  time.Time // when lanes were last reviewed for closing
	failedAt   time.Time // zero once a dial has succeeded
}

// ask takes the other end's wish.
func (d *laneDialler) ask(n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.asked = n
	d.dialMissing()
}

// want takes this end's wish, and is called again and again while there are lanes.
func (d *laneDialler) want(n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.own = n
	d.dialMissing()
	if time.Since(d.peakSince) < laneLinger {
		return
	}
	open := d.set.all()
	for _, k := range open[min(d.peak, len(open)):] {
		d.set.retire(k)
	}
	d.peak, d.peakSince = 0, time.Now()
}

// wished reports whether the other end wants lanes, or some are coming.
func (d *laneDialler) wished() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.asked > 1 || d.dialling > 0
}

func (d *laneDialler) dialMissing() {
	wanted := max(d.own, d.asked, 1)
	d.peak = max(d.peak, wanted)
	for len(d.set.all())+d.dialling < wanted && d.mayDial() && d.set.reserve() {
		d.dialling++
		d.set.spawn(d.dial)
	}
}

func (d *laneDialler) mayDial() bool {
	return d.failedAt.IsZero() || d.dialling == 0 && time.Since(d.failedAt) > lanePause
}

func (d *laneDialler) dial() {
	s, proto := d.set, d.set.endpoint.protocol
	proto.QUIC = proto.QUIC.Clone()
	proto.QUIC.KeepAlivePeriod = laneSilence
	proven, err := quicsocket.Race(s.ctx(), s.link.socket, proto, []netip.AddrPort{s.link.RemoteAddr()},
		func(ctx context.Context, conn *quic.Conn, _ int) (*Link, error) {
			if quicsocket.PeerKey(conn) != s.link.peer {
				return nil, errNotMember
			}
			return s.endpoint.prove(ctx, conn, s.key, s.tag, laneLabels)
		})
	d.mu.Lock()
	defer d.mu.Unlock()
	d.dialling--
	if err != nil {
		s.release()
		d.failedAt = time.Now()
		s.link.socket.Logger().Debug("a lane did not come up", "error", err)
		return
	}
	d.failedAt = time.Time{}
	s.join(proven.conn, proven.data.quic)
}

// checkLane reads the proof of a connection that names this link.
func (s *laneSet) checkLane(candidate *Link) error {
	if candidate.peer != s.link.peer {
		return errNotMember
	}
	return readProof(candidate, s.key, laneLabels.dialler)
}

// acceptLane answers a proven dialler, and makes a lane of its connection.
func (s *laneSet) acceptLane(proven *Link) error {
	if !s.reserve() {
		return errNoLane
	}
	if err := writeProof(proven, s.key, laneLabels.acceptor, nil); err != nil {
		s.release()
		return err
	}
	quicsocket.VouchFor(proven.conn)
	s.join(proven.conn, proven.data.quic)
	return nil
}
