package gateway

import (
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/yoidnet/overlay/island"
)

// counterLog writes a line for each bridge whose counters have changed, and one
// for the losses on this member's links. The first time it writes them all, since
// zeros say where nothing arrives.
type counterLog struct {
	log     *slog.Logger
	bridges []island.BridgeStatus
	links   map[string]uint64
}

// write takes over links, which counts the datagrams that they dropped, by reason.
func (c *counterLog) write(status island.Status, links map[string]uint64) {
	for i, b := range status.Bridges {
		if c.bridges != nil {
			if old := c.bridges[i]; old.Heard == b.Heard && old.Received == b.Received && maps.Equal(old.Dropped, b.Dropped) {
				continue
			}
		}
		var total uint64
		for _, n := range b.Dropped {
			total += n
		}
		c.log.Info("counters", "bridge", b.Spec, "state", status.State, "heard", b.Heard, "sent", b.Sent,
			"received", b.Received, "resent", b.Resent, "dropped", total, reasons(b.Dropped))
	}
	c.bridges = status.Bridges

	maps.DeleteFunc(links, func(reason string, n uint64) bool {
		return n == 0 || reason == "no subscriber" || reason == "duplicate" || reason == "unread" // no loss, or counted above
	})
	if !maps.Equal(links, c.links) {
		c.log.Warn("links have lost datagrams", reasons(links))
	}
	c.links = links
}

func reasons(counts map[string]uint64) slog.Attr {
	var attrs []slog.Attr
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		attrs = append(attrs, slog.Uint64(strings.ReplaceAll(reason, " ", "_"), counts[reason]))
	}
	return slog.GroupAttrs("why", attrs...)
}
