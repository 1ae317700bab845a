package datagram

import (
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
)

func TestASlowLinkDropsRatherThanDelays(t *testing.T) {
	var q queue
	q.push(1, &wire.Datagram{Seq: 1})
	q.push(2, &wire.Datagram{Seq: 2})
	now := 2 + maxQueueWait
	if dropped := q.expire(now); dropped != 1 || q.first(wire.MaxPriority).Seq != 2 || q.longestWait(now) != maxQueueWait {
		t.Errorf("%d expired, and the rest has waited for %v", dropped, q.longestWait(now))
	}
	if !q.expiring(now) || q.expiring(now+maxQueueWait) {
		t.Error("the queue should say for a while that it has dropped one")
	}
}

func TestEmptyDatagramsFillAQueue(t *testing.T) {
	for _, waypoints := range []int{0, wire.MaxRoute} {
		var q queue
		d, fit := &wire.Datagram{Route: make([]wire.Waypoint, waypoints)}, maxQueueBytes/(slotBytes+waypoints*waypointBytes)
		for range fit + 1 {
			q.push(1, d)
		}
		if err := q.check(); err != nil || q.length != fit {
			t.Errorf("%d with routes of %d are held, want %d: %v", q.length, waypoints, fit, err)
		}
	}
}

func TestAQueueGivesBackABurstsMemoryAndThenRests(t *testing.T) {
	var q queue
	for range 1000 {
		q.push(1, &wire.Datagram{})
	}
	q.tick(q.trimAt.Deadline()) // while the burst still waits
	q.expire(2 + maxQueueWait)
	if !q.trimAt.Running() {
		t.Fatal("no trim is to come")
	}
	q.tick(q.trimAt.Deadline())
	if !q.levels[wire.MaxPriority].Small() || q.trimAt.Running() {
		t.Error("the memory is kept, or the timer goes on")
	}
}

func TestOldDatagramsExpireWhetherALinkWritesOrNot(t *testing.T) {
	sender, _ := pair(t)
	for range 2 {
		sender.send(wire.Datagram{Channel: "c"})
		sender.Now += maxQueueWait + 1
	}
	if expired := sender.Counts().Expired; expired != 1 {
		t.Errorf("on a link that takes nothing, %d have expired", expired)
	}
	if sent := packets(sender, 2); len(sent) > 0 || !sender.Expiring(sender.Step, sender.Link(2)) {
		t.Errorf("%d packets go out late, or the link does not say that it drops", len(sent))
	}
}
