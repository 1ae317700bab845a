// Yoidlab simulates Yoid groups, tests them, and runs experiments on real hosts.
package main

import (
	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
)

func main() {
	root := &cobra.Command{
		Use:   "yoidlab",
		Short: "Simulate and test Yoid groups, and run experiments on real hosts",
	}
	root.AddCommand(simCommand(), runCommand(), agentCommand(), reportCommand(), placeCommand(), tableCommand(), tortureCommand())
	cli.Main(root)
}
