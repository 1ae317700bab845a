package dashboard

import (
	"time"

	"github.com/yoidnet/overlay/yoid"
)

// statusFormat goes up when a field of /status changes its meaning or goes away.
const statusFormat = 1

// status is the body of /status, and all that the page shows. Times are seconds
// since the process started, so that a browser's clock plays no part.
type status struct {
	Format     int           `json:"format"`
	Program    string        `json:"program"`
	Version    string        `json:"version"`
	Uptime     float64       `json:"uptime_s"`
	Ready      bool          `json:"ready"`
	Groups     []groupStatus `json:"groups"`
	Rendezvous []Rendezvous  `json:"rendezvous"`
	Events     []notice      `json:"events"`
}

type groupStatus struct {
	Name    string   `json:"name"`
	Servers []string `json:"servers"`
	Self    yoid.ID  `json:"self"`
	Joined  bool     `json:"joined"`

	Members  []member  `json:"members"`
	ListedAt float64   `json:"listed_at_s"`
	Rootpath []yoid.ID `json:"rootpath"` // from the root to this member

	Neighbors []neighbor `json:"neighbors"`
	Counters  counters   `json:"counters"`
	Gateway   *Gateway   `json:"gateway,omitempty"`
}

type member struct {
	ID      yoid.ID `json:"id"`
	Parent  yoid.ID `json:"parent,omitzero"`
	Name    string  `json:"name"`
	RTT     float64 `json:"rtt_ms"`
	Foster  bool    `json:"foster"`
	Sent    uint64  `json:"sent"`
	ReadLag float64 `json:"read_lag_ms"`
}

type neighbor struct {
	ID            yoid.ID `json:"id"`
	Parent        bool    `json:"parent"`
	RTT           float64 `json:"rtt_ms"`
	BytesSent     uint64  `json:"bytes_sent"`
	BytesReceived uint64  `json:"bytes_received"`
	PacketsLost   uint64  `json:"packets_lost"`
	Lanes         int     `json:"lanes"`
	PushBack      float64 `json:"pushback_ms"`
}

type counters struct {
	Depth             int               `json:"depth"`
	MessagesSent      uint64            `json:"messages_sent"`
	MessagesReceived  uint64            `json:"messages_received"`
	MessagesLost      uint64            `json:"messages_lost"`
	Gaps              uint64            `json:"gaps"`
	DatagramsSent     uint64            `json:"datagrams_sent"`
	DatagramsReceived uint64            `json:"datagrams_received"`
	DatagramsDropped  map[string]uint64 `json:"datagrams_dropped"`
	Switches          map[string]uint64 `json:"switches"`
	PushBack          float64           `json:"pushback_ms"`
	RetainedBytes     int               `json:"retained_bytes"`
}

// Gateway is the state of a membership that bridges a LAN.
type Gateway struct {
	Interface string   `json:"interface"`
	State     string   `json:"state"`
	Problem   string   `json:"problem,omitempty"`
	Bridges   []Bridge `json:"bridges"`
}

// Bridge counts one bridge's datagrams at each stage.
type Bridge struct {
	Spec     string            `json:"spec"`
	Heard    uint64            `json:"heard"`
	Sent     uint64            `json:"sent"`
	Received uint64            `json:"received"`
	Resent   uint64            `json:"resent"`
	Dropped  map[string]uint64 `json:"dropped"`
}

// Rendezvous is the state of a server. It names no group: a name is half of
// what it takes to join one.
type Rendezvous struct {
	Address   string            `json:"address"`
	Groups    int               `json:"groups"`
	Requests  uint64            `json:"requests"`
	Forwarded uint64            `json:"forwarded"`
	Refused   map[string]uint64 `json:"refused"`
	Cluster   []string          `json:"cluster"`
}

func countersOf(s yoid.Stats) counters {
	return counters{
		Depth: s.Depth, MessagesSent: s.MessagesSent, MessagesReceived: s.MessagesReceived,
		MessagesLost: s.MessagesLost, Gaps: s.Gaps,
		DatagramsSent: s.Datagrams.Sent, DatagramsReceived: s.Datagrams.Delivered, DatagramsDropped: s.Datagrams.Dropped,
		Switches: s.Switches, PushBack: milliseconds(s.PushBack), RetainedBytes: s.RetainedBytes,
	}
}

func neighborOf(n yoid.Neighbor) neighbor {
	return neighbor{n.ID, n.Parent, milliseconds(n.RTT), n.BytesSent, n.BytesReceived, n.PacketsLost, n.Lanes, milliseconds(n.PushBack)}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
