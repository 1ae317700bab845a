package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/placement"
	"github.com/yoidnet/overlay/internal/lab/report"
)

type placeFlags struct {
	placement.Options
	network, unit, hosts, report string
	asJSON                       bool
}

func placeCommand() *cobra.Command {
	var f placeFlags
	cmd := &cobra.Command{
		Use:   "place --network FILE --relays K",
		Short: "Say where to put relays",
		Long: `Picks sites by two rules: greedily, each relay where it shortens the members' ways most,
and at the routers with the most links, which needs no knowledge of the members. Then it
compares both with random sites, for groups that are clustered or scattered.`,
		Example: `  yoidlab place --network backbone.gml --relays 10 --report relays.html
  yoidlab place --network rtts.csv --relays 3 --hosts 0-19,42`,
		Args: cobra.NoArgs,
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.network, "network", "", "RTT matrix or GML `file`, or a generated network")
	flags.StringVar(&f.unit, "unit", "", "`unit` of a matrix's values: s, ms or us (default ms, if they look so)")
	flags.IntVar(&f.Relays, "relays", 0, "`number` of relays to place")
	flags.StringVar(&f.hosts, "hosts", "", "`rows` of the network where your members are, such as 7,0-4 (default: all)")
	flags.IntVar(&f.Members, "members", 0, "`size` of the groups on which the rules are compared (default: a fifth of the hosts)")
	flags.IntVar(&f.Trials, "trials", 100, "`number` of such groups")
	flags.Uint64Var(&f.Seed, "seed", 1, "`number` that decides every random choice")
	flags.BoolVar(&f.asJSON, "json", false, "print the whole result as one JSON object")
	flags.StringVar(&f.report, "report", "", "also write a self-contained HTML page to this `file`")
	return cmd
}

func (f *placeFlags) study() (study *placement.Study, err error) {
	scenario := experiment.NewScenario()
	for _, s := range []experiment.Setting{{Name: "network", Value: f.network}, {Name: "unit", Value: f.unit}, {Name: "seed", Value: strconv.FormatUint(f.Seed, 10)}} {
		if s.Value != "" {
			err = cmp.Or(err, scenario.Set(s.Name, s.Value, "--"+s.Name))
		}
	}
	if err := cmp.Or(err, checkReportFlag(f.report)); err != nil {
		return nil, err
	}
	if f.hosts != "" {
		if f.Hosts, err = experiment.ParseHosts(f.hosts); err != nil {
			return nil, fmt.Errorf("--hosts: %w", err)
		}
	}
	network, err := scenario.Network()
	if err != nil {
		return nil, err
	}
	return placement.NewStudy(network, f.Options)
}

func (f *placeFlags) run(cmd *cobra.Command, _ []string) error {
	study, err := f.study()
	if err != nil {
		return cli.Usage(err)
	}
	result, err := study.Run(cmd.Context())
	if err != nil {
		return err
	}
	printNotes(cmd.ErrOrStderr(), result.Notes)
	errPage := report.WritePage(f.report, func(w io.Writer) error { return report.Placement(w, filepath.Base(f.network), result) })
	out := cmd.OutOrStdout()
	if f.asJSON {
		return cmp.Or(errPage, json.NewEncoder(out).Encode(result))
	}
	errSites := printTable(out, report.Sites(result))
	fmt.Fprintf(out, "\nCost with %d relays, over %d groups of %d members, with 95%% confidence intervals:\n", result.Relays, result.Trials, result.Members)
	return cmp.Or(errPage, errSites, printTable(out, report.Rules(result)))
}
