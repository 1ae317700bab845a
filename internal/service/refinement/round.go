package refinement

import (
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// round is the probes of one search. They go out a batch at a time, so that each
// batch can be chosen by what the last one found.
type round struct {
	began   clock.Time
	batches int        // that may still be sent
	probed  candidates // all so far
	pending []probe    // of the present batch
}

type probe struct {
	token service.Token
	to    *candidate
}

// sent notes a probe. Its candidate counts as probed at once, so as not to be chosen again.
func (r *round) sent(now clock.Time, token service.Token, to *candidate) {
	to.probedAt = now
	r.pending = append(r.pending, probe{token, to})
	if !slices.Contains(r.probed, to) {
		r.probed = append(r.probed, to)
	}
}

func (r *round) index(token service.Token) int {
	return slices.IndexFunc(r.pending, func(p probe) bool { return p.token == token })
}

// answered returns the candidate that a pending probe went to.
func (r *round) answered(token service.Token) *candidate {
	i := r.index(token)
	to := r.pending[i].to
	r.pending = slices.Delete(r.pending, i, i+1)
	return to
}

// end lets go of the answers.
func (r *round) end() {
	for _, c := range r.probed {
		c.info = nil
	}
	*r = round{}
}
