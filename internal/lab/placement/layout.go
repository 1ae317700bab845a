package placement

import (
	"math"
	"math/rand/v2"
)

// extremeAffinity is the thesis's exponent for members as close as can be. Its
// negative drives them apart.
const extremeAffinity = 15

// layout is a way in which members spread over a network (section 3.2.3).
type layout struct {
	name, thesis string
	draw         func(m metric, members int, rng *rand.Rand) []int
}

var layouts = []layout{
	{"random", "1.1 to 1.2", func(m metric, members int, rng *rand.Rand) []int { return rng.Perm(len(m.between))[:members] }},
	{"scattered", "1.1 to 1.2", func(m metric, members int, rng *rand.Rand) []int {
		return m.grow(nil, members, -extremeAffinity, map[int]bool{}, rng)
	}},
	{"one cluster", "1.1 to 1.2", func(m metric, members int, rng *rand.Rand) []int {
		return m.grow(nil, members, extremeAffinity, map[int]bool{}, rng)
	}},
	{"clustered", "about 1.4", drawClusters},
}

// drawClusters makes as many far-apart clusters as each has members.
func drawClusters(m metric, members int, rng *rand.Rand) (all []int) {
	taken := map[int]bool{}
	centres := m.grow(nil, int(math.Sqrt(float64(members))), -extremeAffinity, taken, rng)
	for i, centre := range centres {
		size := (members - len(all)) / (len(centres) - i)
		all = append(all, m.grow([]int{centre}, size, extremeAffinity, taken, rng)...)
	}
	return all
}

// grow adds free hosts to a group until it has the size. A host's chance is its
// distance from the group to the power of minus the affinity.
func (m metric) grow(group []int, size int, affinity float64, taken map[int]bool, rng *rand.Rand) []int {
	const closest = 1e-3 // keeps the chance finite
	if group == nil {
		group = []int{rng.IntN(len(m.between))}
		taken[group[0]] = true
	}
	distance, chance := make([]float64, len(m.between)), make([]float64, len(m.between))
	for host := range distance {
		if !taken[host] {
			distance[host] = math.Inf(1)
		}
	}
	for len(group) < size {
		total := 0.0
		for host, d := range m.between[group[len(group)-1]] {
			if d = max(d, closest); d < distance[host] {
				distance[host], chance[host] = d, math.Pow(d, -affinity)
			}
			total += chance[host]
		}
		next := 0
		for host, left := 0, rng.Float64()*total; host < len(chance) && left >= 0; host++ {
			if chance[host] > 0 {
				next, left = host, left-chance[host]
			}
		}
		group, taken[next], distance[next], chance[next] = append(group, next), true, 0, 0
	}
	return group
}
