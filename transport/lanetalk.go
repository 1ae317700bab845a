package transport

import (
	"io"
	"sync"

	"github.com/quic-go/quic-go"
)

// A note is a kind and a value, one byte each. Unknown kinds are skipped.
const (
	noteWanted  = 1 // the acceptor would send over so many lanes
	noteSorting = 2 // this end has had a numbered datagram, so they may take any lane
)

// laneTalk sends the notes by which the ends of a link agree on its lanes.
type laneTalk struct {
	mu  sync.Mutex
	out *quic.SendStream
}

// say never waits. It fails if the other end does not read.
func (t *laneTalk) say(kind, value byte) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.out.TryWriteAll([]byte{kind, value}) == nil
}

// listen takes the other end's notes, and has its segments on the first lane read.
func (s *laneSet) listen() {
	notes, err := s.link.conn.AcceptUniStream(s.ctx())
	if err != nil {
		return
	}
	s.spawn(func() {
		if segments, err := s.link.conn.AcceptUniStream(s.ctx()); err == nil {
			_ = s.fail(s.merger.feed(s.link.conn, segments))
		}
	})
	var note [2]byte
	for {
		if _, err := io.ReadFull(notes, note[:]); err != nil {
			_ = s.fail(err)
			return
		}
		switch {
		case note[0] == noteWanted && s.dialler != nil:
			s.dialler.ask(int(note[1]))
			s.keeper.wake()
		case note[0] == noteSorting:
			s.datagrams.sorted.Store(true)
		}
	}
}
