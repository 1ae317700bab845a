package topology

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sync"
	"time"
)

// Median RTTs outside this range, read as milliseconds, are more likely to be
// in another unit than to be true.
const (
	lowestMedianMillis  = 1
	highestMedianMillis = 5000
)

// endsInMillis matches a header such as rtt_ms or "RTT (ms)".
var endsInMillis = regexp.MustCompile(`(?i)(^|[ _(\[])ms[)\]]?$`)

// matrix holds one-way delays; zero is a pair measured in neither direction.
// Detours for those are found on first use, as all of them would take cubic time.
type matrix struct {
	measured [][]time.Duration
	detours  []detours
}

type detours struct {
	once  sync.Once
	delay []time.Duration
}

// Measured is the network of these one-way delays, of which none is missing.
func Measured(delays [][]time.Duration, labels []string) *Network {
	for _, row := range delays {
		for to := range row {
			row[to] = max(row[to], minDelay)
		}
	}
	return newMatrix(delays, labels)
}

// Flat is a network without delays.
func Flat(hosts int) *Network {
	return &Network{hosts: make([]host, hosts), routers: newGraph(1, nil)}
}

func newMatrix(measured [][]time.Duration, labels []string) *Network {
	n := &Network{matrix: &matrix{measured, make([]detours, len(measured))}}
	for i, label := range labels {
		n.hosts = append(n.hosts, host{site: i, label: label})
	}
	return n
}

func (m *matrix) delay(from, to int) time.Duration {
	if d := m.measured[from][to]; d > 0 {
		return d
	}
	return m.detoursFrom(from)[to]
}

// detoursFrom is Dijkstra's algorithm for a dense graph.
func (m *matrix) detoursFrom(source int) []time.Duration {
	found := &m.detours[source]
	found.once.Do(func() {
		delay := slices.Repeat([]time.Duration{unreachable}, len(m.measured))
		done := make([]bool, len(delay))
		delay[source] = 0
		for at := source; at >= 0; {
			done[at] = true
			next, nearest := -1, unreachable
			for to, d := range m.measured[at] {
				if d > 0 {
					delay[to] = min(delay[to], delay[at]+d)
				}
				if !done[to] && delay[to] < nearest {
					next, nearest = to, delay[to]
				}
			}
			at = next
		}
		found.delay = delay
	})
	return found.delay
}

func parseMatrix(text string, unit time.Duration) (*Network, error) {
	t, err := parseTable(text)
	if err != nil {
		return nil, err
	}
	rtts, saysMillis, err := parseNumbers(t.rows)
	if err != nil {
		return nil, err
	}
	switch saysMillis = saysMillis || endsInMillis.MatchString(t.corner); {
	case saysMillis && unit != 0 && unit != time.Millisecond:
		return nil, errors.New("the values are marked ms: leave out --unit")
	case saysMillis:
		unit = time.Millisecond
	case unit == 0:
		if err := checkMillis(rtts); err != nil {
			return nil, err
		}
		unit = time.Millisecond
	}
	measured := make([][]time.Duration, len(rtts))
	for i, row := range rtts {
		measured[i] = make([]time.Duration, len(row))
		for j, rtt := range row {
			if i == j || rtt <= 0 {
				continue
			}
			if rtt*float64(unit) > float64(maxDelay) {
				return nil, fmt.Errorf("line %d: %q is a round trip of over an hour: check --unit, or leave the cell empty",
					t.rows[i].line, t.rows[i].cells[j])
			}
			measured[i][j] = max(time.Duration(rtt*float64(unit)/2), minDelay)
		}
	}
	mirrored, detoured := fillFromOtherDirection(measured)
	network := newMatrix(measured, t.labels)
	if cut := slices.Index(network.matrix.detoursFrom(0), unreachable); cut >= 0 {
		return nil, fmt.Errorf("no chain of measurements joins the hosts of line %d and line %d: measure or remove one of them",
			t.rows[0].line, t.rows[cut].line)
	}
	if mirrored+detoured > 0 {
		network.Notes = []string{fmt.Sprintf("%d of %d measurements are missing: filled %d from the other direction and %d by the shortest detour",
			mirrored+detoured, len(rtts)*(len(rtts)-1), mirrored, detoured)}
	}
	return network, nil
}

func checkMillis(rtts [][]float64) error {
	var values []float64
	for i, row := range rtts {
		for j, rtt := range row {
			if i != j && rtt > 0 {
				values = append(values, rtt)
			}
		}
	}
	if len(values) == 0 {
		return errors.New("the matrix holds no measurement: no value off the diagonal is above zero")
	}
	slices.Sort(values)
	switch median := values[len(values)/2]; {
	case median < lowestMedianMillis:
		return fmt.Errorf("the values look like seconds (median %g): pass --unit s, or --unit ms if these hosts share a LAN", median)
	case median > highestMedianMillis:
		return fmt.Errorf("the values look like microseconds (median %g): pass --unit us, or --unit ms if they are that slow", median)
	}
	return nil
}

// fillFromOtherDirection counts the entries that it filled and that stay empty.
func fillFromOtherDirection(measured [][]time.Duration) (filled, empty int) {
	for i := range measured {
		for j := range i {
			there, back := &measured[i][j], &measured[j][i]
			switch {
			case *there == 0 && *back == 0:
				empty += 2
			case *there == 0 || *back == 0:
				*there = max(*there, *back)
				*back = *there
				filled++
			}
		}
	}
	return filled, empty
}
