package yoid

import (
	"fmt"

	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
)

// subscriptions hands each datagram to those who want its channel. The engine
// subscribes to a channel just while it is listed here.
type subscriptions struct {
	step      *stepper
	byChannel map[string][]*Subscription // no list is empty
	unread    uint64                     // datagrams that full subscriptions have dropped
}

func (all *subscriptions) add(channel string) (*Subscription, error) {
	if !all.step.lock() {
		return nil, all.step.closedErr()
	}
	defer all.step.unlock()
	subscribed := all.step.services.Datagrams.Subscribe(all.step.current, channel, true)
	if !subscribed {
		return nil, fmt.Errorf("this member subscribes to %d channels, the limit: close some", datagram.MaxChannels)
	}
	s := &Subscription{step: all.step, all: all, channel: channel, index: len(all.byChannel[channel]), ready: make(chan struct{}, 1)}
	all.byChannel[channel] = append(all.byChannel[channel], s)
	return s, nil
}

// remove takes s off its channel's list. The last takes its place.
func (all *subscriptions) remove(s *Subscription) {
	if !all.step.lock() {
		return
	}
	defer all.step.unlock()
	if s.index < 0 {
		return
	}
	list := all.byChannel[s.channel]
	last := len(list) - 1
	list[last].index = s.index
	list[s.index], list[last], s.index = list[last], nil, -1
	all.byChannel[s.channel] = list[:last]
	if last == 0 {
		delete(all.byChannel, s.channel)
		all.step.services.Datagrams.Subscribe(all.step.current, s.channel, false)
	}
}

func (all *subscriptions) deliver(d *wire.Datagram) {
	for _, s := range all.byChannel[d.Channel] {
		all.unread += s.push(Message{From: ID(d.Origin.ID), Seq: d.Seq, Data: d.Data})
	}
}

func (all *subscriptions) dropped() uint64 { return all.unread }
