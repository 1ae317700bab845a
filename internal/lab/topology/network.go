// Package topology provides the networks that simulations run on: measured RTT
// matrices, router graphs, and generated networks.
package topology

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

// Limits on network files.
const (
	MaxMatrixHosts = 3000
	MaxRouters     = 20000
	MaxFileBytes   = 128 << 20
)

// Bounds on one measured delay. The lower one keeps every ratio finite.
const (
	minDelay = time.Microsecond
	maxDelay = time.Hour
)

// Network is a set of hosts and the delays among them. It is safe for
// concurrent use.
type Network struct {
	// Notes tells the user what had to be repaired or assumed.
	Notes []string

	hosts   []host
	matrix  *matrix // either this
	routers *graph  // or this
}

type host struct {
	label   string
	site    int // row of the matrix, or router
	lastHop time.Duration
	access  Access
}

// Access is the capacity of a host's own link, in bit/s. Zero is unlimited.
type Access struct{ Down, Up int64 }

// Hosts is the number of hosts.
func (n *Network) Hosts() int { return len(n.hosts) }

// Label is the host's name in the file, or empty.
func (n *Network) Label(host int) string { return n.hosts[host].label }

// Access is the capacity of the host's own link.
func (n *Network) Access(host int) Access { return n.hosts[host].access }

// LastHop is the delay of the host's own link, where the network tells it apart.
func (n *Network) LastHop(host int) time.Duration { return n.hosts[host].lastHop }

// Delay is the one-way delay between two hosts.
func (n *Network) Delay(from, to int) time.Duration {
	if from == to {
		return 0
	}
	a, b := &n.hosts[from], &n.hosts[to]
	var core time.Duration
	if n.matrix != nil {
		core = n.matrix.delay(a.site, b.site)
	} else {
		core = n.routers.routesFrom(a.site).delay[b.site]
	}
	return max(a.lastHop+core+b.lastHop, minDelay)
}

// Subset is the network of the given hosts, numbered in the given order.
func (n *Network) Subset(hosts []int) *Network {
	sub := *n
	sub.hosts = make([]host, len(hosts))
	for i, h := range hosts {
		sub.hosts[i] = n.hosts[h]
	}
	return &sub
}

// WithLastHop is the network with the given delay on every host's own link.
func (n *Network) WithLastHop(delay time.Duration) *Network {
	changed := *n
	changed.hosts = make([]host, len(n.hosts))
	for i, h := range n.hosts {
		h.lastHop = delay
		changed.hosts[i] = h
	}
	return &changed
}

// HasRouters says whether Route and LinkDelay may be called.
func (n *Network) HasRouters() bool { return n.routers != nil }

// Route lists the links between routers that a packet crosses, last one first.
// The routes from one host form a tree.
func (n *Network) Route(from, to int) []int {
	return n.routers.route(n.hosts[from].site, n.hosts[to].site)
}

// LinkDelay is the delay of a link that Route named.
func (n *Network) LinkDelay(link int) time.Duration { return n.routers.links[link].delay }

// Load reads an RTT matrix or a GML router graph, whichever the file holds.
// Unit is that of a matrix's values; zero means milliseconds, if they look so.
func Load(path string, unit time.Duration) (*Network, error) {
	data, err := textfile.Read(path, MaxFileBytes)
	if err != nil {
		return nil, err
	}
	var network *Network
	if text := string(data); strings.EqualFold(filepath.Ext(path), ".gml") || looksLikeGML(text) {
		network, err = parseGML(text)
	} else {
		network, err = parseMatrix(text, unit)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return network, nil
}
