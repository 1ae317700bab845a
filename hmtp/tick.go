package hmtp

// This file says what the parts' timers mean to the node. Each method leaves none of its timers due.

func (n *node) tickAttempt(s *step) {
	switch a := n.attempt; {
	case a == nil:
	case a.expiry.Due(s.now):
		n.failAttempt(unanswered, nil)
	case !a.doubt.Due(s.now):
	case n.search != nil && n.search.mayAbandon():
		n.search.abandoned++
		n.failAttempt(gone, nil)
	default:
		a.question(s)
	}
}

func (n *node) tickSearch(s *step) {
	x := n.search
	if x == nil {
		return
	}
	if x.round.widen.Due(s.now) {
		x.round.widen.Stop()
		if n.attempt == nil {
			x.askLater(s)
		}
	}
	if x.retry.Due(s.now) {
		n.beginRound()
	}
}

func (n *node) tickSchedule(s *step) {
	switch due := &n.schedule.due; {
	case !due.Due(s.now):
	case n.parents.present == nil || n.place.leaving:
		due.Stop()
	case n.busy():
		due.Set(s.now, s.jitter(walkRetry))
	default:
		due.Stop()
		n.beginWalk(n.schedule.start(s, &n.place, n.cache.peers), false)
	}
}

func (n *node) tickReserve(s *step) {
	if !n.reserve.review.Due(s.now) {
		return
	}
	n.reserve.review.Stop()
	switch {
	case n.attempt != nil: // its outcome sets the timer again
	case n.parents.present == nil:
		n.reserve.keepStandby(s, nil)
	default:
		n.reserve.keepStandby(s, n.place.fallback())
	}
}
