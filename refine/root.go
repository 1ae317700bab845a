package refine

// rootShare is the part of the traffic that draws the root role into a subtree. It is
// a guess, well over half so that the role does not come back.
const rootShare = 0.6

// towardTraffic moves the root role one link toward the centre of the traffic. Only
// the child's end of a link can move it, so this lets the receivers choose.
func towardTraffic(s *Snapshot) (heir []Move) {
	if !s.Steady && !s.Overloaded {
		return nil
	}
	self, most := s.self(), rootShare
	if s.Overloaded || len(s.Children) == 1 && s.Children[0].Late {
		most = -1 // any child: every walk and many probes go to the root, and would drown this one
	}
	g := group{members: float64(self.Members), rate: float64(self.Rate)}
	for _, c := range s.Children {
		if !c.MayInherit {
			continue
		}
		if c.Planner && c.Class >= self.Class {
			return []Move{{Kind: Handover, To: c.ID}}
		}
		// Within one LAN nobody moves, so there the role would do no good.
		fit := c.Far && c.Sturdy && (c.Class >= self.Class || s.Overloaded)
		if share := g.of(c.Step).share; fit && share > most {
			heir, most = []Move{{Kind: Handover, To: c.ID}}, share
		}
	}
	return heir
}
