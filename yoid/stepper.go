package yoid

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// stepper lets one step at a time run a group's engine. The engine has no goroutine
// of its own: whoever has an event for it, the application, a link or the timer, runs
// a step between lock and unlock. The same lock guards all other parts of the group,
// so that a batch of messages takes it once.
type stepper struct {
	// The other parts may read these: ctx at any time, and the rest within a step.
	ctx      context.Context // ends when the group closes, or the socket fails
	now      clock.Time
	engine   *engine.Engine // nil before start and after shut, as are the next two
	services *engine.Services
	current  *service.Step // what a service is called with; unlock and await apply its effects

	mu      sync.Mutex
	duties  duties
	uptime  uptime
	timer   *time.Timer
	timerAt clock.Time // no later than the engine's deadline, between steps
	waiters []*waiter
	closed  bool
	cancel  context.CancelCauseFunc
	workers sync.WaitGroup
}

// duties are what a stepper has the other parts do, under its lock.
type duties interface {
	// tick runs the engine's timers.
	tick()
	// endStep is the last in a step that may change the engine.
	endStep()
	// release comes once, when the group closes. The engine may be nil.
	release()
}

func newStepper(parent context.Context, d duties) *stepper {
	s := &stepper{duties: d, uptime: startUptime(), timerAt: clock.Never}
	s.ctx, s.cancel = context.WithCancelCause(parent)
	return s
}

// start takes the engine, within the first step that has anything to do.
func (s *stepper) start(e *engine.Engine) {
	s.engine, s.services, s.current = e, e.Services, e.Step(s.now)
	s.timer = time.AfterFunc(clock.Never, s.tick)
}

// lock begins a step, unless the group is closed.
func (s *stepper) lock() bool {
	s.mu.Lock()
	if !s.resume() {
		s.mu.Unlock()
		return false
	}
	return true
}

// resume reads the clock, or reports that the group is closed. It is so from the
// moment that the socket fails: the engine would take the end of its links for
// the end of its neighbours, and report success to a Flush.
func (s *stepper) resume() bool {
	if s.ctx.Err() != nil {
		s.shutLocked()
		return false
	}
	s.now = s.uptime.read(s.engine)
	if s.engine != nil {
		s.current = s.engine.Step(s.now)
	}
	return true
}

// unlock ends a step: it wakes those whose wait is over, and sets the timer.
func (s *stepper) unlock() {
	defer s.mu.Unlock()
	if s.engine == nil {
		return
	}
	s.engine.Apply()
	s.duties.endStep()
	s.waiters = slices.DeleteFunc(s.waiters, (*waiter).release)
	if at := s.engine.Deadline(); at < s.timerAt {
		s.timerAt = at
		s.timer.Reset(at - s.now)
	}
}

// apply carries out the effects of the step so far.
func (s *stepper) apply() {
	if s.engine != nil {
		s.engine.Apply()
	}
}

// hold takes the lock without the cost of a step, for what leaves the engine alone.
func (s *stepper) hold() { s.mu.Lock() }

// letGo ends a hold, or a step that has done nothing.
func (s *stepper) letGo() { s.mu.Unlock() }

func (s *stepper) tick() {
	if s.lock() {
		defer s.unlock()
		s.timerAt = clock.Never
		s.duties.tick()
	}
}

// spawn runs f on a goroutine that wait waits for. The caller holds the lock.
func (s *stepper) spawn(f func()) { s.workers.Go(f) }

type waiter struct {
	ready func() bool
	woken chan struct{}
}

func (w *waiter) release() bool {
	ready := w.ready()
	if ready {
		close(w.woken)
	}
	return ready
}

// await suspends the caller's step until ready is true. The caller holds the
// lock afterwards whatever the outcome, but may use the engine only if not over.
func (s *stepper) await(ctx context.Context, ready func() bool) error {
	s.apply()
	for !ready() {
		if err := ctx.Err(); err != nil {
			return err
		}
		w := &waiter{ready: ready, woken: make(chan struct{})}
		s.waiters = append(s.waiters, w)
		s.unlock()
		select {
		case <-w.woken:
		case <-ctx.Done():
		case <-s.ctx.Done():
		}
		s.mu.Lock()
		if !s.resume() {
			return s.closedErr()
		}
		s.waiters = slices.DeleteFunc(s.waiters, func(other *waiter) bool { return other == w })
	}
	return nil
}

// over reports, after an await, whether the group has closed meanwhile.
func (s *stepper) over() bool { return s.closed }

// closedErr is what a call returns once lock has failed or ctx has ended.
func (s *stepper) closedErr() error { return closedBy(context.Cause(s.ctx)) }

// shut lets no further step begin.
func (s *stepper) shut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shutLocked()
}

func (s *stepper) shutLocked() {
	if s.closed {
		return
	}
	s.duties.release()
	if s.timer != nil {
		s.timer.Stop()
	}
	s.closed, s.waiters = true, nil
	s.engine, s.services, s.current = nil, nil, nil
	s.cancel(ErrClosed)
}

// wait returns, after shut, when all that was spawned has ended.
func (s *stepper) wait() { s.workers.Wait() }

// signal wakes the receiver of a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
