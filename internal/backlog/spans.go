package backlog

import (
	"slices"
	"sort"
)

// span is the numbers from low up to, but not including, high.
type span struct{ low, high ID }

// spans is a set of numbers, sorted, with a gap between any two spans.
type spans []span

func (s *spans) add(low, high ID) {
	set := *s
	first := sort.Search(len(set), func(i int) bool { return set[i].high >= low })
	last := first
	for ; last < len(set) && set[last].low <= high; last++ {
		low, high = min(low, set[last].low), max(high, set[last].high)
	}
	*s = slices.Replace(set, first, last, span{low, high})
}

// missing counts the numbers from low up to high that are not in the set.
func (s spans) missing(low, high ID) uint64 {
	count := high - low
	for i := sort.Search(len(s), func(i int) bool { return s[i].high > low }); i < len(s) && s[i].low < high; i++ {
		count -= min(high, s[i].high) - max(low, s[i].low)
	}
	return uint64(count)
}
