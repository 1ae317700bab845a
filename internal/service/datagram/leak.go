package datagram

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// headroom aims below the budget, so that noise stays under it. It is a guess.
	headroom = 0.85
	// minSample is how many datagrams a verdict on the leak needs: at the default budget,
	// two standard deviations of so many fit between the aim and the budget. After
	// maxSampleWait, which is a guess, any number will do.
	minSample     = 4000
	maxSampleWait = 10 * time.Second
	// datagramOverhead gives an empty datagram a cost too. It is about a header.
	datagramOverhead = 64

	// An exception stands for one to two times loudFor, before the channel is heard again.
	// Where in between goes by its number, in so many steps, so that they do not all
	// come back at once. Both are guesses.
	loudFor   = 30 * time.Minute
	loudSteps = 1024
)

// sample measures a link's leak over a stretch of its traffic.
type sample struct {
	from          clock.Time
	datagrams     int
	bytes, leaked int
}

func (s *sample) add(size int, leaked bool) {
	s.datagrams++
	s.bytes += size
	if leaked {
		s.leaked += size
	}
}

// complete reports whether the sample allows a verdict. A silent link leaks nothing.
func (s *sample) complete(now clock.Time) bool {
	return s.datagrams == 0 || s.datagrams >= minSample || now-s.from >= maxSampleWait
}

// excess is the share of the leak that has to go. It is zero within two standard
// deviations of the aim: exceptions last, so chance alone must not keep adding them.
func (s *sample) excess(budget float64) float64 {
	leak, aim := float64(s.leaked)/float64(max(s.bytes, 1)), budget*headroom
	noise := 2 * math.Sqrt(aim/float64(max(s.datagrams, 1)))
	if leak <= min(aim+noise, budget) {
		return 0
	}
	return 1 - aim/leak
}

// loudChannels picks the exceptions among the channels that leak. No channel is in both maps.
type loudChannels struct {
	leaked map[string]int        // bytes so far, of at most MaxChannels channels
	until  map[string]clock.Time // the exceptions
}

func newLoudChannels() loudChannels {
	return loudChannels{leaked: map[string]int{}, until: map[string]clock.Time{}}
}

func (l *loudChannels) size() int { return len(l.until) }

func (l *loudChannels) has(channel string) bool { return l.until[channel] != 0 }

// names lists the exceptions in no fixed order.
func (l *loudChannels) names() []string {
	names := make([]string, 0, len(l.until))
	for name := range l.until {
		names = append(names, name)
	}
	return names
}

func (l *loudChannels) charge(channel string, size int) {
	if len(l.leaked) < MaxChannels || l.leaked[channel] > 0 {
		l.leaked[channel] += size
	}
}

// exclude makes exceptions of the loudest channels, up to a share of the leak, and returns them.
func (l *loudChannels) exclude(now clock.Time, share float64) (channels []string) {
	type leak struct {
		channel string
		size    int
	}
	leaks, total := make([]leak, 0, len(l.leaked)), 0
	for channel, size := range l.leaked {
		leaks, total = append(leaks, leak{channel, size}), total+size
	}
	slices.SortFunc(leaks, func(a, b leak) int {
		return cmp.Or(cmp.Compare(b.size, a.size), strings.Compare(a.channel, b.channel))
	})
	for excess := int(share * float64(total)); excess > 0 && len(leaks) > 0; leaks = leaks[1:] {
		channel := leaks[0].channel
		excess -= leaks[0].size
		delete(l.leaked, channel)
		l.until[channel] = now + loudFor + loudFor*time.Duration(len(l.until)%loudSteps)/loudSteps
		channels = append(channels, channel)
	}
	return channels
}

// expire ends the exceptions that have had their time, and returns them in no fixed order.
// A full account of leaks starts again, or no channel that is new could become one.
func (l *loudChannels) expire(now clock.Time) (channels []string) {
	for channel, until := range l.until {
		if until <= now {
			delete(l.until, channel)
			channels = append(channels, channel)
		}
	}
	if len(l.leaked) >= MaxChannels {
		clear(l.leaked)
	}
	return channels
}
