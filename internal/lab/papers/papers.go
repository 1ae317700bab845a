// Package papers repeats the experiments of the HMTP and Yoid papers, under
// Yoid's rule for choosing parents and under theirs.
package papers

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/yoidnet/overlay/examples/scenarios"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/topology"
)

// sampleHosts is the size of HMTP's Internet experiment.
const sampleHosts = 96

// row is one case of the table.
type row struct {
	name, title, file string
	// matrixHosts says how many of the matrix's hosts take part, if it is used.
	matrixHosts int
	published   string
	cell        func(runs) string
}

var rows = []row{
	{"all-send", "%d hosts, all send", "all-send.yaml", sampleHosts, "HMTP, on another map of 96 hosts: mean ratio 1.76, p90 2.50", runs.delays},
	{"one-sender", "%d hosts, one sender", "one-sender.yaml", sampleHosts, "", runs.delays},
	{"all-hosts", "all %d hosts, all send", "all-send.yaml", topology.MaxMatrixHosts, "", runs.delays},
	{"waxman", "Waxman, 100 members", "waxman.yaml", 0, "HMTP: network cost under 1.1 × IP multicast, mean ratio 2.3 without last hops, worst ratio 12", runs.routers},
	{"dialup", "200 members, a quarter on dial-up", "dialup.yaml", 0, "Yoid: 260 ms against 110 ms unicast; loss near 100% at the worst member while reorganising", runs.stream},
	{"adsl", "ADSL at 384/128 kbit/s, 75 kbit/s stream", "adsl.yaml", 0, "Yoid: repaired in about 90 s", runs.repair},
}

// RowNames lists the cases.
func RowNames() []string {
	names := make([]string, len(rows))
	for i, r := range rows {
		names[i] = r.name
	}
	return names
}

// Options chooses what to run. Unit, Jitter and Policies are as in a scenario.
type Options struct {
	Matrix, Unit, Jitter string
	Rows, Policies       []string
	Seeds                int // the runs have seeds 1 to this
}

func (o Options) checkSeeds() error {
	const maxSeeds = 1000
	if o.Seeds < 1 || o.Seeds > maxSeeds {
		return fmt.Errorf("--seeds must be from 1 to %d", maxSeeds)
	}
	return nil
}

// Table is a checked set of runs.
type Table struct {
	Options
	rows   []row
	titles []string
	// By row, then policy, then seed.
	scenarios []*experiment.Scenario
	results   []*experiment.Result
}

// NewTable checks the options and the matrix. Every error is in the user's input.
func NewTable(o Options) (*Table, error) {
	if err := o.checkSeeds(); err != nil {
		return nil, err
	}
	if len(o.Rows) == 0 || len(o.Policies) == 0 {
		return nil, fmt.Errorf("--rows and --policies must each name at least one; the rows are %s", strings.Join(RowNames(), ", "))
	}
	t := &Table{Options: o}
	for _, name := range o.Rows {
		i := slices.Index(RowNames(), strings.ToLower(strings.TrimSpace(name)))
		if i < 0 {
			return nil, fmt.Errorf("--rows: there is no row %q: choose among %s", name, strings.Join(RowNames(), ", "))
		}
		if err := t.addRow(rows[i]); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *Table) addRow(r row) error {
	title, members := r.title, 0
	if r.matrixHosts > 0 {
		hosts, err := t.matrixHosts(r)
		if err != nil {
			return err
		}
		members = min(hosts, r.matrixHosts)
		title = fmt.Sprintf(title, members)
	}
	for _, policy := range t.Policies {
		for seed := range t.Seeds {
			settings := [][2]string{{"policy", policy}, {"seed", strconv.Itoa(seed + 1)}, {"jitter", t.Jitter}}
			if members > 0 {
				settings = append(settings, [2]string{"network", t.Matrix}, [2]string{"unit", t.Unit}, [2]string{"members", strconv.Itoa(members)})
			}
			s, err := example(r.file, settings)
			if err != nil {
				return err
			}
			t.scenarios = append(t.scenarios, s)
		}
	}
	t.rows, t.titles = append(t.rows, r), append(t.titles, title)
	return nil
}

func (t *Table) matrixHosts(r row) (int, error) {
	if t.Matrix == "" {
		return 0, fmt.Errorf("the row %s needs an RTT matrix: give its file, or choose other --rows", r.name)
	}
	s := experiment.NewScenario()
	if err := set(s, [][2]string{{"network", t.Matrix}, {"unit", t.Unit}}); err != nil {
		return 0, err
	}
	plan, err := s.Plan()
	if err != nil {
		return 0, err
	}
	return plan.Members(), nil
}

func example(file string, settings [][2]string) (*experiment.Scenario, error) {
	text, err := scenarios.Files.ReadFile(file)
	if err != nil {
		return nil, err
	}
	s, err := experiment.ParseScenario(text, file)
	if err != nil {
		return nil, err
	}
	return s, set(s, settings)
}

func set(s *experiment.Scenario, settings [][2]string) error {
	for _, setting := range settings {
		if name, value := setting[0], setting[1]; value != "" {
			if err := s.Set(name, value, name); err != nil {
				return err
			}
		}
	}
	return nil
}

// Runs is the number of simulations that the table takes.
func (t *Table) Runs() int { return len(t.scenarios) }

// Run simulates up to jobs runs at a time, and calls finished after each, from
// any goroutine.
func (t *Table) Run(ctx context.Context, jobs int, finished func()) error {
	t.results = make([]*experiment.Result, len(t.scenarios))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(jobs)
	for i, s := range t.scenarios {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			plan, err := s.Plan()
			if err != nil {
				return err
			}
			defer finished()
			t.results[i], err = plan.Simulate(ctx, nil)
			return err
		})
	}
	return group.Wait()
}
