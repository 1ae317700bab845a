package locator

import (
	"context"
	"net/netip"
	"time"
)

// gaugeTries keeps a lost packet from being taken for a narrow path. It is a guess.
const gaugeTries = 3

// commonMTUs are those of Ethernet, PPPoE and the usual tunnels.
var commonMTUs = [...]int{1280, 1300, 1340, 1360, 1380, 1400, 1420, 1440, 1450, 1460, 1480, 1492, 1500}

// pathMTU returns the largest common size of IP packet, from 1280 to 1500, that
// reaches a rendezvous server, or zero if none does. Each of up to three tries
// waits for patience.
func (c *Client) pathMTU(ctx context.Context, server netip.AddrPort, patience time.Duration) (mtu int) {
	headers := 20 + 8
	if server.Addr().Unmap().Is6() {
		headers = 40 + 8
	}
	var sizes []int
	for _, size := range commonMTUs {
		sizes = append(sizes, size-headers)
	}
	for try := 0; try < gaugeTries && len(sizes) > 0; try++ {
		if best := c.socket.Gauge(ctx, server, sizes, patience); best >= 0 {
			mtu, sizes = sizes[best]+headers, sizes[best+1:]
		}
	}
	return mtu
}
