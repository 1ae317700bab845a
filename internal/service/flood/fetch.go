package flood

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// A neighbour may have joined after the messages that this member lacks, or retain
// too little to have them. It then says Short and names others. This member probes
// them, takes one catch-up from the nearest that has something, and asks the
// neighbour again. If nobody has everything, it gives up what nobody has.
//
// Nothing comes from the neighbour meanwhile, so the search has to be quick
// even when most of those named are dead.

// All of these are guesses.
const (
	// A round that found nothing is repeated, after pauses that grow by fetchRetry: once
	// if somebody was silent, and more often if somebody was alive but did not serve.
	silentRounds = 2
	busyRounds   = 6
	fetchRetry   = 250 * time.Millisecond
	// shortMemory is how long a neighbour that was asked again may take to say Short again.
	shortMemory = 3 * time.Second
)

// fetcher sees to it that every neighbour which has said Short is asked again, once
// this member has what it lacked or has given that up.
type fetcher struct {
	short  []shortLink
	donors donors
	rounds int
	// While nextAt runs nothing is searched. Then the neighbours are asked again, or
	// if none waits the fetch is over.
	nextAt clock.Timer
}

// shortLink leads to a neighbour that has said Short.
type shortLink struct {
	link    *service.Link
	floors  []wire.Mark
	lacked  uint64 // batches up to the floors, when it said so
	waiting bool   // for this member to ask again
}

// likelyDonors lists members that may hold more than this one, nearest first.
func likelyDonors(s *service.Step, asker *service.Link) (list []wire.Contact) {
	for _, n := range s.Tree.Neighbors() {
		if n.Link != asker && !n.Link.Suspect {
			list = append(list, n.Contact)
		}
	}
	if path := s.Tree.Rootpath(); len(path) > 2 {
		list = append(list, path[0].Contact)
	}
	list = append(list, s.Tree.Known()...)
	return list[:min(len(list), wire.MaxContacts)]
}

func (f *fetcher) frame(s *service.Step, l *log, k *service.Link, frame wire.Frame) {
	donor := f.donors.find(k)
	switch frame := frame.(type) {
	case *wire.Short:
		f.receiveShort(s, l, k, frame)
	case *wire.Refuse:
		if donor != nil {
			s.GiveUp(k)
		}
	case *wire.Sync: // ends a catch-up
		if donor == nil {
			return
		}
		f.donors.dismiss(s, k)
		if f.gained(l) {
			s.Notify(event.Event{Kind: event.Fetched, Peer: donor.Contact.Node})
			f.askAgain(s, l)
		} else {
			f.advance(s, l)
		}
	}
}

func (f *fetcher) gained(l *log) bool {
	return slices.ContainsFunc(f.short, func(k shortLink) bool { return k.waiting && l.store.senders.lacks(k.floors) < k.lacked })
}

func (f *fetcher) receiveShort(s *service.Step, l *log, k *service.Link, short *wire.Short) {
	lacked := l.store.senders.lacks(short.Floors)
	switch {
	case f.donors.find(k) != nil:
		f.donors.dismiss(s, k)
		f.donors.probe(s, short.Try)
	case !k.InTree() || l.cfg.Outside:
		return
	case lacked == 0: // they have come by another link
		l.ask(s, k)
		return
	default:
		f.noteShort(shortLink{link: k, floors: short.Floors, lacked: lacked, waiting: true})
		f.donors.probe(s, slices.Concat(short.Try, likelyDonors(s, k)))
	}
	f.donors.round.note(short)
	f.advance(s, l)
}

func (f *fetcher) noteShort(now shortLink) {
	f.nextAt.Stop()
	at := slices.IndexFunc(f.short, func(k shortLink) bool { return k.link == now.link })
	if at < 0 {
		f.short, f.rounds, f.donors.round = append(f.short, now), 0, round{}
		return
	}
	if now.lacked < f.short[at].lacked {
		f.donors.round = round{} // a donor that was short may now do
	}
	f.short[at] = now
}

func (f *fetcher) probed(s *service.Step, l *log, p service.Probed) {
	if f.donors.awaits(p.Token) {
		f.donors.probed(p)
		f.advance(s, l)
	}
}

func (f *fetcher) linkChanged(s *service.Step, l *log, k *service.Link, c service.Change) {
	if c.Ended() {
		f.short = slices.DeleteFunc(f.short, func(short shortLink) bool { return short.link == k })
	}
	switch donor := f.donors.find(k); {
	case donor == nil:
	case c == service.Connected:
		donor.giveUpAt.Stop()
		s.Send(k, &wire.Attach{From: s.Self, To: donor.Contact.Node, Want: wire.Fetch})
		l.open(s, k, fetch)
	case c.Ended():
		f.donors.lose(k)
		f.advance(s, l)
	}
}

func (f *fetcher) advance(s *service.Step, l *log) {
	if f.nextAt.Running() {
		return
	}
	waiting := slices.DeleteFunc(slices.Clone(f.short), func(k shortLink) bool { return !k.waiting })
	if len(waiting) == 0 {
		f.end(s)
		return
	}
	f.donors.dial(s)
	switch r := &f.donors.round; {
	case f.donors.busy():
	case r.silent && f.rounds+1 < silentRounds, r.refused && f.rounds+1 < busyRounds:
		f.rounds++
		*r = r.next()
		f.nextAt.Set(s.Now, fetchRetry*time.Duration(f.rounds))
	default:
		for _, m := range r.unobtainable(&l.store.senders, waiting) {
			l.receiveGap(s, 0, m, anyRetention)
		}
		*r = round{}
		f.askAgain(s, l)
	}
}

// askAgain keeps the search's state for a while: a neighbour that is content
// says nothing, and one that is not says Short again.
func (f *fetcher) askAgain(s *service.Step, l *log) {
	var wait time.Duration
	for i, k := range f.short {
		if k.waiting {
			f.short[i].waiting = false
			l.ask(s, k.link)
			wait = max(wait, shortMemory+s.Links.Timeout(k.link))
		}
	}
	if wait == 0 {
		f.end(s)
		return
	}
	f.donors.postpone(s)
	f.nextAt.Set(s.Now, wait)
}

func (f *fetcher) end(s *service.Step) {
	f.donors.postpone(s)
	*f = fetcher{}
}

func (f *fetcher) deadline() clock.Time { return min(f.nextAt.Deadline(), f.donors.deadline()) }

func (f *fetcher) tick(s *service.Step, l *log) {
	if f.nextAt.Due(s.Now) {
		f.nextAt.Stop()
		f.askAgain(s, l)
	}
	f.donors.tick(s)
}
