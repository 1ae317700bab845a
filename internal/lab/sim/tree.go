package sim

import (
	"fmt"
	"slices"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/wire"
)

// Tree returns the host of each running member's parent, by host, with -1 for
// the root. The error says why the members are not in one tree on which all
// agree: parents, children and rootpaths.
func (s *Sim) Tree() (map[int]int, error) {
	members := slices.DeleteFunc(s.Members(), func(m *Member) bool { return m.Config.Outside })
	status := make([]engine.Status, len(members))
	index := make(map[wire.Node]int, len(members))
	for i, m := range members {
		status[i], index[m.Node] = m.Status(), i
	}
	parents, root := make(map[int]int, len(members)), -1
	for i, m := range members {
		st := &status[i]
		p, found := index[st.Parent]
		var above []wire.Node
		switch {
		case !st.Joined:
			return nil, fmt.Errorf("host %d has not joined", m.Host)
		case st.Root && root >= 0:
			return nil, fmt.Errorf("hosts %d and %d are both roots", root, m.Host)
		case st.Root:
			root, parents[m.Host] = m.Host, -1
		case !found:
			return nil, fmt.Errorf("host %d has no living parent", m.Host)
		case !slices.Contains(status[p].Children, m.Node) && !slices.Contains(status[p].Fosters, m.Node):
			return nil, fmt.Errorf("host %d is unknown to its parent, host %d", m.Host, members[p].Host)
		default:
			parents[m.Host], above = members[p].Host, status[p].Rootpath
		}
		// Each path being one longer than its parent's also rules out loops.
		if !slices.Equal(st.Rootpath, append(slices.Clip(above), m.Node)) {
			return nil, fmt.Errorf("the rootpath of host %d does not continue its parent's", m.Host)
		}
		for _, child := range slices.Concat(st.Children, st.Fosters) {
			if c, found := index[child]; !found || status[c].Parent != m.Node {
				return nil, fmt.Errorf("host %d keeps a child that is gone or has another parent", m.Host)
			}
		}
	}
	return parents, nil
}
