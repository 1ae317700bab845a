// Rendezvousd introduces the members of Yoid groups to each other.
package main

import (
	"cmp"
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/keyfile"
	"github.com/yoidnet/overlay/internal/app/monitor"
	"github.com/yoidnet/overlay/rendezvous"
)

func main() {
	var logging cli.Logging
	var config rendezvous.Config
	var identity string
	var clusterListen cli.ListenAddress
	listen := cli.ListenAddress(":7400")
	root := &cobra.Command{
		Use:   "rendezvousd",
		Short: "Introduce the members of Yoid groups to each other",
		Long: `Rendezvousd tells a newcomer where a group's members are. It carries none of
their messages, learns no secret and keeps no group on disk. Groups go on while
it is down, and register again when it is back.`,
		Example: `  rendezvousd
  rendezvousd --listen 127.0.0.1:7400 --http 8080
  rendezvousd --identity server.pem --token TOKEN
  rendezvousd --cluster-listen :7946 --cluster-join a.example.org,b.example.org --cluster-secret SECRET`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config.Listen, config.Cluster.Listen = string(listen), string(clusterListen)
			if err := checkCluster(config.Cluster); err != nil {
				return cli.Usage(err)
			}
			m := monitor.From(cmd.Context())
			log := m.Log(logging.Logger(cmd.ErrOrStderr(), slog.LevelInfo))
			var err error
			if config.Key, err = keyfile.FromFlag(identity, log); err != nil {
				return cli.Usage(err)
			}
			config.Logger = log
			server, err := rendezvous.Listen(config)
			if err != nil {
				return err
			}
			m.WatchRendezvous(server)
			log.Info("listening", "address", server.Addr().String(), "key", server.Key(), cli.Access(config.Token))
			failure := cli.AwaitFailure(cmd.Context(), server.Err)
			return cmp.Or(failure, server.Close())
		},
	}
	flags := root.Flags()
	flags.Var(&listen, "listen", "serve on this UDP address")
	flags.StringVar(&identity, "identity", "", "keep the key that URLs can pin in this `file`, made if need be (default: a new key)")
	flags.StringVar(&config.Token, "token", "", "serve only peers that know this token")
	flags.Var(&clusterListen, "cluster-listen", "gossip with other servers on this TCP and UDP address, such as :7946")
	flags.StringSliceVar(&config.Cluster.Join, "cluster-join", nil, "the cluster `addresses` of other servers")
	flags.StringVar(&config.Cluster.Secret, "cluster-secret", "", "the secret that the servers share")
	flags.StringVar(&config.Cluster.Advertise, "cluster-advertise", "", "the IP `address` at which other servers reach this one (default: its own)")
	logging.AddFlags(flags)
	monitor.Attach(root)
	cli.Main(root)
}

func checkCluster(c rendezvous.ClusterConfig) error {
	switch {
	case c.Listen != "" && c.Secret == "":
		return errors.New("--cluster-listen needs --cluster-secret, the same on each server")
	case c.Listen == "" && (c.Secret != "" || c.Advertise != "" || len(c.Join) > 0):
		return errors.New("a cluster needs --cluster-listen, such as :7946")
	}
	return nil
}
