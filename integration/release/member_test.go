//go:build linux

package release_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/netip"
	"net/rpc"
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yoidnet/overlay/integration/release/remote"
	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/yoid"
)

// seat is the place of a member or publisher.
type seat struct {
	host    *host
	name    string // begins with the version's
	address netip.AddrPort
}

func (h *host) seat() seat {
	h.port++
	address := netip.AddrPortFrom(netip.MustParseAddr(h.ip), h.port)
	return seat{h, fmt.Sprint(h.version.name, " ", address), address}
}

// peer is a driver's process.
type peer struct {
	seat
	t       *testing.T
	id      yoid.ID
	process *netlab.Process
	client  *rpc.Client
	sent    []yoid.Message
}

var none remote.None

// enter starts a driver, and calls Join or OpenPublisher.
func (s seat) enter(method, url string, cfg yoid.GroupConfig) *peer {
	t := s.host.t
	t.Helper()
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	ours, theirs := os.NewFile(uintptr(ends[0]), "test"), os.NewFile(uintptr(ends[1]), "driver")
	defer theirs.Close()
	p := &peer{seat: s, t: t, client: rpc.NewClient(ours)}
	t.Cleanup(func() { p.client.Close() })
	cmd := exec.Command(s.host.version.program("driver"))
	cmd.Stdin = theirs
	p.process = s.host.StartCommand(cmd)
	p.id = ask[yoid.ID](p, method, remote.Entry{Listen: s.address.String(), Name: s.name, URL: url, Config: cfg})
	return p
}

// pending is a call in progress.
type pending struct {
	*rpc.Call
	peer *peer
}

func (p *peer) begin(method string, argument, result any) pending {
	return pending{p.client.Go("Peer."+method, argument, result, nil), p}
}

// wait ends the test if the call fails.
func (c pending) wait() {
	c.peer.t.Helper()
	if <-c.Done; c.Error != nil {
		c.peer.t.Fatalf("%s: %s: %v", c.peer.name, c.ServiceMethod, c.Error)
	}
}

func (c pending) returned() bool { return len(c.Done) > 0 }

func ask[T any](p *peer, method string, argument any) (result T) {
	p.t.Helper()
	p.begin(method, argument, &result).wait()
	return result
}

func (p *peer) do(method string, argument any) {
	p.t.Helper()
	ask[remote.None](p, method, argument)
}

func noise(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

// send begins to send a message of each size, and returns what the others are owed.
func (p *peer) send(sizes ...int) (pending, []yoid.Message) {
	var payloads [][]byte
	before := len(p.sent)
	for _, size := range sizes {
		payloads = append(payloads, noise(size))
		p.sent = append(p.sent, yoid.Message{From: p.id, Seq: uint64(len(p.sent) + 1), Data: payloads[len(payloads)-1]})
	}
	return p.begin("Send", payloads, nil), p.sent[before:]
}

// deliver demands that each receiver gets those of the messages that others
// have sent: whole, once, and in each sender's order.
func deliver(messages []yoid.Message, receivers ...*peer) {
	for _, p := range receivers {
		p.t.Helper()
		owed, count := map[yoid.ID][]yoid.Message{}, 0
		for _, m := range messages {
			if m.From != p.id {
				owed[m.From] = append(owed[m.From], m)
				count++
			}
		}
		for _, m := range ask[[]yoid.Message](p, "Receive", count) {
			next := owed[m.From]
			if len(next) == 0 || m.Seq != next[0].Seq || !bytes.Equal(m.Data, next[0].Data) {
				p.t.Fatalf("%s got %d bytes as message %d of %s, which is not the next that was sent", p.name, len(m.Data), m.Seq, m.From.Short())
			}
			owed[m.From] = next[1:]
		}
	}
}

// sendAll has each sender send a message of each size, all at once.
func sendAll(senders []*peer, sizes []int) (messages []yoid.Message) {
	var calls []pending
	for _, p := range senders {
		p.t.Helper()
		call, sent := p.send(sizes...)
		calls, messages = append(calls, call), append(messages, sent...)
	}
	for _, call := range calls {
		call.wait()
	}
	return messages
}

func exchange(senders, receivers []*peer, sizes ...int) {
	senders[0].t.Helper()
	deliver(sendAll(senders, sizes), receivers...)
}
