package hmtp

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All are guesses.
const (
	maxMissing = 12
	// Missing members are scouted at a missingBackoff-th of the time that they have been
	// away, within these bounds, and for missingFor at most.
	missingBackoff  = 10
	minMissingRetry = 500 * time.Millisecond
	maxMissingRetry = 30 * time.Second
	missingFor      = 24 * time.Hour
	// noticeTime is how long a child on an idle link takes to miss its parent.
	noticeTime = 2 * time.Second
)

// missing are the members that did not answer when this one became a root for want of a
// parent. They are scouted until they turn up in this tree, so that a partition heals
// without the rendezvous.
type missing struct {
	peers []Peer        // at most maxMissing, the latest last
	since time.Duration // when the latest went missing
	retry clock.Timer
}

// add keeps half the room for members missed earlier, who may be another tree.
func (ms *missing) add(s *step, peers ...Peer) {
	for _, p := range atMost(peers, maxMissing/2) {
		ms.drop(p.ID)
		ms.peers, ms.since = append(ms.peers, p), s.now
		ms.retry.Set(s.now, minMissingRetry/2)
	}
	ms.peers = ms.peers[max(len(ms.peers)-maxMissing, 0):]
}

func (ms *missing) drop(id ID) {
	ms.peers = slices.DeleteFunc(ms.peers, func(p Peer) bool { return p.ID == id })
}

// fresh reports whether others may not yet have noticed what this member has.
func (ms *missing) fresh(now time.Duration) bool { return ms.since != 0 && now-ms.since < noticeTime }

func (ms *missing) tick(s *step, p *place, known *cache) {
	if !ms.retry.Due(s.now) {
		return
	}
	away := s.now - ms.since
	if len(ms.peers) == 0 || away > missingFor || p.leaving {
		ms.peers = nil
		ms.retry.Stop()
		return
	}
	s.scout(ms.peers...)
	if p.root {
		known.scout(s)
	}
	ms.retry.Set(s.now, min(max(away/missingBackoff, minMissingRetry), maxMissingRetry))
}
