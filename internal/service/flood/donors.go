package flood

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	maxDonors = 64 // probed in one round; a guess
	maxAtOnce = 8  // asked side by side: one at first, and one more for each that fails; a guess

	// A dial takes three round trips, and twice that if a flight is lost. dialSlack
	// is a guess at what a member that has just answered a probe may add.
	dialRoundTrips = 6
	dialSlack      = 3 * time.Second
)

func dialPatience(s *service.Step, to *service.Answer) time.Duration {
	return dialSlack + dialRoundTrips*to.RTT + s.Links.Timeout(nil)
}

// donors are the members that a fetch may ask. Each is being probed, queued or
// asked, and is probed once a round.
type donors struct {
	probing []service.Token
	queue   []*service.Answer // alive, and not yet asked
	asked   []*donor
	round   round
}

type donor struct {
	*service.Answer
	link     *service.Link
	giveUpAt clock.Timer // runs during the dial
}

// round is what one pass over the donors has shown.
type round struct {
	seen    map[wire.Node]bool
	failed  int
	silent  bool          // somebody did not answer a probe, or was in no tree
	refused bool          // somebody did, but then served nothing
	shorts  []*wire.Short // of neighbours and donors
	// offered are the senders whose next batch a donor had in the round before. Others
	// who are fetching may have taken it meanwhile, so it is not the first to be given up.
	offered []wire.Node
}

func (r *round) next() (next round) {
	for _, short := range r.shorts {
		next.offered = append(next.offered, short.Has...)
	}
	return next
}

func (d *donors) probe(s *service.Step, contacts []wire.Contact) {
	if d.round.seen == nil {
		d.round.seen = map[wire.Node]bool{}
	}
	for _, c := range contacts {
		if c.Node != s.Self.Node && !d.round.seen[c.Node] && len(d.round.seen) < maxDonors {
			d.round.seen[c.Node], d.probing = true, append(d.probing, s.Probe(c))
		}
	}
}

func (d *donors) awaits(t service.Token) bool { return slices.Contains(d.probing, t) }

func (d *donors) probed(p service.Probed) {
	d.probing = slices.DeleteFunc(d.probing, func(t service.Token) bool { return t == p.Token })
	if p.Answer == nil {
		d.round.silent = true
	} else if !slices.ContainsFunc(d.queue, func(q *service.Answer) bool { return q.Contact.Node == p.Answer.Contact.Node }) {
		d.queue = append(d.queue, p.Answer)
	}
}

func (d *donors) dial(s *service.Step) {
	for ; len(d.queue) > 0 && len(d.asked) < min(1+d.round.failed, maxAtOnce); d.queue = d.queue[1:] {
		next := &donor{Answer: d.queue[0], link: s.Dial([]netip.AddrPort{d.queue[0].Addr}, service.Private)}
		next.giveUpAt.Set(s.Now, dialPatience(s, next.Answer))
		d.asked = append(d.asked, next)
	}
}

func (d *donors) busy() bool { return len(d.probing) > 0 || len(d.asked) > 0 }

func (d *donors) find(k *service.Link) *donor {
	if at := slices.IndexFunc(d.asked, func(asked *donor) bool { return asked.link == k }); at >= 0 {
		return d.asked[at]
	}
	return nil
}

func (d *donors) remove(k *service.Link) {
	d.asked = slices.DeleteFunc(d.asked, func(asked *donor) bool { return asked.link == k })
	d.round.failed++
}

// dismiss is for a donor that has said all that it has to say.
func (d *donors) dismiss(s *service.Step, k *service.Link) {
	d.remove(k)
	s.Close(k)
}

// lose is for a donor that has served nothing. One that is in no tree is most likely a
// newcomer or a sender outside the group, who has nothing to serve, and is not worth more rounds.
func (d *donors) lose(k *service.Link) {
	if info := d.find(k).Info; info != nil && info.Root == nil {
		d.round.silent = true
	} else {
		d.round.refused = true
	}
	d.remove(k)
}

// postpone puts those that are being asked back in the queue.
func (d *donors) postpone(s *service.Step) {
	for _, asked := range d.asked {
		s.Close(asked.link)
		d.queue = append(d.queue, asked.Answer)
	}
	d.asked = nil
}

func (d *donors) deadline() clock.Time {
	at := clock.Never
	for _, asked := range d.asked {
		at = min(at, asked.giveUpAt.Deadline())
	}
	return at
}

func (d *donors) tick(s *service.Step) {
	for _, asked := range d.asked {
		if asked.giveUpAt.Due(s.Now) {
			asked.giveUpAt.Stop()
			s.GiveUp(asked.link)
		}
	}
}

func (r *round) note(short *wire.Short) {
	if len(r.shorts) < 2*maxDonors { // each donor's, and as many from neighbours
		r.shorts = append(r.shorts, short)
	}
}

// unobtainable returns, for each sender that holds up a neighbour and whose next
// batch nobody has, the lowest floor. If there is no such sender, the messages
// exist, but no member has them in one causal order: the least is given up.
func (r *round) unobtainable(have *senders, waiting []shortLink) (marks []wire.Mark) {
	obtainable, lowest := map[wire.Node]bool{}, map[wire.Origin]wire.Mark{}
	least := waiting[0].floors
	for _, n := range r.offered {
		obtainable[n] = true
	}
	for _, short := range r.shorts {
		for _, n := range short.Has {
			obtainable[n] = true
		}
		for _, m := range short.Floors {
			if low, ok := lowest[m.Origin]; !ok || m.Index < low.Index {
				lowest[m.Origin] = m
			}
		}
		if have.lacks(short.Floors) < have.lacks(least) {
			least = short.Floors
		}
	}
	for _, k := range waiting {
		for _, m := range k.floors {
			if low, ok := lowest[m.Origin]; ok && !obtainable[m.Origin.Node] {
				marks = append(marks, low)
			}
		}
	}
	if len(marks) == 0 {
		return least
	}
	return marks
}
