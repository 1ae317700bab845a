package sim_test

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

// TestScenarios plays each script in testdata. A script is its own transcript:
// the indented lines under a command are what that command brought about.
//
//	hosts X,Y ...      place the hosts, in milliseconds; this comes first
//	neighbors N        the limit of members that start from here on
//	start H ...        also leave, crash and partition
//	cut H H ...        cut the first host off from the others named
//	move H H           tell the first host to move below the second
//	heal
//	rendezvous down    or up, which is empty
//	send H WORD
//	run DURATION
//	tree               draw it; there must be exactly one
//	expect TEXT        a line since the last run began must hold TEXT, even under -update
func TestScenarios(t *testing.T) {
	scripts, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(scripts) == 0 {
		t.Fatal("no scripts:", err)
	}
	for _, path := range scripts {
		t.Run(filepath.Base(path), func(t *testing.T) {
			file, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			want := strings.ReplaceAll(string(file), "\r\n", "\n")
			p := &player{t: t, hosts: map[wire.Node]int{}, neighbors: 8}
			for line := range strings.Lines(want) {
				if strings.HasPrefix(line, " ") {
					continue
				}
				p.out.WriteString(line)
				if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
					p.play(words[0], words[1:])
				}
			}
			if got := p.out.String(); *update {
				if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
					t.Fatal(err)
				}
			} else if got != want {
				t.Errorf("the story changed. If that is meant, run go test ./internal/lab/sim -run Scenarios -update\n%s", got)
			}
		})
	}
}

type player struct {
	*sim.Sim
	t         *testing.T
	out       strings.Builder
	runFrom   int // in out
	hosts     map[wire.Node]int
	neighbors int
}

func (p *player) play(command string, args []string) {
	switch command {
	case "hosts":
		p.build(args)
	case "neighbors":
		p.neighbors = p.numbers(args)[0]
	case "start":
		for _, h := range p.numbers(args) {
			p.hosts[p.Start(h).Node] = h
		}
	case "leave":
		for _, h := range p.numbers(args) {
			p.Member(h).Leave()
		}
	case "crash":
		for _, h := range p.numbers(args) {
			p.Member(h).Crash()
		}
	case "partition":
		p.Partition(p.numbers(args)...)
	case "cut":
		hosts := p.numbers(args)
		for _, h := range hosts[1:] {
			p.Cut(hosts[0], h)
			p.Cut(h, hosts[0])
		}
	case "move":
		hosts := p.numbers(args)
		p.Member(hosts[0]).Redirect(p.Member(hosts[1]))
	case "heal":
		p.Heal()
	case "rendezvous":
		if p.StopRendezvous(); args[0] == "up" {
			p.StartRendezvous()
		}
	case "send":
		if !p.Member(p.numbers(args[:1])[0]).Publish([]byte(args[1])) {
			p.t.Errorf("host %s cannot send", args[0])
		}
	case "run":
		d, err := time.ParseDuration(args[0])
		if err != nil {
			p.t.Fatal(err)
		}
		p.runFrom = p.out.Len()
		p.Run(d)
	case "tree":
		parents, err := p.Tree()
		if err != nil {
			p.t.Errorf("at %v: %v", p.Now(), err)
		}
		p.draw(parents, -1, "    ")
	case "expect":
		lines := strings.Split(p.out.String()[p.runFrom:], "\n")
		text := strings.Join(args, " ")
		if !slices.ContainsFunc(lines, func(l string) bool { return strings.HasPrefix(l, " ") && strings.Contains(l, text) }) {
			p.t.Errorf("at %v: nothing says %q", p.Now(), text)
		}
	default:
		p.t.Fatalf("unknown command %q", command)
	}
}

func (p *player) numbers(args []string) (numbers []int) {
	for _, arg := range args {
		n, err := strconv.Atoi(arg)
		if err != nil {
			p.t.Fatal(err)
		}
		numbers = append(numbers, n)
	}
	return numbers
}

func (p *player) build(points []string) {
	var plane sim.Plane
	for _, point := range points {
		xy := p.numbers(strings.Split(point, ","))
		plane = append(plane, [2]float64{float64(xy[0]) * 1e6, float64(xy[1]) * 1e6})
	}
	say := func(m *sim.Member, text string) {
		fmt.Fprintf(&p.out, "    %7.3f  %d %s\n", p.Now().Seconds(), m.Host, text)
	}
	p.Sim = sim.New(sim.Config{
		Network: plane, Encode: true,
		Configure: func(_ int, cfg *engine.Config) { cfg.MaxNeighbors = p.neighbors },
		OnEvent: func(m *sim.Member, e event.Event) {
			text := string(e.Kind)
			if e.Peer != 0 {
				text += fmt.Sprintf(": %d", p.hosts[e.Peer])
			}
			if e.Cause != "" {
				text += fmt.Sprintf(" (%s)", e.Cause)
			}
			say(m, text)
		},
		OnDelivery: func(m *sim.Member, d flood.Delivery) {
			if word, _, ok := wire.CutMessage(d.Batch); ok {
				say(m, fmt.Sprintf("reads %s from %d", word, p.hosts[d.From.Node]))
			} else {
				say(m, fmt.Sprintf("lost messages %d to %d of %d", d.First, d.Last, p.hosts[d.From.Node]))
			}
		},
	})
}

func (p *player) draw(parents map[int]int, parent int, indent string) {
	for _, host := range slices.Sorted(maps.Keys(parents)) {
		if parents[host] == parent {
			fmt.Fprintf(&p.out, "%s%d\n", indent, host)
			p.draw(parents, host, indent+"  ")
		}
	}
}
