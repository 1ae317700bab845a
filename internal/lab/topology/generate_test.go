package topology

import (
	"slices"
	"testing"
)

func TestGeneratorsFollowTheirSeed(t *testing.T) {
	for name, generate := range map[string]func(int, uint64) *Network{"waxman": Waxman, "dialup": Dialup, "internet": Internet} {
		first := roundTrips(generate(10, 1))
		if !slices.Equal(first, roundTrips(generate(10, 1))) || slices.Equal(first, roundTrips(generate(10, 2))) {
			t.Errorf("%s: the seed does not decide the network", name)
		}
	}
}

// The paper does not give all of the graph's parameters, but it says that a
// unicast star costs 2.3 times as much as IP multicast on it.
func TestWaxmanMatchesThePapersStarCost(t *testing.T) {
	const seeds, hosts = 8, 100
	var mean float64
	for seed := range uint64(seeds) {
		network := Waxman(hosts, seed)
		var star, multicast float64
		used := map[int]bool{}
		for host := range hosts {
			for _, link := range network.Route(0, host) {
				star += network.LinkDelay(link).Seconds()
				if !used[link] {
					used[link], multicast = true, multicast+network.LinkDelay(link).Seconds()
				}
			}
		}
		mean += star / multicast / seeds
	}
	if mean < 2.1 || mean > 2.5 {
		t.Errorf("the star costs %.2f times IP multicast", mean)
	}
}

func TestDialupMatchesTheThesis(t *testing.T) {
	const hosts = 200
	network := Dialup(hosts, 1)
	slow, links := 0, 0
	for host := range hosts {
		if network.Access(host).Up == 40e3 {
			slow++
		}
		links += len(network.Route(host, (host+1)%hosts))
	}
	if mean := float64(links) / hosts; slow != hosts/4 || network.Access(hosts-1).Up != 40e3 || mean < 7.5 || mean > 8.5 {
		t.Errorf("%d hosts on dial-up, paths of %.1f links", slow, mean)
	}
}

func TestInternetHasShortcuts(t *testing.T) {
	const hosts = 60
	network, beaten := Internet(hosts, 1), 0
	for from := range hosts {
		for to := range hosts {
			for via := range hosts {
				if 11*(network.Delay(from, via)+network.Delay(via, to)) < 10*network.Delay(from, to) {
					beaten++
					break
				}
			}
		}
	}
	if share := float64(beaten) / (hosts * hosts); share < 0.1 || share > 0.6 {
		t.Errorf("a detour is a tenth shorter for %.0f%% of pairs", 100*share)
	}
}
