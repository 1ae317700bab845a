package main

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

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/monitor"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

const (
	demoLeast, demoMost = 8, 500 // members
	demoNeighbors       = 3      // few, for a tree with some depth
	demoMessages        = 1000
	demoInterval        = 2 * time.Millisecond
	demoPoll            = 50 * time.Millisecond
	// demoPatience bounds each stage. Only a broken one comes near it.
	demoPatience = 30 * time.Second
)

func demoCommand() *cobra.Command {
	var size int
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a whole group in this process, kill a member, and count the damage",
		Long: `Demo starts a rendezvous and 16 members on loopback, each with its own UDP socket
and real QUIC links. Three of them stream numbered messages. Half-way, a member
in the middle of the tree dies without a word. The demo fails unless every
survivor still gets every message, once and in order.

With --http it then keeps running, and kills a member every ten seconds.`,
		Example: `  yoidpeer demo
  yoidpeer demo --http 8080`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if size < demoLeast || size > demoMost {
				return cli.Usage(fmt.Errorf("--members must be from %d to %d; yoidlab sim simulates larger groups", demoLeast, demoMost))
			}
			d := &demo{out: cmd.OutOrStdout(), monitor: monitor.From(cmd.Context()), size: size, members: map[yoid.ID]*demoMember{}}
			return d.run(cmd.Context())
		},
	}
	cmd.Flags().IntVar(&size, "members", 16, "the size of the group")
	return cmd
}

type demo struct {
	out     io.Writer
	monitor *monitor.Monitor
	size    int
	url     string
	members map[yoid.ID]*demoMember
	named   int
}

type demoMember struct {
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
	fmt.Fprintf(d.out, "%d members join %s, with at most %d neighbours each.\n\n", d.size, d.url, demoNeighbors)
	var last *demoMember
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
	fmt.Fprintf(d.out, "%s each send %d numbered messages.\n", strings.Join(names, ", "), demoMessages)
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

func (d *demo) addMember(ctx context.Context) (*demoMember, error) {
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
	member := &demoMember{socket: socket, peer: peer}
	d.members[peer.ID()] = member
	member.group, err = peer.Join(ctx, d.url, yoid.GroupConfig{MaxNeighbors: demoNeighbors})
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
func (d *demo) showTree(ctx context.Context, asker *demoMember, size int) (*branch, error) {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	for {
		members, err := asker.group.Members(ctx)
		roots := arrange(members)
		moving := slices.ContainsFunc(members, func(member yoid.Member) bool { return member.Foster })
		if err == nil && len(members) == size && len(roots) == 1 && !moving {
			fmt.Fprintln(d.out, draw(roots))
			return roots[0], nil
		}
		if err := sleep(ctx, demoPoll); err != nil {
			return nil, fmt.Errorf("the %d members did not settle into one tree: %w", size, err)
		}
	}
}

// cast picks the root's child with the most descendants to die, and senders on
// both sides of it. The neighbour limit sees to it that there are enough.
func cast(root *branch) (victim *branch, senders []*branch) {
	victim = slices.MaxFunc(root.children, func(a, b *branch) int {
		return len(flatten(a.children)) - len(flatten(b.children))
	})
	below := flatten(victim.children)
	return victim, []*branch{root, below[0], below[len(below)-1]}
}

// stream sends the messages, kills the victim half-way, and returns what the survivors got.
func (d *demo) stream(ctx context.Context, victim *branch, senders []*branch) (demoCounts, error) {
	ctx, cancel := context.WithTimeout(ctx, demoPatience)
	defer cancel()
	var (
		listening, complete sync.WaitGroup
		tallies             []*tally
	)
	for id, member := range d.members {
		if id == victim.ID {
			continue
		}
		t := newTally(demoMessages)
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

func (d *demo) send(ctx context.Context, victim *branch, senders []*branch) error {
	pace := time.NewTicker(demoInterval)
	defer pace.Stop()
	for number := range uint32(demoMessages) {
		<-pace.C
		if number == demoMessages/2 {
			fmt.Fprintf(d.out, "Half-way, %s dies without notice, cutting off the %d members under it.\n",
				victim.Name, len(flatten(victim.children)))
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
