package experiment

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Figure is one line of a run's summary.
type Figure struct{ Name, Value, Detail string }

// msText keeps a LAN's delays from reading as zero.
func msText(ms float64) string {
	if ms < 1 {
		return fmt.Sprintf("%.3f", ms)
	}
	return fmt.Sprintf("%.1f", ms)
}

// Summary words the metrics for people.
func (r *Result) Summary() []Figure {
	m, f := &r.Metrics, fmt.Sprintf
	figures := []Figure{
		{"tree", f("%d members", len(r.Tree)), f("%d sending; depth %d; at most %d neighbours", len(r.Senders), m.Depth, m.NeighborsMax)},
		{"stretch", f("%.2f", m.Stretch), f("%s ms along the tree, %s ms direct", msText(m.TreeDelayMs), msText(m.DirectMs))},
		{"delay ratio", f("%.2f", m.RatioMean), f("mean over pairs; p90 %.2f, worst %.1f", m.RatioP90, m.RatioMax)},
		{"cost", f("%.2f × MST", m.CostRatio), "sum of the links' delays"},
	}
	if m.RouterMetrics != nil {
		figures = append(figures,
			Figure{"network cost", f("%.2f × IP multicast", m.NetworkCostRatio), f("%.2f with the hosts' own links", m.MulticastCostRatio)},
			Figure{"link stress", f("%.2f", m.StressMean), f("copies on a used link between routers; worst %d", m.StressMax)})
	}
	delivery := Figure{"delivery", "none", "no message reached the settled group"}
	if m.DeliveryRatio > 0 {
		delivery = Figure{"delivery", f("%.2f × unicast", m.DeliveryRatio), f("once settled: median %s ms, mean %s, p99 %s", msText(m.DeliveryP50Ms), msText(m.DeliveryMs), msText(m.DeliveryP99Ms))}
	}
	recovery := Figure{"recovery", "not reached", f("%d late deliveries, and some late or missing at the end", m.Late)}
	if m.RecoveryS != nil {
		recovery = Figure{"recovery", f("%.1f s", *m.RecoveryS), f("from the last change to the last of %d late deliveries", m.Late)}
	}
	if m.RecoveryS != nil && m.Late == 0 {
		recovery = Figure{"recovery", "not needed", f("no delivery was over %s late", r.Setting("late"))}
	}
	switches := []string{f("at most %d", m.SwitchesMax), f("%d in all once settled", m.SwitchesSettled)}
	for _, cause := range slices.Sorted(maps.Keys(m.SwitchesByCause)) {
		switches = append(switches, f("%s %d", cause, m.SwitchesByCause[cause]))
	}
	figures = append(figures, delivery,
		Figure{"sent", f("%d", m.Sent), f("%d more refused by push-back", m.Refused)},
		Figure{"lost", f("%d", m.Lost), f("of %d deliveries owed: %d made, %d excused by a departure; %d repeated", m.Owed, m.Delivered, m.Excused, m.Repeated)},
		recovery,
		Figure{"settling", f("%.0f s", m.SettleS), f("to within 10%% of the final stretch, from the last change at %.0f s", m.LastChangeS)},
		Figure{"switches", f("%.2f per member", m.SwitchesPerMember), strings.Join(switches, "; ")},
		Figure{"upload", f("%.1f kbit/s", m.UploadBitsPerS/1000), f("per member from %.0f s on; worst %.1f", m.SettledFromS, m.UploadBitsPerSMax/1000)})
	if r.Kind != Real {
		return append(figures, Figure{"control", f("%.0f bit/s", m.ControlBitsPerS), f("of that upload; worst %.0f", m.ControlBitsPerSMax)})
	}
	clockErrorMs := 0.0
	for _, a := range r.Agents {
		clockErrorMs = max(clockErrorMs, a.ClockErrorMs)
	}
	return append(figures, Figure{"clocks", f("±%.2f ms", clockErrorMs), f("worst of %d agents; one delay may be off by twice that", len(r.Agents))})
}
