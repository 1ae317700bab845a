package treeview

import (
	"encoding/json"
	"io"

	"github.com/yoidnet/overlay/yoid"
)

type memberJSON struct {
	ID     yoid.ID  `json:"id"`
	Parent *yoid.ID `json:"parent"`
	Name   string   `json:"name"`
	RTT    float64  `json:"rtt_ms"`
	Foster bool     `json:"foster"`
}

// WriteJSON lists the members, each parent before its children.
func WriteJSON(w io.Writer, roots []*Branch) error {
	members := []memberJSON{}
	for _, b := range Flatten(roots) {
		member := memberJSON{ID: b.ID, Name: b.Name, RTT: milliseconds(b.RTT), Foster: b.Foster}
		if !b.isRoot() {
			member.Parent = &b.Parent
		}
		members = append(members, member)
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(map[string][]memberJSON{"members": members})
}
