package refinement

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
const (
	// settleTime lets the sums catch up with a move.
	settleTime = 2 * time.Second
	// A jump is a change by one of so many parts.
	jumpMemberParts = 8
	jumpRateParts   = 2
	// Up to smallGroup members, a few joins or departures would look like a jump, and
	// up to smallRate bytes a second a few words would.
	smallGroup = 128
	smallRate  = 8
)

// steadiness knows when the sums of the whole tree last jumped. A subtree that moves is
// counted twice or not at all until the news has reached the root, and a move that was
// priced by such sums would cause the next jump.
type steadiness struct {
	top      wire.Step // of the rootpath, as last heard
	jumpedAt clock.Time
}

func (t *steadiness) note(now clock.Time, top wire.Step) {
	was := t.top
	if differ(was.Members, top.Members, max(was.Members, smallGroup)/jumpMemberParts) ||
		differ(was.Rate, top.Rate, max(was.Rate, top.Rate, smallRate)/jumpRateParts) {
		t.jumpedAt = now
	}
	t.top = top
}

func (t *steadiness) since(now clock.Time) time.Duration { return now - t.jumpedAt }

// differ reports whether a and b are further apart than by.
func differ(a, b, by uint32) bool { return max(a, b)-min(a, b) > by }
