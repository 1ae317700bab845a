package refine

// ByClass returns the move that makes classes fall from the root outward, so that a
// member's feed passes through none below its own. It holds under every policy.
//
// A join or a repair takes any parent, for speed. A member that then outranks its
// parent takes the slot of its topmost lower ancestor, and a root hands its role to a
// higher child. Each such move puts a higher class nearer the root, and [Cost] undoes
// none, so the tree comes to rest.
func ByClass(s *Snapshot) (Move, bool) {
	if s.isRoot() {
		return toHigherChild(s)
	}
	if !s.outranksParent() {
		return Move{}, false
	}
	lower := 1 // a lower root has no slot to take
	for lower < len(s.Path)-1 && s.Path[lower].Class >= s.self().Class {
		lower++
	}
	m := Move{Kind: Takeover, To: s.Path[lower-1].ID, Other: s.Path[lower].ID}
	return m, m.Other != s.self().ID && m.To != s.Avoid
}

func toHigherChild(s *Snapshot) (m Move, found bool) {
	best := s.self().Class
	for _, c := range s.Children {
		if c.MayInherit && c.Class > best {
			m, found, best = Move{Kind: Handover, To: c.ID}, true, c.Class
		}
	}
	return m, found
}

func (s *Snapshot) outranksParent() bool { return len(s.Path) > 1 && s.parent().Class < s.self().Class }

// Admits reports whether the member may hang below one of a class. Loss overrides class.
func (s *Snapshot) Admits(class int) bool {
	return len(s.Path) == 0 || class >= s.self().Class || s.Fleeing
}

// mayDisplace reports whether c would outrank neither this member nor its parent,
// one of which it will hang below.
func (s *Snapshot) mayDisplace(c *Candidate) bool {
	return c.Class <= min(s.self().Class, s.parent().Class)
}
