package refinement

import (
	"errors"
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// maxWatchers is the thesis's limit of trials that a member serves at once (Yoid 5.3.2.1).
const maxWatchers = 5

// sampler is the other end of trials. Whatever it is asked, it serves at most maxWatchers
// links that are no part of the tree, each with askedSamples or for a longTrial.
type sampler struct{ watchers []watcher }

type watcher struct {
	link  *service.Link
	every uint64
	left  int
	until clock.Time
}

func (p *sampler) serve(now clock.Time, k *service.Link, every uint64) {
	p.forget(k)
	p.expire(now)
	if len(p.watchers) < maxWatchers && !k.InTree() && k.Role != service.Private {
		p.watchers = append(p.watchers, watcher{link: k, every: every, left: askedSamples, until: now + longTrial})
	}
}

func (p *sampler) forget(k *service.Link) {
	p.watchers = slices.DeleteFunc(p.watchers, func(w watcher) bool { return w.link == k })
}

func (p *sampler) expire(now clock.Time) {
	p.watchers = slices.DeleteFunc(p.watchers, func(w watcher) bool { return w.left == 0 || now > w.until })
}

// passed names a batch that has just come, or is this member's own.
func (p *sampler) passed(s *service.Step, batch wire.Sample) {
	if len(p.watchers) == 0 {
		return
	}
	p.expire(s.Now)
	for i := range p.watchers {
		if w := &p.watchers[i]; sampled(batch, w.every) {
			w.left--
			s.Send(w.link, new(batch))
		}
	}
}

func (p *sampler) check() error {
	if len(p.watchers) > maxWatchers {
		return errors.New("too many trials are served")
	}
	return nil
}
