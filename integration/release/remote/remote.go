// Package remote offers one peer's API over net/rpc, so that a test can drive
// members of different versions. It is compiled against the first release too,
// and so may use only what that exports. gob skips fields that one side lacks.
package remote

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

const (
	// patience bounds each call that waits.
	patience = 30 * time.Second
	// inboxSize is more messages than a test leaves uncollected.
	inboxSize = 1 << 14
)

// None is the argument or result of a call that has none.
type None struct{}

// Entry says how a peer enters a group.
type Entry struct {
	Listen, Name, URL string
	Config            yoid.GroupConfig
}

// Datagram goes to all subscribers, unless To names some.
type Datagram struct {
	To      []yoid.ID
	Channel string
	Data    []byte
}

// Peer is the service. Its first call is Join or OpenPublisher.
type Peer struct {
	group         *yoid.Group
	sender        sender
	subscriptions sync.Map // by channel
	inbox         chan received
	paused        sync.Mutex

	mu      sync.Mutex
	present map[string]bool
}

type received struct {
	message yoid.Message
	err     error
}

type sender interface {
	Send(context.Context, []byte) error
}

func patiently(call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return call(ctx)
}

func enter(e Entry, id *yoid.ID, open func(context.Context, *yoid.Peer) error) error {
	peer, err := yoid.NewPeer(yoid.Config{Listen: e.Listen, Name: e.Name})
	if err != nil {
		return err
	}
	*id = peer.ID()
	return patiently(func(ctx context.Context) error { return open(ctx, peer) })
}

// Join makes the peer a member, which reads all the time unless it is paused.
func (p *Peer) Join(e Entry, id *yoid.ID) error {
	return enter(e, id, func(ctx context.Context, peer *yoid.Peer) (err error) {
		if p.group, err = peer.Join(ctx, e.URL, e.Config); err == nil {
			p.sender, p.inbox = p.group, make(chan received, inboxSize)
			go p.read()
		}
		return err
	})
}

func (p *Peer) read() {
	for message, err := range p.group.Messages(context.Background()) {
		p.paused.Lock()
		p.inbox <- received{message, err}
		p.paused.Unlock()
	}
}

// Pause stops the member from reading, after one more message.
func (p *Peer) Pause(None, *None) error {
	p.paused.Lock()
	return nil
}

// Resume ends a Pause.
func (p *Peer) Resume(None, *None) error {
	p.paused.Unlock()
	return nil
}

// OpenPublisher lets the peer Send from outside the group.
func (p *Peer) OpenPublisher(e Entry, id *yoid.ID) error {
	return enter(e, id, func(ctx context.Context, peer *yoid.Peer) (err error) {
		p.sender, err = peer.Publisher(ctx, e.URL, e.Config)
		return err
	})
}

// Send sends the messages in order.
func (p *Peer) Send(messages [][]byte, _ *None) error {
	return patiently(func(ctx context.Context) error {
		for _, data := range messages {
			if err := p.sender.Send(ctx, data); err != nil {
				return err
			}
		}
		return nil
	})
}

// Receive returns the next count messages. A gap is an error.
func (p *Peer) Receive(count int, messages *[]yoid.Message) error {
	return patiently(func(ctx context.Context) error {
		for range count {
			select {
			case r := <-p.inbox:
				if r.err != nil {
					return r.err
				}
				*messages = append(*messages, r.message)
			case <-ctx.Done():
				return fmt.Errorf("only %d of %d messages have come", len(*messages), count)
			}
		}
		return nil
	})
}

// Flush is the group's.
func (p *Peer) Flush(None, *None) error { return patiently(p.group.Flush) }

// Leave is the group's.
func (p *Peer) Leave(None, *None) error { return patiently(p.group.Leave) }

// Members is the group's.
func (p *Peer) Members(_ None, members *[]yoid.Member) error {
	return patiently(func(ctx context.Context) (err error) {
		*members, err = p.group.Members(ctx)
		return err
	})
}

// Stats is the group's.
func (p *Peer) Stats(_ None, stats *yoid.Stats) error {
	*stats = p.group.Stats()
	return nil
}

// ExportKey is the group's.
func (p *Peer) ExportKey(label string, key *[32]byte) error {
	*key = p.group.ExportKey(label)
	return nil
}

// Subscribe lasts as long as the membership.
func (p *Peer) Subscribe(channel string, _ *None) error {
	s, err := p.group.Subscribe(channel)
	if err == nil {
		p.subscriptions.Store(channel, s)
	}
	return err
}

// SendDatagram sends one datagram.
func (p *Peer) SendDatagram(d Datagram, _ *None) error {
	if d.To == nil {
		return p.group.SendDatagram(d.Channel, d.Data)
	}
	return patiently(func(ctx context.Context) error { return p.group.SendDatagramTo(ctx, d.To, d.Channel, d.Data) })
}

// Datagrams returns those that have come on a subscribed channel since the last call.
func (p *Peer) Datagrams(channel string, datagrams *[]yoid.Message) error {
	if s, ok := p.subscriptions.Load(channel); ok {
		next := s.(*yoid.Subscription).TryReceive
		for m, more := next(); more; m, more = next() {
			*datagrams = append(*datagrams, m)
		}
	}
	return nil
}

// Present returns the sorted names that presence events have left. The first call starts to watch.
func (p *Peer) Present(_ None, names *[]string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.present == nil {
		p.present = map[string]bool{}
		go p.watch()
	}
	*names = slices.Sorted(maps.Keys(p.present))
	return nil
}

func (p *Peer) watch() {
	for event, err := range p.group.Presence(context.Background()) {
		if err != nil {
			return
		}
		p.mu.Lock()
		if event.Left {
			delete(p.present, event.Name)
		} else {
			p.present[event.Name] = true
		}
		p.mu.Unlock()
	}
}
