package sim

import (
	"maps"
	"slices"
)

// receiveWindow is how much of a data stream may be unread, as the transport has it at first.
const receiveWindow = 512 << 10

// StopReading makes the member leave unread all that comes on the links that it has
// now. Its QUIC stack goes on acknowledging, and its engine goes on sending.
func (m *Member) StopReading() {
	for _, link := range slices.Sorted(maps.Keys(m.driver.links)) {
		m.driver.links[link].deaf = true
	}
}

// windowFull reports whether flow control stops the data stream. A member that reads keeps up.
func (e *end) windowFull() bool {
	st := &e.streams[data]
	return e.peer.deaf && st.items.Len() > 0 && st.sent-st.items.First().end >= receiveWindow
}
