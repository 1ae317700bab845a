// Yoidpeer joins Yoid groups from the command line.
package main

import (
	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/monitor"
)

func main() {
	root := &cobra.Command{
		Use:   "yoidpeer",
		Short: "Join Yoid groups from the command line",
		Long: `Yoidpeer joins a group, whose members pass each message along a tree that they
build and repair themselves. A group's address is yoid://host[:port]/name,
where host runs rendezvousd, or a yoidpeer with --serve.

Each flag is also a variable (--secret-file is YOID_SECRET_FILE) and a key of
the --config file. Exit status: 0 done, 1 failed, 2 bad usage, 3 data was lost.`,
		Example: `  yoidpeer demo
  yoidpeer pipe yoid://127.0.0.1/chat --serve
  yoidpeer tree yoid://127.0.0.1/chat`,
	}
	root.AddCommand(demoCommand())
	root.AddCommand(doctorCommand())
	root.AddCommand(cli.PerGroup(gatewayCommand, "http"))
	root.AddCommand(idCommand())
	root.AddCommand(pipeCommand())
	root.AddCommand(cli.PerGroup(relayCommand, "http"))
	root.AddCommand(sendCommand())
	root.AddCommand(treeCommand())
	monitor.Attach(root)
	cli.Main(root)
}
