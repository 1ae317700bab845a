package topology

import "slices"

// Fanout counts the routers next to the host's own. It is zero in a matrix.
func (n *Network) Fanout(host int) int {
	if n.routers == nil {
		return 0
	}
	site := n.hosts[host].site
	neighbors := map[int]bool{site: true}
	for _, l := range n.routers.at[site] {
		neighbors[n.routers.links[l].other(site)] = true
	}
	return len(neighbors) - 1
}

// HopsFrom is the fewest links between routers from a host to each. The network
// must have routers.
func (n *Network) HopsFrom(host int) []float64 {
	g, source := n.routers, n.hosts[host].site
	depth := slices.Repeat([]int{-1}, len(g.at))
	depth[source] = 0
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		for _, l := range g.at[queue[0]] {
			if next := g.links[l].other(queue[0]); depth[next] < 0 {
				depth[next], queue = depth[queue[0]]+1, append(queue, next)
			}
		}
	}
	hops := make([]float64, len(n.hosts))
	for i, h := range n.hosts {
		hops[i] = float64(depth[h.site])
	}
	return hops
}
