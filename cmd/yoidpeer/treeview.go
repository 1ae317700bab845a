package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/yoid"
)

// branch is a member with all that hangs under it.
type branch struct {
	yoid.Member
	children []*branch
}

func (b *branch) isRoot() bool { return b.Parent == yoid.ID{} }

// arrange builds the tree that members describe, ordered by name. An
// observer's children take its place. The list is gathered while members move,
// so it may hold an orphan or a loop: each becomes a further root.
func arrange(members []yoid.Member) []*branch {
	members = slices.SortedFunc(slices.Values(members), func(a, b yoid.Member) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID.String(), b.ID.String()))
	})
	listed, placed := map[yoid.ID]bool{}, map[yoid.ID]bool{}
	children := map[yoid.ID][]yoid.Member{}
	for _, member := range members {
		listed[member.ID] = true
		children[member.Parent] = append(children[member.Parent], member)
	}

	var place func(member yoid.Member, parent yoid.ID) []*branch
	place = func(member yoid.Member, parent yoid.ID) []*branch {
		if placed[member.ID] {
			return nil
		}
		placed[member.ID] = true
		if member.Parent != parent {
			member.Parent, member.RTT = parent, 0
		}
		if !isObserver(member) {
			parent = member.ID
		}
		var below []*branch
		for _, child := range children[member.ID] {
			below = append(below, place(child, parent)...)
		}
		if isObserver(member) {
			return below
		}
		return []*branch{{member, below}}
	}

	var roots []*branch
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

// flatten lists the branches and their descendants, each parent before its children.
func flatten(branches []*branch) []*branch {
	var all []*branch
	for _, b := range branches {
		all = append(append(all, b), flatten(b.children)...)
	}
	return all
}

func draw(roots []*branch) string {
	var out strings.Builder
	for _, root := range roots {
		root.drawTo(&out, "", "")
	}
	return out.String()
}

func (b *branch) drawTo(out *strings.Builder, lead, indent string) {
	fmt.Fprintf(out, "%s%s  %s", lead, cmp.Or(cli.Printable(b.Name), "(unnamed)"), b.ID.Short())
	if b.RTT > 0 {
		fmt.Fprintf(out, "  %.1f ms", milliseconds(b.RTT))
	}
	if b.Foster {
		out.WriteString("  (looking for its place)")
	}
	out.WriteByte('\n')
	for i, child := range b.children {
		if i < len(b.children)-1 {
			child.drawTo(out, indent+"├── ", indent+"│   ")
		} else {
			child.drawTo(out, indent+"└── ", indent+"    ")
		}
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
