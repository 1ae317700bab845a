package lanes

// Counts are of samples. All are guesses.
const (
	firstPause, pauseFactor, longestPause = 16, 4, 1024
	// provenAfter is how long lanes must last for their end to be no failure.
	provenAfter = 128
)

// retry spaces out the tries of a path on which a second lane only adds loss, as behind
// a policer. Each try costs the first lane some of its window.
type retry struct {
	pause, left int
	lasted      int // samples with lanes, since the last failure
}

func (r *retry) tick(hasLanes bool) {
	if r.left = max(r.left-1, 0); hasLanes {
		r.lasted++
	}
}

func (r *retry) fail() {
	if r.lasted > provenAfter {
		r.pause = 0
	}
	r.pause = min(max(r.pause*pauseFactor, firstPause), longestPause)
	r.left, r.lasted = r.pause, 0
}

func (r *retry) allowed() bool { return r.left == 0 }
