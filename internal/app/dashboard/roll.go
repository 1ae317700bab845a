package dashboard

import (
	"cmp"
	"fmt"

	"github.com/yoidnet/overlay/yoid"
)

// maxChanges is the most changes between two lists that are told one by one.
const maxChanges = 12

// roll turns lists of members into news. A list taken during a repair lacks the
// members that are cut off, or shows them without a parent, and that is no news.
type roll struct {
	present []member
	missed  []member // once
}

func (m member) label() string { return cmp.Or(m.Name, m.ID.Short()) }

func (r *roll) update(members []member) (told []notice) {
	tell := func(kind noticeKind, m member, what string) {
		told = append(told, notice{Kind: kind, Text: m.label() + " " + what})
	}
	roots := 0
	for _, m := range members {
		if m.Parent == (yoid.ID{}) {
			roots++
		}
	}
	if roots != 1 {
		return nil
	}
	before, now, first := byID(append(r.missed, r.present...)), byID(members), r.present == nil
	for _, m := range r.missed {
		if _, back := now[m.ID]; !back {
			tell(kindGone, m, "is gone")
		}
	}
	r.missed = nil
	for _, m := range r.present {
		if _, stays := now[m.ID]; !stays {
			r.missed = append(r.missed, m)
		}
	}
	r.present = members

	for _, m := range members {
		switch old, known := before[m.ID]; {
		case first, known && old.Parent == m.Parent:
		case !known:
			tell(kindJoined, m, "joined")
		case m.Parent == yoid.ID{}:
			tell(kindMoved, m, "became the root")
		default:
			tell(kindMoved, m, "moved under "+now[m.Parent].label())
		}
	}
	if len(told) > maxChanges {
		told = append(told[:maxChanges-1], notice{Kind: kindMoved, Text: fmt.Sprintf("%d more changes", len(told)-maxChanges+1)})
	}
	return told
}
