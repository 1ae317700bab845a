package yoid_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/yoidnet/overlay/internal/lab/ledger"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	groupURL = "yoid://10.0.0.1/test"
	lan      = 100 * time.Microsecond // one way
)

var serverAddr = netip.MustParseAddrPort("10.0.0.1:7400")

// world is a rendezvous and some members on real QUIC, in fake time.
type world struct {
	*testing.T
	*yoidtest.Network
	ctx      context.Context
	stranger *yoidtest.Host  // the first host, which runs no member
	wires    *memnet.Network // for what yoidtest does not offer: NATs, and a delay for each pair
	readers  sync.WaitGroup

	mu      sync.Mutex
	members []*member
}

type member struct {
	*yoid.Group
	peer *yoid.Peer
	id   yoid.ID
	host *yoidtest.Host
	addr netip.AddrPort
	tally
}

// run runs a test in a world whose packets all take delay.
func run(t *testing.T, delay time.Duration, test func(w *world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		w := &world{T: t, ctx: ctx}
		t.Cleanup(w.readers.Wait) // after the peers have closed
		w.Network = yoidtest.New(t, yoidtest.Conditions{Delay: delay})
		w.stranger = w.NewHost()
		w.wires = memnet.Of(w.stranger.Conn())
		test(w)
	})
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) newMember(cfg yoid.Config) *member {
	w.mu.Lock()
	defer w.mu.Unlock()
	cfg.Name = fmt.Sprint("m", len(w.members))
	m := &member{host: w.NewHost()}
	m.peer = m.host.NewPeer(cfg)
	m.id, m.addr = m.peer.ID(), netip.MustParseAddrPort(m.host.Conn().LocalAddr().String())
	w.members = append(w.members, m)
	return m
}

func (w *world) join(cfg yoid.GroupConfig) *member {
	w.Helper()
	return w.enter(w.newMember(yoid.Config{}), cfg)
}

func (w *world) enter(m *member, cfg yoid.GroupConfig) *member {
	w.Helper()
	var err error
	m.Group, err = m.peer.Join(w.ctx, groupURL, cfg)
	w.must(err)
	return m
}

// grow adds members one by one, and lets the tree settle.
func (w *world) grow(n int, cfg yoid.GroupConfig) (members []*member) {
	w.Helper()
	for range n {
		members = append(members, w.join(cfg))
	}
	time.Sleep(3 * time.Second)
	return members
}

// chain returns members in the order in which they are linked.
func (w *world) chain(n int, cfg yoid.GroupConfig) []*member {
	w.Helper()
	cfg.MaxNeighbors = 2
	members := w.grow(n, cfg)
	var line []*member
	at := slices.IndexFunc(members, func(m *member) bool { return len(m.Stats().Neighbors) == 1 })
	for at >= 0 {
		m := members[at]
		line, members = append(line, m), slices.Delete(members, at, at+1)
		at = slices.IndexFunc(members, func(other *member) bool {
			return slices.ContainsFunc(m.Stats().Neighbors, func(n yoid.Neighbor) bool { return n.ID == other.id })
		})
	}
	if len(line) != n {
		w.Fatalf("only %d of %d members form a chain", len(line), n)
	}
	return line
}

func hostsOf(members ...*member) (hosts []*yoidtest.Host) {
	for _, m := range members {
		hosts = append(hosts, m.host)
	}
	return hosts
}

func (w *world) kill(members ...*member) {
	w.Isolate(hostsOf(members...)...)
	for _, m := range members {
		m.peer.Close()
	}
}

// within waits for check to pass.
func (w *world) within(limit time.Duration, check func() error) {
	w.Helper()
	for end := time.Now().Add(limit); ; time.Sleep(min(limit/20, 100*time.Millisecond)) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(end) {
			w.Fatalf("after %v: %v", limit, err)
		}
	}
}

// oneTree checks, from each member's own view, that they form a tree.
func oneTree(members []*member) error {
	parents := map[yoid.ID]yoid.ID{}
	for _, m := range members {
		parents[m.id] = yoid.ID{}
		if n := m.Stats().Neighbors; len(n) > 0 && n[0].Parent {
			parents[m.id] = n[0].ID
		}
	}
	roots := map[yoid.ID]bool{}
	for id := range parents {
		for steps := 0; parents[id] != (yoid.ID{}); steps++ {
			if _, alive := parents[parents[id]]; !alive || steps > len(members) {
				return fmt.Errorf("%s hangs below a dead member or a loop", id.Short())
			}
			id = parents[id]
		}
		roots[id] = true
	}
	if len(roots) != 1 {
		return fmt.Errorf("%d trees", len(roots))
	}
	return nil
}

func without(members []*member, gone ...*member) []*member {
	return slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return slices.Contains(gone, m) })
}

// tally is a member's account of numbered messages.
type tally struct {
	mu           sync.Mutex
	sent         uint64
	read         map[yoid.ID]ledger.Account
	lastAt       time.Time
	longestPause time.Duration
}

func numbered(seq uint64, size int) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, max(size, 8)-8), seq)
}

// send sends the member's next numbered messages. One goroutine at a time may.
func (m *member) send(ctx context.Context, count, size int) error {
	for range count {
		if err := m.Send(ctx, numbered(m.count()+1, size)); err != nil {
			return err
		}
		m.mu.Lock()
		m.sent++
		m.mu.Unlock()
	}
	return nil
}

func (m *member) count() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.sent
}

// stream sends a message at each interval, in the background, until stop.
func (w *world) stream(m *member, interval time.Duration, size int) (stop func()) {
	ctx, cancel := context.WithCancel(w.ctx)
	var sending sync.WaitGroup
	sending.Go(func() {
		for m.send(ctx, 1, size) == nil {
			time.Sleep(interval)
		}
	})
	w.readers.Go(sending.Wait)
	return func() { cancel(); sending.Wait() }
}

// listen has members read numbered messages and check their order.
func (w *world) listen(members ...*member) {
	for _, m := range members {
		w.readers.Go(func() {
			for w.readOne(m) {
			}
		})
	}
}

func (w *world) readOne(m *member) bool {
	message, err := m.Receive(w.ctx)
	first, last, from := message.Seq, message.Seq, message.From
	gap, isGap := errors.AsType[*yoid.GapError](err)
	if isGap {
		first, last, from = gap.First, gap.Last, gap.From
	} else if err != nil {
		return false
	} else if got := binary.BigEndian.Uint64(message.Data[len(message.Data)-8:]); got != first {
		w.Errorf("message %d has the body of %d", first, got)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.read == nil {
		m.read = map[yoid.ID]ledger.Account{}
	} else {
		m.longestPause = max(m.longestPause, time.Since(m.lastAt))
	}
	account := m.read[from]
	// The first may follow messages that were sent before the member joined.
	if account.Last() > 0 && account.Order(first, last) != ledger.Next {
		w.Errorf("%v got message %d after %d", m.addr, first, account.Last())
	}
	if isGap {
		account.Gap(first, last)
	} else {
		account.Deliver(first, last)
	}
	m.read[from], m.lastAt = account, time.Now()
	return true
}

// pause is the longest wait for a message, even if it has not ended.
func (m *member) pause() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return max(m.longestPause, time.Since(m.lastAt))
}

func (m *member) forgetPauses() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.longestPause = 0
}

// has returns how far the member has read a sender, and how much of that it missed.
func (m *member) has(sender *member) (last, lost uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	account := m.read[sender.id]
	return account.Last(), account.Missing()
}

// wantAll waits until each member has read every message of each other one.
func (w *world) wantAll(limit time.Duration, members []*member) {
	w.Helper()
	w.within(limit, func() error {
		for _, sender := range members {
			for _, m := range members {
				if last, lost := m.has(sender); m != sender && (last != sender.count() || lost > 0) {
					return fmt.Errorf("%v has read %d of the %d messages of %v, and missed %d", m.addr, last, sender.count(), sender.addr, lost)
				}
			}
		}
		return nil
	})
}

func (w *world) receive(m *member) yoid.Message {
	w.Helper()
	ctx, cancel := context.WithTimeout(w.ctx, time.Minute)
	defer cancel()
	message, err := m.Receive(ctx)
	w.must(err)
	return message
}

func (w *world) wantSilence(m *member) {
	w.Helper()
	ctx, cancel := context.WithTimeout(w.ctx, 5*time.Second)
	defer cancel()
	if message, err := m.Receive(ctx); !errors.Is(err, context.DeadlineExceeded) {
		w.Fatalf("got message %d of %d bytes and error %v, want nothing", message.Seq, len(message.Data), err)
	}
}
