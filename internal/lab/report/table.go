package report

import (
	"fmt"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

// Table is rows of text, for a page or a terminal. The first is the head.
type Table [][]string

func agentTable(r *experiment.Result) Table {
	if len(r.Agents) == 0 {
		return nil
	}
	t := Table{{"agent", "members", "clock offset, ms", "lost", "build"}}
	for _, a := range r.Agents {
		lost := "no"
		if a.LostAtS != nil {
			lost = fmt.Sprintf("at %.1f s", *a.LostAtS)
		}
		t = append(t, []string{a.Name, fmt.Sprint(a.Members), fmt.Sprintf("%.2f ± %.2f", a.ClockOffsetMs, a.ClockErrorMs), lost, a.Build})
	}
	return t
}
