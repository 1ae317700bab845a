package datagram

import (
	"errors"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// outlet turns the datagrams for one link into packets, the highest priority first.
// None is forgotten: while any waits, the host is awake or resumeAt runs.
type outlet struct {
	queue    queue
	throttle throttle
	splitter splitter
	awake    bool        // the host has been woken, and next has not returned nil since
	resumeAt clock.Timer // when the throttle lets go
}

func (o *outlet) push(s *service.Step, k *service.Link, d *wire.Datagram, counts *Counts) {
	o.throttle.carried.note(s.Now, levelOf(d))
	counts.QueueFull += o.queue.push(s.Now, d)
	counts.Expired += o.queue.expire(s.Now)
	o.wake(s, k)
}

func (o *outlet) wake(s *service.Step, k *service.Link) {
	if !o.awake {
		o.awake = true
		s.WakeDatagrams(k)
	}
}

// next is [Service.NextPacket].
func (o *outlet) next(s *service.Step, k *service.Link, b []byte, limit int, counts *Counts) []byte {
	if o.splitter.splitting() {
		return o.splitter.nextFragment(b)
	}
	counts.Expired += o.queue.expire(s.Now)
	if o.queue.length == 0 {
		o.awake = false
		return nil
	}
	if o.throttle.reviewDue(s.Now) {
		o.throttle.review(s.Now, o.congestion(s.Now, s.Links.Stats(k)))
	}
	packet, packed := o.pack(s.Now, b, limit)
	if packed == 0 {
		o.awake, o.throttle.held = false, true
		o.resumeAt.Set(s.Now, o.throttle.freeAt-s.Now)
		return nil
	}
	counts.Forwarded += packed
	if len(packet)-len(b) > limit {
		o.splitter.split(packet[len(b):], limit)
		return o.splitter.nextFragment(packet[:len(b)])
	}
	return packet
}

func (o *outlet) congestion(now clock.Time, stats service.Stats) congestion {
	return congestion{
		queueing: stats.LatestRTT - stats.MinRTT, lost: stats.Lost,
		topWait: o.queue.wait(now, o.throttle.carried.top), longestWait: o.queue.longestWait(now),
	}
}

// pack appends a bundle of the datagrams that may go now. It is within limit, unless
// it holds just one.
func (o *outlet) pack(now clock.Time, b []byte, limit int) (_ []byte, packed uint64) {
	limit += len(b)
	var last wire.Datagram // a copy, since its slot is cleared
	var previous *wire.Datagram
	for level := levels - 1; level >= 0; level-- {
		for o.queue.first(level) != nil && !o.throttle.holds(now, level) {
			d, end := &o.queue.first(level).Datagram, len(b)
			if packed > 0 && end+len(d.Data) > limit { // which spares copying the data to find out
				return b, packed
			}
			b = wire.AppendDatagram(b, d, previous)
			if packed > 0 && len(b) > limit {
				return b[:end], packed
			}
			last, previous = *d, &last
			o.throttle.spend(now, level, len(b)-end)
			o.queue.pop(level)
			packed++
		}
	}
	return b, packed
}

func (o *outlet) tick(s *service.Step, k *service.Link) {
	o.queue.tick(s.Now)
	if o.resumeAt.Due(s.Now) {
		o.resumeAt.Stop()
		o.wake(s, k)
	}
}

func (o *outlet) deadline() clock.Time { return min(o.resumeAt.Deadline(), o.queue.trimAt.Deadline()) }

func (o *outlet) check() error {
	if (o.queue.length > 0 || o.splitter.splitting()) && !o.awake && !o.resumeAt.Running() {
		return errors.New("some wait, and nothing will wake the host")
	}
	return o.queue.check()
}
