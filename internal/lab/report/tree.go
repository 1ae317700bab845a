package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

// The drawing's size and margins, in its own units.
const (
	treeWidth, treeHeight = 1100, 480
	treeLeft, treeMargin  = 70, 24
	// maxLabelled is the most members whose names still fit beside them.
	maxLabelled  = 40
	maxLabelSize = 16

	letterWidth, letterHeight = 7, 12
)

// treeDrawing hangs each member below the root by its delay from it.
type treeDrawing struct {
	Width, Height, Left int
	Radius              float64
	Members             []drawnMember
	Levels              []level
}

type drawnMember struct {
	X, Y, ParentX, ParentY float64
	Label, Tooltip         string
	Sends                  bool
	LabelLeft              bool
}

type level struct {
	Y     float64
	Label string
}

type placed struct {
	experiment.Node
	parent          *placed
	children        []*placed
	column, delayMs float64
}

// place gives each leaf a column, and centres each parent over its children.
func (n *placed) place(leaves *int) {
	if len(n.children) == 0 {
		n.column = float64(*leaves)
		*leaves++
		return
	}
	for _, child := range n.children {
		child.parent, child.delayMs = n, n.delayMs+child.LinkMs
		child.place(leaves)
	}
	n.column = (n.children[0].column + n.children[len(n.children)-1].column) / 2
}

// drawTree is nil for an empty tree.
func drawTree(r *experiment.Result) *treeDrawing {
	if len(r.Tree) == 0 {
		return nil
	}
	nodes, byHost := make([]*placed, len(r.Tree)), map[int]*placed{}
	for i, node := range r.Tree {
		nodes[i] = &placed{Node: node}
		byHost[node.Host] = nodes[i]
	}
	var root *placed
	for _, n := range nodes {
		if parent := byHost[n.Parent]; parent != nil {
			parent.children = append(parent.children, n)
		} else {
			root = n
		}
	}
	leaves := 0
	root.place(&leaves)

	deepest := shownDepthMs(nodes)
	x := func(n *placed) float64 {
		return tenths(treeLeft + (n.column+0.5)/float64(leaves)*(treeWidth-treeLeft-treeMargin))
	}
	y := func(ms float64) float64 { return tenths(treeMargin + min(ms/deepest, 1)*(treeHeight-2*treeMargin)) }
	d := &treeDrawing{Width: treeWidth, Height: treeHeight, Left: treeLeft, Radius: tenths(max(1.5, min(6, 250/float64(leaves))))}
	for _, tick := range roundTicks(0, deepest) {
		d.Levels = append(d.Levels, level{y(tick.Value), tick.Label + " ms"})
	}
	for _, n := range nodes {
		above := cmp.Or(n.parent, n)
		_, sends := slices.BinarySearch(r.Senders, n.Host)
		member := drawnMember{X: x(n), Y: y(n.delayMs), ParentX: x(above), ParentY: y(above.delayMs), Sends: sends, LabelLeft: x(n) > 0.9*treeWidth}
		member.Tooltip = fmt.Sprintf("host %d %s\n%.1f ms from the root, %d switches", n.Host, n.Label, n.delayMs, n.Switches)
		if len(nodes) <= maxLabelled {
			member.Label = shorten(cmp.Or(n.Label, fmt.Sprint(n.Host)))
		}
		if member.Label != "" && slices.ContainsFunc(d.Members, member.labelCovers) {
			member.Label = "" // the tooltip has it
		}
		d.Members = append(d.Members, member)
	}
	return d
}

func (m drawnMember) labelSpan() (left, right float64) {
	width := 9 + letterWidth*float64(len([]rune(m.Label)))
	if m.LabelLeft {
		return m.X - width, m.X
	}
	return m.X, m.X + width
}

func (m drawnMember) labelCovers(other drawnMember) bool {
	left, right := m.labelSpan()
	otherLeft, otherRight := other.labelSpan()
	return other.Label != "" && math.Abs(m.Y-other.Y) < letterHeight && left < otherRight && otherLeft < right
}

// shownDepthMs cuts off a few far members that would flatten all the others.
func shownDepthMs(nodes []*placed) float64 {
	delays := make([]float64, len(nodes))
	for i, n := range nodes {
		delays[i] = n.delayMs
	}
	slices.Sort(delays)
	return max(min(delays[len(delays)-1], 1.5*delays[len(delays)*95/100]), 0.001)
}

func tenths(v float64) float64 { return math.Round(10*v) / 10 }

// shorten keeps the end, where names that share a prefix differ.
func shorten(label string) string {
	if runes := []rune(label); len(runes) > maxLabelSize {
		return "…" + string(runes[len(runes)-maxLabelSize+1:])
	}
	return label
}
