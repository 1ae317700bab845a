package topology

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	fibrePerKm    = 5 * time.Microsecond // light in glass
	earthRadiusKm = 6371
)

// parseGML puts one host at each node, in the order of the file.
func parseGML(text string) (*Network, error) {
	start := gmlStart.FindStringIndex(text)
	if start == nil {
		return nil, errors.New(`found no line that starts with "graph [": is this a GML file?`)
	}
	scanner := gmlScanner{rest: text, line: 1}
	scanner.take(start[1])
	entries, err := scanner.list(1)
	if err != nil {
		return nil, err
	}
	if strings.HasSuffix(strings.TrimSpace(scanner.rest), "]") {
		return nil, fmt.Errorf("line %d: the graph ends here but the file goes on: remove the extra ] or the second graph", scanner.line)
	}
	var nodes, edges []gmlEntry
	for _, entry := range entries {
		switch entry.key {
		case "node":
			nodes = append(nodes, entry)
		case "edge":
			edges = append(edges, entry)
		}
	}
	if len(nodes) < 2 || len(nodes) > MaxRouters {
		return nil, fmt.Errorf("the graph has %d nodes: it needs from 2 to %d", len(nodes), MaxRouters)
	}
	network, routerOf := &Network{}, map[string]int{}
	for i, node := range nodes {
		id, ok := node.find("id")
		if !ok {
			return nil, fmt.Errorf("line %d: the node has no id", node.line)
		}
		if other, taken := routerOf[id.value]; taken {
			return nil, fmt.Errorf("line %d: the node at line %d already has id %.40q", id.line, nodes[other].line, id.value)
		}
		routerOf[id.value] = i
		label, _ := node.find("label", "name")
		network.hosts = append(network.hosts, host{site: i, label: label.value})
	}
	links, notes, err := gmlLinks(edges, nodes, routerOf)
	if err != nil {
		return nil, err
	}
	network.routers, network.Notes = newGraph(len(nodes), links), notes
	if cut := slices.Index(network.routers.routesFrom(0).delay, unreachable); cut >= 0 {
		return nil, fmt.Errorf("no path joins the nodes at line %d and line %d: add an edge, or remove the part that is cut off", nodes[0].line, nodes[cut].line)
	}
	return network, nil
}

// gmlLinks gives an edge of unknown length the median delay of the others.
func gmlLinks(edges, nodes []gmlEntry, routerOf map[string]int) (links []link, notes []string, err error) {
	var known []time.Duration
	for _, edge := range edges {
		var ends [2]int
		for i, key := range []string{"source", "target"} {
			end, ok := edge.find(key)
			if !ok {
				return nil, nil, fmt.Errorf("line %d: the edge has no %s", edge.line, key)
			}
			if ends[i], ok = routerOf[end.value]; !ok {
				return nil, nil, fmt.Errorf("line %d: no node has id %.40q", end.line, end.value)
			}
		}
		delay, err := edgeDelay(edge, nodes[ends[0]], nodes[ends[1]])
		if err != nil {
			return nil, nil, err
		}
		if delay > 0 {
			known = append(known, delay)
		}
		links = append(links, link{ends[0], ends[1], delay})
	}
	if len(known) == len(links) {
		return links, nil, nil
	}
	if len(known) == 0 {
		return nil, nil, errors.New("no edge has a length: give edges a dist in km or a delay in ms, or nodes a lat and lon")
	}
	slices.Sort(known)
	median := known[len(known)/2]
	for i := range links {
		if links[i].delay == 0 {
			links[i].delay = median
		}
	}
	return links, []string{fmt.Sprintf("%d of %d edges have no length: gave them the median delay, %v", len(links)-len(known), len(links), median)}, nil
}

// edgeDelay is zero if nothing tells the edge's length.
func edgeDelay(edge, a, b gmlEntry) (time.Duration, error) {
	unit := time.Millisecond
	length, ok := edge.find("delay", "latency")
	if !ok {
		unit = fibrePerKm
		length, ok = edge.find("dist", "distance", "length")
	}
	if !ok {
		return greatCircleDelay(a, b)
	}
	if unit == time.Millisecond {
		length.value = strings.TrimSpace(strings.TrimSuffix(length.value, "ms"))
	}
	value, err := gmlNumber(length, 0, float64(maxDelay/unit))
	return max(time.Duration(value*float64(unit)), minDelay), err
}

func greatCircleDelay(a, b gmlEntry) (time.Duration, error) {
	var lat, lon [2]float64
	for i, node := range []gmlEntry{a, b} {
		latitude, hasLat := node.find("lat", "latitude")
		longitude, hasLon := node.find("lon", "longitude")
		if !hasLat || !hasLon {
			return 0, nil
		}
		north, errLat := gmlNumber(latitude, -90, 90)
		east, errLon := gmlNumber(longitude, -180, 360)
		if err := errors.Join(errLat, errLon); err != nil {
			return 0, err
		}
		lat[i], lon[i] = north*math.Pi/180, east*math.Pi/180
	}
	cosine := math.Sin(lat[0])*math.Sin(lat[1]) + math.Cos(lat[0])*math.Cos(lat[1])*math.Cos(lon[0]-lon[1])
	km := earthRadiusKm * math.Acos(max(-1, min(1, cosine)))
	return max(time.Duration(km*float64(fibrePerKm)), minDelay), nil
}

func gmlNumber(entry gmlEntry, lowest, highest float64) (float64, error) {
	value, err := strconv.ParseFloat(entry.value, 64)
	if err != nil || math.IsNaN(value) || value < lowest || value > highest {
		return 0, fmt.Errorf("line %d: %s is %.40q: write a number from %g to %g, with a decimal point", entry.line, entry.key, entry.value, lowest, highest)
	}
	return value, nil
}
