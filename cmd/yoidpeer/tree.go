package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/observer"
	"github.com/yoidnet/overlay/internal/app/treeview"
)

func treeCommand() *cobra.Command {
	var (
		flags  sessionFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "tree URL",
		Short: "Draw a group's tree as it is now",
		Long: `Tree joins the group for a moment and draws its other members, each with its ID
and the round-trip time to its parent.`,
		Example: `  yoidpeer tree yoid://127.0.0.1/chat
  yoidpeer tree yoid://127.0.0.1/chat --json | jq -r '.members[].name'`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if !flags.Serve {
				flags.Identity = "" // it may be that of a member that is running
			}
			flags.Name = observer.Label + flags.Name
			s, err := flags.join(cmd, args[0])
			if err != nil {
				return err
			}
			members, err := s.Group.Members(cmd.Context())
			// Leave first: a pager must not keep the observer in the tree.
			s.LeaveAsObserver(cmd.Context())
			if err != nil {
				return err
			}
			roots := treeview.Arrange(members)
			if len(roots) == 0 {
				s.Log.Warn("the group has no members; if it should, check its name, whose case counts")
			}
			if asJSON {
				return treeview.WriteJSON(cmd.OutOrStdout(), roots)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), treeview.Draw(roots))
			return err
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON instead of a drawing")
	return cmd
}
