package yoid

import (
	"context"
	"errors"
	"iter"
)

// Message is what another member sent.
type Message struct {
	From ID
	// Seq counts the sender's messages from 1 after each Join.
	Seq uint64
	// Data is the caller's to keep.
	Data []byte
}

// Receive returns the next message from another member, or a [*GapError] in
// place of messages that are lost; call it again after one. ctx ends only a wait:
// what has arrived is returned even if ctx has ended.
//
// From its first call on, a member that reads slowly slows the senders. One that
// stops for [GroupConfig.StallTimeout], its own or a waiting sender's, is
// left behind until it reads again.
func (g *Group) Receive(ctx context.Context) (Message, error) { return g.inbox.receive(ctx) }

// Messages is Receive for a range loop. It yields each [*GapError] and goes on,
// and ends by yielding any other error: [ErrClosed], or ctx's. Unlike Receive it
// heeds ctx while messages are waiting, which in a busy group may be always.
func (g *Group) Messages(ctx context.Context) iter.Seq2[Message, error] {
	return func(yield func(Message, error) bool) {
		for ctx.Err() == nil {
			m, err := g.Receive(ctx)
			if _, gap := errors.AsType[*GapError](err); !yield(m, err) || err != nil && !gap {
				return
			}
		}
		yield(Message{}, ctx.Err())
	}
}
