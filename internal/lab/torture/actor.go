package torture

// actor is what each part has that acts on the group. All share the same dice,
// so the order of their throws is part of a seed's run.
type actor struct {
	*record
	dice
}

// pick returns a random member of those that suit, or nil.
func (a *actor) pick(suits func(*member) bool) *member {
	var choice *member
	seen := 0
	for _, m := range a.everyone {
		if m.staying() && suits(m) {
			if seen++; a.oneIn(seen) {
				choice = m
			}
		}
	}
	return choice
}
