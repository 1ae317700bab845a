package transport

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/host/udpsocket"
)

// watchInterval is how soon a change of the host's addresses is noticed.
const watchInterval = 2 * time.Second

// watchAddrs polls, which works on every system and costs a fraction of a millisecond.
func (e *Endpoint) watchAddrs(known []netip.Addr) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-e.socket.Context().Done():
			return
		case <-ticker.C:
		}
		if now := udpsocket.HostIPs(); !slices.Equal(now, known) {
			known = now
			e.tellMoved()
		}
	}
}

func (e *Endpoint) tellMoved() {
	var ports []*Port
	e.mu.Lock()
	for _, p := range e.ports {
		if p.handler.Moved != nil {
			p.calls.Add(1)
			ports = append(ports, p)
		}
	}
	e.mu.Unlock()
	for _, p := range ports {
		p.handler.Moved()
		p.calls.Done()
	}
}
