package refine

import "testing"

func TestByClass(t *testing.T) {
	child := func(id uint64, class int, mayInherit bool) Child {
		return Child{Step: Step{ID: id, Class: class}, MayInherit: mayInherit}
	}
	for name, c := range map[string]struct {
		classes  []int // of members 1, 2 and so on, from the root down
		children []Child
		avoid    uint64
		want     Move
	}{
		"in no tree":              {},
		"in order":                {classes: []int{1, 0, 0}},
		"below lower ones":        {classes: []int{1, 1, 0, 0, 1}, want: Move{Kind: Takeover, To: 2, Other: 3}},
		"the way up avoided":      {classes: []int{1, 1, 0, 0, 1}, avoid: 2},
		"far below a lower root":  {classes: []int{0, 0, 1}, want: Move{Kind: Takeover, To: 1, Other: 2}},
		"just below a lower root": {classes: []int{0, 1}},
		"a root among equals":     {classes: []int{0}, children: []Child{child(7, 0, true)}},
		"a lower root": {
			classes: []int{0}, children: []Child{child(6, 2, true), child(7, 1, true), child(8, 3, false)},
			want: Move{Kind: Handover, To: 6},
		},
	} {
		s := &Snapshot{Children: c.children, Avoid: c.avoid}
		for i, class := range c.classes {
			s.Path = append(s.Path, Step{ID: uint64(i + 1), Class: class})
		}
		if got, ok := ByClass(s); ok != (c.want != Move{}) || ok && got != c.want {
			t.Errorf("%s: %+v, %t", name, got, ok)
		}
	}
}
