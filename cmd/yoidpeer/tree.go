package main

import (
	"encoding/json"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/yoid"
)

// observerLabel begins the name of a member that joined only to look. Trees
// are drawn, and audiences counted, without such members.
const observerLabel = "(observer)"

// observerPatience is how long such a member takes to leave.
const observerPatience = time.Second

func isObserver(member yoid.Member) bool { return strings.HasPrefix(member.Name, observerLabel) }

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
			if !flags.serve {
				flags.identity = "" // it may be that of a member that is running
			}
			flags.name = observerLabel + flags.name
			s, err := flags.join(cmd, args[0])
			if err != nil {
				return err
			}
			members, err := s.group.Members(cmd.Context())
			// Leave first: a pager must not keep the observer in the tree.
			s.leaveAsObserver(cmd.Context())
			if err != nil {
				return err
			}
			roots := arrange(members)
			if len(roots) == 0 {
				s.log.Warn("the group has no members; if it should, check its name, whose case counts")
			}
			if asJSON {
				return writeTreeJSON(cmd.OutOrStdout(), roots)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), draw(roots))
			return err
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON instead of a drawing")
	return cmd
}

type memberJSON struct {
	ID     yoid.ID  `json:"id"`
	Parent *yoid.ID `json:"parent"`
	Name   string   `json:"name"`
	RTT    float64  `json:"rtt_ms"`
	Foster bool     `json:"foster"`
}

func writeTreeJSON(w io.Writer, roots []*branch) error {
	members := []memberJSON{}
	for _, b := range flatten(roots) {
		member := memberJSON{ID: b.ID, Name: b.Name, RTT: milliseconds(b.RTT), Foster: b.Foster}
		if !b.isRoot() {
			member.Parent = &b.Parent
		}
		members = append(members, member)
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(map[string][]memberJSON{"members": members})
}
