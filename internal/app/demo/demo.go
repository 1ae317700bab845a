// Package demo runs a whole group on loopback, kills a member in the middle of a
// stream, and counts the damage.
package demo

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/monitor"
	"github.com/yoidnet/overlay/internal/app/treeview"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

// The sizes of group that Run takes.
const (
	MinMembers = 8
	MaxMembers = 500
)

const (
	maxNeighbors = 3    // few, for a tree with some depth
	messages     = 1000 // of each sender
	interval     = 2 * time.Millisecond
	treePoll     = 50 * time.Millisecond
	// patience bounds each stage. Only a broken one comes near it.
	patience = 30 * time.Second
)

// Run tells the story on out, and fails unless every survivor got every message,
// once and in order. If m serves a dashboard, the group then goes on until ctx ends.
func Run(ctx context.Context, out io.Writer, m *monitor.Monitor, size int) error {
	d := &demo{out: out, monitor: m, size: size, members: map[yoid.ID]*participant{}}
	return d.run(ctx)
}

type demo struct {
	out     io.Writer
	monitor *monitor.Monitor
	size    int
	url     string
	members map[yoid.ID]*participant
	named   int
}

type participant struct {
	socket *net.UDPConn
	peer   *yoid.Peer
	group  *yoid.Group
}

func (d *demo) run(ctx context.Context) error {
	server, err := rendezvous.Listen(rendezvous.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		return err
	}
	defer server.Close()
	defer d.close()
	defer d.monitor.Flush(ctx)

	d.url = fmt.Sprintf("yoid://%s/demo", server.Addr())
	panel := d.monitor.AddGroup("demo", []string{server.Addr().String()})
	fmt.Fprintf(d.out, "%d members join %s, with at most %d neighbours each.\n\n", d.size, d.url, maxNeighbors)
	var last *participant
	for range d.size {
		if last, err = d.addMember(ctx); err != nil {
			return err
		}
	}
	root, err := d.showTree(ctx, last, d.size)
	if err != nil {
		return err
	}

	victim, senders := cast(root)
	viewpoint := senders[len(senders)-1].ID
	panel.Joined(viewpoint, d.members[viewpoint].group)
	var names []string
	for _, sender := range senders {
		names = append(names, sender.Name)
	}
	fmt.Fprintf(d.out, "%s each send %d numbered messages.\n", strings.Join(names, ", "), messages)
	counts, streamErr := d.stream(ctx, victim, senders)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	fmt.Fprint(d.out, "The tree afterwards:\n\n")
	_, treeErr := d.showTree(ctx, d.members[root.ID], d.size-1)
	fmt.Fprint(d.out, counts)
	if err := errors.Join(counts.check(), streamErr, treeErr); err != nil || d.monitor.URL == "" {
		return err
	}
	return d.keepAlive(ctx, senders)
}

func (d *demo) addMember(ctx context.Context) (*participant, error) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	d.named++
	peer, err := yoid.NewPeer(d.monitor.Instrument(yoid.Config{Conn: socket, Name: fmt.Sprintf("peer-%02d", d.named)}))
	if err != nil {
		socket.Close()
		return nil, err
	}
	member := &participant{socket: socket, peer: peer}
	d.members[peer.ID()] = member
	member.group, err = peer.Join(ctx, d.url, yoid.GroupConfig{MaxNeighbors: maxNeighbors})
	return member, err
}

// kill takes a member's socket first, so that it cannot say goodbye, as after kill -9.
func (d *demo) kill(id yoid.ID) {
	if member := d.members[id]; member != nil {
		delete(d.members, id)
		member.socket.Close()
		member.peer.Close()
	}
}

func (d *demo) close() {
	var closing sync.WaitGroup
	for _, member := range d.members {
		closing.Go(func() {
			member.peer.Close()
			member.socket.Close()
		})
	}
	closing.Wait()
}

// showTree draws the tree once it has size members, each in a lasting place.
func (d *demo) showTree(ctx context.Context, asker *participant, size int) (*treeview.Branch, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		members, err := asker.group.Members(ctx)
		roots := treeview.Arrange(members)
		moving := slices.ContainsFunc(members, func(member yoid.Member) bool { return member.Foster })
		if err == nil && len(members) == size && len(roots) == 1 && !moving {
			fmt.Fprintln(d.out, treeview.Draw(roots))
			return roots[0], nil
		}
		if err := cli.Sleep(ctx, treePoll); err != nil {
			return nil, fmt.Errorf("the %d members did not settle into one tree: %w", size, err)
		}
	}
}

// cast picks the root's child with the most descendants to die, and senders on
// both sides of it. The neighbour limit sees to it that there are enough.
func cast(root *treeview.Branch) (victim *treeview.Branch, senders []*treeview.Branch) {
	victim = slices.MaxFunc(root.Children, func(a, b *treeview.Branch) int {
		return len(treeview.Flatten(a.Children)) - len(treeview.Flatten(b.Children))
	})
	below := treeview.Flatten(victim.Children)
	return victim, []*treeview.Branch{root, below[0], below[len(below)-1]}
}

// stream sends the messages, kills the victim half-way, and returns what the survivors got.
func (d *demo) stream(ctx context.Context, victim *treeview.Branch, senders []*treeview.Branch) (damage, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var (
		listening, complete sync.WaitGroup
		tallies             []*tally
	)
	for id, member := range d.members {
		if id == victim.ID {
			continue
		}
		t := newTally(messages)
		for _, sender := range senders {
			if sender.ID != id {
				t.expect(sender.ID)
			}
		}
		tallies = append(tallies, t)
		complete.Add(1)
		listening.Go(func() { t.listen(ctx, member.group, complete.Done) })
	}

	err := d.send(ctx, victim, senders)
	if err == nil {
		complete.Wait()
	}
	cancel()
	listening.Wait()
	return sum(tallies), err
}

func (d *demo) send(ctx context.Context, victim *treeview.Branch, senders []*treeview.Branch) error {
	pace := time.NewTicker(interval)
	defer pace.Stop()
	for number := range uint32(messages) {
		<-pace.C
		if number == messages/2 {
			fmt.Fprintf(d.out, "Half-way, %s dies without notice, cutting off the %d members under it.\n",
				victim.Name, len(treeview.Flatten(victim.Children)))
			d.kill(victim.ID)
		}
		for _, sender := range senders {
			if err := d.members[sender.ID].group.Send(ctx, binary.BigEndian.AppendUint32(nil, number)); err != nil {
				return fmt.Errorf("%s cannot send: %w", sender.Name, err)
			}
		}
	}
	// A late copy must still find the listeners counting.
	for _, sender := range senders {
		if err := d.members[sender.ID].group.Flush(ctx); err != nil {
			return fmt.Errorf("%s cannot flush: %w", sender.Name, err)
		}
	}
	return nil
}
