package testbed

import (
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/host/tap"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/yoid"
)

// stay is a real peer, from its start until it has left or crashed.
type stay struct {
	stage  *stage
	member int
	plug   *plug
	// Leaving ends the one context, and crashing both.
	present, alive context.Context
	depart, kill   context.CancelFunc

	// Under the stage's lock.
	log        experiment.StayLog
	gone, over bool // it has left or crashed; it will log no more
}

func tagOf(id yoid.ID) uint64 { return binary.BigEndian.Uint64(id[:]) }

// start gives each stay a new key, so that a message's sender names the stay.
func (s *stage) start(member int) *stay {
	public, key, _ := ed25519.GenerateKey(nil) // cannot fail
	st := &stay{stage: s, member: member, plug: s.sockets[member].plugIn()}
	st.log = experiment.StayLog{Member: member, Tag: tagOf(yoid.ID(public))}
	st.alive, st.kill = context.WithCancel(s.ctx)
	st.present, st.depart = context.WithCancel(st.alive)
	st.Event(event.Event{Kind: experiment.Started})
	s.locked(func() { s.stays = append(s.stays, st) })
	s.workers.Go(func() {
		if err := st.live(key); err != nil && st.present.Err() == nil {
			s.tell(message{Quit: fmt.Sprintf("member %d failed: %v", member, err)})
		}
		st.crash() // unless it has left
		s.locked(func() { st.over = true })
	})
	return st
}

// Configure implements tap.Tap.
func (st *stay) Configure(cfg *engine.Config) {
	cfg.Policy = st.stage.work.Policy.Rule()
	st.stage.locked(func() { st.log.Node = cfg.Self.Node })
}

// Event implements tap.Tap.
func (st *stay) Event(e event.Event) {
	st.stage.locked(func() {
		if !st.gone {
			st.log.Events = append(st.log.Events, experiment.TimedEvent{At: st.stage.stamp(), Event: e})
			st.gone = e.Kind == event.Left || e.Kind == experiment.Crashed
		}
	})
}

func (st *stay) leave() {
	st.Event(event.Event{Kind: experiment.Leaving})
	st.depart()
}

func (st *stay) crash() {
	_ = st.plug.Close()
	st.Event(event.Event{Kind: experiment.Crashed})
	st.kill()
}

func (st *stay) live(key ed25519.PrivateKey) error {
	s := st.stage
	peer, err := yoid.NewPeer(yoid.Config{Conn: st.plug, Key: key, Name: fmt.Sprint("host ", st.member), MaxLanes: s.maxLanes})
	if err != nil {
		return err
	}
	defer peer.Close()
	// Given a deadline, Join waits for a rendezvous that is down.
	joining, cancel := context.WithTimeout(tap.With(st.present, st), s.work.Duration+2*experiment.DrainLimit)
	defer cancel()
	group, err := peer.Join(joining, s.group.String(), yoid.GroupConfig{Secret: s.Secret, Token: s.Control.Token, MaxNeighbors: s.work.MaxNeighbors})
	if err != nil {
		return err
	}
	reading := make(chan struct{})
	go func() {
		defer close(reading)
		st.read(group)
	}()
	if s.work.Sends[st.member] {
		st.send(group)
	}
	<-st.present.Done()
	if st.alive.Err() == nil {
		_ = group.Leave(st.alive) // if it fails, the stay ends as a crash
	}
	_ = peer.Close()
	<-reading
	return nil
}

func (st *stay) read(group *yoid.Group) {
	for {
		m, err := group.Receive(st.alive)
		reading := experiment.Reading{At: st.stage.stamp(), From: tagOf(m.From), First: int32(m.Seq), Last: int32(m.Seq)}
		if gap, ok := errors.AsType[*yoid.GapError](err); ok {
			if gap.From == (yoid.ID{}) {
				continue // it shows as messages never read
			}
			reading.From, reading.First, reading.Last, reading.Lost = tagOf(gap.From), int32(gap.First), int32(gap.Last), true
		} else if err != nil {
			return
		}
		st.stage.locked(func() { st.log.Read = append(st.log.Read, reading) })
	}
}

// send skips the messages that fall due while push-back holds an earlier one,
// as a live source would.
func (st *stay) send(group *yoid.Group) {
	s := st.stage
	s.locked(func() { s.senders++ })
	defer s.locked(func() { s.senders-- })
	ctx, cancel := context.WithCancel(st.present)
	defer cancel()
	defer context.AfterFunc(s.sending, cancel)()

	data, interval := make([]byte, s.work.Size), s.work.Interval
	// A random phase keeps the senders out of step with each other.
	due := max(s.now(), s.work.SendFrom) + 1 + rand.N(interval)
	for ; due < s.work.Duration && s.sleepUntil(ctx, due) && s.sending.Err() == nil; due += interval {
		if st.plug.socket.isPaused() {
			continue
		}
		at := s.stamp()
		err := group.Send(ctx, data)
		skipped := int((s.stamp() - at) / interval)
		due += time.Duration(skipped) * interval
		s.locked(func() {
			if st.log.Refused += skipped; err == nil {
				st.log.Sent = append(st.log.Sent, at)
			}
		})
	}
}

// takeLog returns what is new, with at most so many readings.
func (st *stay) takeLog(readings int) *experiment.StayLog {
	log, n := st.log, min(readings, len(st.log.Read))
	st.log = experiment.StayLog{Member: log.Member, Tag: log.Tag, Read: log.Read[n:]}
	log.Read, log.Upload = log.Read[:n:n], []experiment.Upload{{At: st.stage.stamp(), Bytes: st.plug.sent.Load()}}
	return &log
}
