package planned

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// All of these are guesses.
const (
	// A member measures its distance to firstMeasures others, and to moreMeasures after
	// each plan, whose tree shows where to look next.
	firstMeasures = 12
	moreMeasures  = 8
	// MaxMeasures bounds them all.
	MaxMeasures = 36
	// MovesMade is how long after a survey the moves of its plan are likely to be over.
	MovesMade = planInterval * 2 / 3

	// A child of the source holds reports back for holdTime, which leaves them time to arrive.
	holdTime = surveyTime - 3*time.Second

	// Each level of the new tree moves a stage after the one above.
	stage      = 1500 * time.Millisecond
	orderTries = 8
)

// Follower is a member's side. It follows only the latest order, and only after a
// probe has shown that the order still makes sense.
type Follower struct {
	surveys  int
	reported int // members that it had measured at the last report

	upward    []wire.Reported // not yet passed on
	holdUntil clock.Time      // until then, only full frames are

	order  wire.Order
	tries  int // left
	moveAt clock.Timer
	probe  service.Token // to the ordered parent, or zero
}

// Quota is the number of members that this one may have measured by now.
func (f *Follower) Quota() int { return min(firstMeasures+moreMeasures*f.surveys, MaxMeasures) }

// Surveyed passes a survey on, and answers it. The member has measured so many others;
// if the planner has had their distances, they are left out.
func (f *Follower) Surveyed(s *service.Step, survey *wire.Survey, own wire.Reported, measured int) {
	passDown(s, survey)
	if len(s.Tree.Rootpath()) == 2 { // the source should hear little
		f.holdUntil = s.Now + holdTime
	}
	if !survey.Full && f.surveys > 0 && f.reported == measured {
		own.Distances = nil
	}
	f.upward = append(f.upward, own)
	f.surveys, f.reported = f.surveys+1, measured
}

// Relay takes a child's reports.
func (f *Follower) Relay(s *service.Step, members []wire.Reported) {
	f.upward = append(f.upward, members...)
	if len(f.upward) >= wire.MaxReported {
		f.PassReports(s)
	}
}

// PassReports sends up what has gathered. It is to be called each second.
func (f *Follower) PassReports(s *service.Step) {
	n := len(f.upward)
	if s.Now < f.holdUntil {
		n -= n % wire.MaxReported
	}
	if parent, ok := s.Tree.Parent(); ok {
		for members := range slices.Chunk(f.upward[:n], wire.MaxReported) {
			s.Send(parent.Link, &wire.Report{Members: members})
		}
	}
	f.upward = append([]wire.Reported(nil), f.upward[n:]...) // the frames keep the old array
}

// Ordered passes a plan on, and takes this member's order from it.
func (f *Follower) Ordered(s *service.Step, plan *wire.Plan) {
	passDown(s, plan)
	if i := slices.IndexFunc(plan.Orders, func(o wire.Order) bool { return o.Member == s.Self.Node }); i >= 0 {
		f.order, f.tries, f.probe = plan.Orders[i], orderTries, 0
		f.moveAt.Set(s.Now, stage*time.Duration(f.order.Depth))
	}
}

// Deadline is when Tick is next due.
func (f *Follower) Deadline() clock.Time { return f.moveAt.Deadline() }

// Tick tries to obey, if the tree is still planned and the order is not for the avoided parent.
func (f *Follower) Tick(s *service.Step, planned bool, avoided wire.Node) {
	if !f.moveAt.Due(s.Now) {
		return
	}
	f.moveAt.Stop()
	if f.tries == 0 || !planned || f.order.Parent.Node == avoided || f.obeyed(s) {
		return
	}
	f.tries--
	f.moveAt.Set(s.Now, stage)
	if f.probe == 0 {
		f.probe = s.Probe(f.order.Parent)
	}
}

func (f *Follower) obeyed(s *service.Step) bool {
	parent, ok := s.Tree.Parent()
	return ok && parent.Contact.Node == f.order.Parent.Node
}

// Awaits reports whether a probe is this follower's.
func (f *Follower) Awaits(token service.Token) bool { return token == f.probe }

// Answered moves a member of the given class. It goes as a foster child if need be,
// since the slot's holder may move later.
func (f *Follower) Answered(s *service.Step, a *service.Answer, class wire.Class) {
	f.probe = 0
	if a == nil || a.Info.Root == nil || a.Info.BelowAsker || a.Info.Crowded || f.obeyed(s) {
		return
	}
	if a.Info.Class >= class || a.Info.Root.Node == a.Contact.Node { // the source keeps the root role, whatever its class
		s.Tell(service.Move{To: a, Wait: true, Cause: event.Refine})
	}
}
