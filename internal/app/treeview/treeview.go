// Package treeview turns a list of members into their tree, as a drawing or as JSON.
package treeview

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/observer"
	"github.com/yoidnet/overlay/yoid"
)

// Branch is a member with all that hangs under it.
type Branch struct {
	yoid.Member
	Children []*Branch
}

func (b *Branch) isRoot() bool { return b.Parent == yoid.ID{} }

// Arrange builds the tree that members describe, ordered by name. An
// observer's children take its place. The list is gathered while members move,
// so it may hold an orphan or a loop: each becomes a further root.
func Arrange(members []yoid.Member) []*Branch {
	members = slices.SortedFunc(slices.Values(members), func(a, b yoid.Member) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID.String(), b.ID.String()))
	})
	listed, placed := map[yoid.ID]bool{}, map[yoid.ID]bool{}
	children := map[yoid.ID][]yoid.Member{}
	for _, member := range members {
		listed[member.ID] = true
		children[member.Parent] = append(children[member.Parent], member)
	}

	var place func(member yoid.Member, parent yoid.ID) []*Branch
	place = func(member yoid.Member, parent yoid.ID) []*Branch {
		if placed[member.ID] {
			return nil
		}
		placed[member.ID] = true
		if member.Parent != parent {
			member.Parent, member.RTT = parent, 0
		}
		if !observer.Is(member) {
			parent = member.ID
		}
		var below []*Branch
		for _, child := range children[member.ID] {
			below = append(below, place(child, parent)...)
		}
		if observer.Is(member) {
			return below
		}
		return []*Branch{{Member: member, Children: below}}
	}

	var roots []*Branch
	for _, member := range members {
		if !listed[member.Parent] {
			roots = append(roots, place(member, yoid.ID{})...)
		}
	}
	for _, member := range members {
		roots = append(roots, place(member, yoid.ID{})...)
	}
	return roots
}

// Flatten lists the branches and their descendants, each parent before its children.
func Flatten(branches []*Branch) []*Branch {
	var all []*Branch
	for _, b := range branches {
		all = append(append(all, b), Flatten(b.Children)...)
	}
	return all
}

// Draw gives each member a line, with its ID and the round-trip time to its parent.
func Draw(roots []*Branch) string {
	var out strings.Builder
	for _, root := range roots {
		root.drawTo(&out, "", "")
	}
	return out.String()
}

func (b *Branch) drawTo(out *strings.Builder, lead, indent string) {
	fmt.Fprintf(out, "%s%s  %s", lead, cmp.Or(cli.Printable(b.Name), "(unnamed)"), b.ID.Short())
	if b.RTT > 0 {
		fmt.Fprintf(out, "  %.1f ms", milliseconds(b.RTT))
	}
	if b.Foster {
		out.WriteString("  (looking for its place)")
	}
	out.WriteByte('\n')
	for i, child := range b.Children {
		if i < len(b.Children)-1 {
			child.drawTo(out, indent+"├── ", indent+"│   ")
		} else {
			child.drawTo(out, indent+"└── ", indent+"    ")
		}
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
