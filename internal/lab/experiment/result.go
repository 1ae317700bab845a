package experiment

import (
	"strings"

	"github.com/yoidnet/overlay/internal/lab/topology"
)

// resultVersion changes when a field of Result changes its meaning or goes.
const resultVersion = 1

// Kind says where a run took place.
type Kind string

// The kinds of run.
const (
	Simulated Kind = "simulated"
	Real      Kind = "real"
)

// Result is all that a run measured. Hosts are rows of the network, from 0.
type Result struct {
	Version  int       `json:"version"`
	Kind     Kind      `json:"kind"`
	Build    string    `json:"build"`
	Settings []Setting `json:"settings"`
	// Swept holds the values that a sweep gave this run, but for the seed.
	Swept []Setting `json:"swept,omitempty"`
	// Emulated is the network whose delays agents added to their own.
	Emulated string   `json:"emulated,omitempty"`
	Notes    []string `json:"notes,omitempty"`
	Tree     []Node   `json:"tree"`
	Senders  []int    `json:"senders"` // those in Tree
	Metrics  Metrics  `json:"metrics"`
	// Quantiles run from the least value to the greatest in equal steps.
	Quantiles Quantiles `json:"quantiles"`
	Timeline  []Sample  `json:"timeline"`
	Faults    []Span    `json:"faults,omitempty"`
	Agents    []Agent   `json:"agents,omitempty"`

	measured *topology.Network // in a real run
}

// Agent is a process that hosted members in a real run.
type Agent struct {
	Name    string `json:"name"`
	Build   string `json:"build"`
	Members int    `json:"members"`
	// Its clock was ahead of the coordinator's by the offset, give or take the error.
	ClockOffsetMs float64 `json:"clock_offset_ms"`
	ClockErrorMs  float64 `json:"clock_error_ms"`
	// LostAtS is the time of its last report, if it did not last the run.
	LostAtS *float64 `json:"lost_at_s"`
}

// Setting returns the value that a setting had, or "". Faults are joined by ";".
func (r *Result) Setting(name string) string {
	var values []string
	for _, s := range r.Settings {
		if s.Name == name {
			values = append(values, s.Value)
		}
	}
	return strings.Join(values, "; ")
}

// Node is a member's place in the final tree.
type Node struct {
	Host     int     `json:"host"`
	Parent   int     `json:"parent"` // -1 at the root
	Label    string  `json:"label,omitempty"`
	LinkMs   float64 `json:"link_ms"` // one way, from the parent
	Switches int     `json:"switches"`
	// PeakNeighbors is the most tree links, foster links included, seen in any sample.
	PeakNeighbors int `json:"peak_neighbors"`
}

// Metrics sums up a run. Delays are one way. docs/simulator.md defines each.
type Metrics struct {
	TreeMetrics
	*RouterMetrics // nil on a matrix
	DeliveryMetrics

	Switches          int            `json:"switches"`
	SwitchesPerMember float64        `json:"switches_per_member"`
	SwitchesMax       int            `json:"switches_max"`
	SwitchesSettled   int            `json:"switches_settled"`
	SwitchesByCause   map[string]int `json:"switches_by_cause"`
	// Only the simulator can tell control traffic from the rest of the upload.
	ControlBitsPerS    float64 `json:"control_bps,omitzero"`
	ControlBitsPerSMax float64 `json:"control_bps_max,omitzero"`
	UploadBitsPerS     float64 `json:"upload_bps"`
	UploadBitsPerSMax  float64 `json:"upload_bps_max"`

	LastChangeS  float64 `json:"last_change_s"`
	SettledFromS float64 `json:"settled_from_s"`
	SettleS      float64 `json:"settle_s"` // counted from the last change
	// Detached counts the running members that are not in the final tree.
	Detached int `json:"detached"`
}

// TreeMetrics follow from the final tree and the network's idle delays, over
// pairs of a sender and another member.
type TreeMetrics struct {
	Stretch      float64 `json:"stretch"`
	TreeDelayMs  float64 `json:"tree_delay_ms"`
	DirectMs     float64 `json:"direct_delay_ms"`
	RatioMean    float64 `json:"ratio_mean"`
	RatioP90     float64 `json:"ratio_p90"`
	RatioMax     float64 `json:"ratio_max"`
	CostRatio    float64 `json:"cost_ratio"`
	Depth        int     `json:"depth"`
	NeighborsMax int     `json:"neighbors_max"`
}

// RouterMetrics compare the tree with IP multicast's shortest-path trees.
type RouterMetrics struct {
	MulticastCostRatio float64 `json:"multicast_cost_ratio"`
	NetworkCostRatio   float64 `json:"network_cost_ratio"` // without the hosts' own links
	StressMean         float64 `json:"stress_mean"`
	StressMax          int     `json:"stress_max"`
}

// DeliveryMetrics follow from the messages that members read. The delays are
// those of messages sent to the settled group.
type DeliveryMetrics struct {
	Sent    int `json:"messages_sent"`
	Refused int `json:"messages_refused"`
	// The rest are counted per receiver. Owed is the sum of the next three.
	Owed      int `json:"messages_owed"`
	Delivered int `json:"messages_delivered"`
	Lost      int `json:"messages_lost"`
	Excused   int `json:"messages_excused"`
	Reported  int `json:"messages_reported_lost"`
	Repeated  int `json:"messages_repeated"`
	Late      int `json:"messages_late"`

	DeliveryMs    float64 `json:"delivery_ms"`
	DeliveryP50Ms float64 `json:"delivery_p50_ms"`
	DeliveryP99Ms float64 `json:"delivery_p99_ms"`
	UnicastMs     float64 `json:"unicast_ms"`
	DeliveryRatio float64 `json:"delivery_ratio"`
	// RecoveryS runs from the last change to the last late delivery. It is nil
	// if deliveries were still late when the run ended.
	RecoveryS *float64 `json:"recovery_s"`
}

// Quantiles holds distributions. One without any value is empty.
type Quantiles struct {
	DirectMs   []float64 `json:"direct_ms"`
	TreeMs     []float64 `json:"tree_ms"`
	DeliveryMs []float64 `json:"delivery_ms"`
	Ratio      []float64 `json:"ratio"`
}

// Sample is the group at one time, and its traffic since the sample before.
type Sample struct {
	TimeS   float64 `json:"t_s"`
	Members int     `json:"members"`
	InTree  int     `json:"in_tree"` // in the largest tree
	// Stretch is zero while that tree lacks a sender or a receiver.
	Stretch         float64 `json:"stretch"`
	Switches        int     `json:"switches"` // since the start
	Delivered       int     `json:"delivered"`
	DeliveryMs      float64 `json:"delivery_ms"`
	DeliveryMaxMs   float64 `json:"delivery_max_ms"`
	ControlBitsPerS float64 `json:"control_bps,omitzero"`
	UploadBitsPerS  float64 `json:"upload_bps"`
}

// Span is when a fault was in force.
type Span struct {
	Text  string  `json:"text"`
	FromS float64 `json:"from_s"`
	ToS   float64 `json:"to_s"`
}
