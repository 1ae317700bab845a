package datagram

import (
	"cmp"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/yoidnet/overlay/internal/wire"
)

// branch is a node of the trie of wanted names: a run of them, in order.
type branch []wire.Entry

func (b branch) prefix() string {
	first, last := b[0].Name, b[len(b)-1].Name
	n := 0
	for n < len(first) && first[n] == last[n] {
		n++
	}
	return first[:n]
}

// children returns nil for a branch that cannot be told in more detail.
func (b branch) children() (children []branch) {
	depth := len(b.prefix())
	if len(b) == 1 || b[0].Match == wire.Prefix && len(b[0].Name) == depth {
		return nil
	}
	if len(b[0].Name) == depth {
		children, b = append(children, b[:1]), b[1:]
	}
	for len(b) > 0 {
		n := sort.Search(len(b), func(i int) bool { return b[i].Name[depth] > b[0].Name[depth] })
		children, b = append(children, b[:n]), b[n:]
	}
	return children
}

// under returns the bounds of the sorted names that begin with prefix.
func under(names []string, prefix string) (from, to int) {
	from, _ = slices.BinarySearch(names, prefix)
	return from, from + sort.Search(len(names)-from, func(i int) bool { return !strings.HasPrefix(names[from+i], prefix) })
}

// cover chooses the prefixes that stand in for the wanted entries. It splits the
// trie into at most groups branches, the leakiest first, and then undoes each
// merge that would need more exceptions than it saves entries.
func cover(wanted branch, groups int, loud []string, leaks map[string]int) (prefixes []string) {
	if len(wanted) == 0 {
		return nil
	}
	for _, b := range splitLeakiest(wanted, groups, leaks) {
		prefixes, _ = cheapest(prefixes, b, loud)
	}
	return prefixes
}

func splitLeakiest(wanted branch, groups int, leaks map[string]int) []branch {
	names := slices.Sorted(maps.Keys(leaks))
	sums := make([]int, len(names)+1)
	for i, name := range names {
		sums[i+1] = sums[i] + leaks[name]
	}
	type ranked struct {
		branch
		leak int
	}
	var final []branch
	count, open := 1, []ranked{{branch: wanted}}
	// Each round settles the leakier half, which costs less than a heap's upkeep.
	for len(open) > 0 {
		slices.SortStableFunc(open, func(a, b ranked) int {
			return cmp.Or(cmp.Compare(b.leak, a.leak), cmp.Compare(len(b.branch), len(a.branch)))
		})
		half := (len(open) + 1) / 2
		next := slices.Clone(open[half:])
		for _, b := range open[:half] {
			children := b.children()
			if children == nil || count+len(children)-1 > groups {
				final = append(final, b.branch)
				continue
			}
			count += len(children) - 1
			for _, child := range children {
				from, to := under(names, child.prefix())
				next = append(next, ranked{child, sums[to] - sums[from]})
			}
		}
		open = next
	}
	return final
}

// cheapest appends the prefixes that tell b in the fewest entries, and counts those.
func cheapest(prefixes []string, b branch, loud []string) (_ []string, entries int) {
	if len(b) == 1 {
		return prefixes, 1
	}
	before, children := len(prefixes), b.children()
	for _, child := range children {
		var n int
		prefixes, n = cheapest(prefixes, child, loud)
		entries += n
	}
	from, to := under(loud, b.prefix())
	if merged := 1 + to - from; children == nil || merged < entries {
		return append(prefixes[:before], b.prefix()), merged
	}
	return prefixes, entries
}
