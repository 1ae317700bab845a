package yoid

import "github.com/yoidnet/overlay/internal/service"

// ComputeIn starts a job as a step of the group's engine would.
func ComputeIn(g *Group, j service.Job) {
	if g.step.lock() {
		defer g.step.unlock()
		host{g}.Compute(j)
	}
}
