package transport

import (
	"context"
	"crypto/hmac"
	"errors"
	"io"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
)

// The dialler opens the data stream and then the control stream, on which it
// writes the group's tag and its proof. That opens both at the other end, which
// answers with its own proof. The labels keep one from standing for the other.
const (
	diallerProof  = "link dialler"
	acceptorProof = "link acceptor"
	// laneTag makes of a link's own secret the tag by which its lanes name it.
	laneTag = "lane tag"
)

type proofLabels struct{ dialler, acceptor string }

var (
	linkLabels = proofLabels{diallerProof, acceptorProof}
	laneLabels = proofLabels{"lane dialler", "lane acceptor"}
)

// proofTimeout bounds the exchange that follows a TLS handshake.
const proofTimeout = 5 * time.Second

var errNotMember = errors.New("not a member of the group")

func linkProof(conn *quic.Conn, key *GroupKey, label string) ([]byte, error) {
	bound, err := quicsocket.Binding(conn)
	proof := quicsocket.MAC(key.linkKey[:], label, bound)
	return proof[:], err
}

func readProof(l *Link, key *GroupKey, label string) error {
	want, err := linkProof(l.conn, key, label)
	if err != nil {
		return err
	}
	got := make([]byte, len(want))
	if _, err := io.ReadFull(l.control.quic, got); err != nil {
		return err
	}
	if !hmac.Equal(got, want) {
		return errNotMember
	}
	return nil
}

func writeProof(l *Link, key *GroupKey, label string, prefix []byte) error {
	proof, err := linkProof(l.conn, key, label)
	if err == nil {
		_, err = l.control.quic.Write(append(prefix, proof...))
	}
	return err
}

// limitProof closes conn when ctx ends or the time is up, unless the function
// that it returns is called first and reports true.
func limitProof(ctx context.Context, conn *quic.Conn) (inTime func() bool) {
	abort := func() { quicsocket.CloseConn(conn, quicsocket.Abrupt) }
	timer, stop := time.AfterFunc(proofTimeout, abort), context.AfterFunc(ctx, abort)
	return func() bool {
		timerStopped := timer.Stop()
		return stop() && timerStopped
	}
}

var errProofTimeout = errors.New("no proof of the group's key in time")

func (p *Port) offerProof(ctx context.Context, conn *quic.Conn, key *GroupKey) (*Link, error) {
	link, err := p.endpoint.prove(ctx, conn, key, key.tag, linkLabels)
	if err != nil {
		return nil, err
	}
	p.endpoint.offerLanes(link, key, true)
	p.ring.noteUse(link.RemoteAddr(), key)
	return link, nil
}

// prove is the dialler's part, for a link or for a lane.
func (e *Endpoint) prove(ctx context.Context, conn *quic.Conn, key *GroupKey, tag groupTag, labels proofLabels) (*Link, error) {
	inTime := limitProof(ctx, conn)
	link, err := e.newLink(conn, conn.OpenStream)
	if err == nil {
		err = writeProof(link, key, labels.dialler, tag[:])
	}
	if err == nil {
		err = readProof(link, key, labels.acceptor)
	}
	switch {
	case !inTime():
		return nil, errProofTimeout
	case quicsocket.CodeOf(err) == quicsocket.Denied:
		return nil, errNotMember
	case err != nil:
		return nil, err
	}
	return link, nil
}

func (e *Endpoint) acceptLink(conn *quic.Conn) {
	inTime := limitProof(e.socket.Context(), conn)
	accept, err := e.checkProof(conn)
	if !inTime() {
		err = errProofTimeout
	}
	if err == nil {
		err = accept()
	}
	if err != nil {
		e.socket.Logger().Debug("link refused", "from", conn.RemoteAddr(), "error", quicsocket.Printable(err))
		quicsocket.CloseConn(conn, quicsocket.Denied)
	}
}

// checkProof reads the dialler's proof, and returns what accepts its link or lane.
// A stranger, however slow, does not hold up the port's Close.
func (e *Endpoint) checkProof(conn *quic.Conn) (accept func() error, err error) {
	link, err := e.newLink(conn, func() (*quic.Stream, error) { return conn.AcceptStream(e.socket.Context()) })
	if err != nil {
		return nil, err
	}
	var tag groupTag
	if _, err := io.ReadFull(link.control.quic, tag[:]); err != nil {
		return nil, err
	}
	found, _ := e.laneSets.Load(tag)
	if set, ok := found.(*laneSet); ok {
		return func() error { return set.acceptLane(link) }, set.checkLane(link)
	}
	e.mu.Lock()
	port := e.ports[tag]
	e.mu.Unlock()
	if port == nil || port.handler.Link == nil {
		return nil, errNotMember
	}
	key := port.ring.find(tag)
	return func() error { return port.accept(link, key) }, readProof(link, key, diallerProof)
}

// accept answers a proven dialler and hands its link over.
func (p *Port) accept(link *Link, key *GroupKey) error {
	current := p.endpoint.enter(key.tag)
	if current != nil {
		defer current.calls.Done()
	}
	if current != p {
		return errNotMember
	}
	p.endpoint.offerLanes(link, key, false)
	// A write this short does not wait for the other end.
	if err := writeProof(link, key, acceptorProof, nil); err != nil {
		return err
	}
	quicsocket.VouchFor(link.conn)
	p.ring.noteUse(link.RemoteAddr(), key)
	p.handler.Link(link)
	return nil
}
