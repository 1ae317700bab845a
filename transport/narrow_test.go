package transport

import (
	"io"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
)

// wideLink returns a link whose dialler has large packets from the start, since
// quic-go discovers no MTU on a socket in memory.
func wideLink(w world) (dialled, accepted *Link) {
	a, b, proto := w.member("192.0.2.1:1"), w.member("192.0.2.2:1"), linkProtocol
	proto.QUIC = proto.QUIC.Clone()
	proto.QUIC.InitialPacketSize = 1400
	dialled = must(a.port.offerProof(w.Context(), handshake(w, a, proto, b), groupKey))
	return dialled, <-b.links
}

func TestLinkEndsOnlyIfItsPathNarrows(t *testing.T) {
	for name, c := range map[string]struct {
		path memnet.Path
		ends bool
	}{
		"narrow":       {memnet.Path{MTU: 1280}, true},
		"narrow lossy": {memnet.Path{MTU: 1280, Loss: 0.05}, true},
		"just wide":    {memnet.Path{MTU: 1428, Loss: 0.01}, false},
		"lossy":        {memnet.Path{Loss: 0.1}, false},
		"cut":          {memnet.Path{Cut: true}, false},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w world) {
				ab, ba := wideLink(w)
				transfer(w.T, ab.Data(), ba.Data(), 100<<10)
				c.path.Delay = oneWay
				w.setPath(c.path)
				go func() { _, _ = ab.Data().Write(make([]byte, 4<<20)) }()
				go func() { _, _ = io.Copy(io.Discard, ba.Data()) }()
				for range 15 {
					ab.Stats()
					ba.Control().TryWrite([]byte("ping"))
					time.Sleep(time.Second)
				}
				if ended := ab.conn.Context().Err() != nil; ended != c.ends {
					w.Errorf("the link has ended: %v", ended)
				}
			})
		})
	}
}
