package cors

import (
	"cmp"
	"slices"
	"strings"
)

// pattern is an origin or a header in lower case, with at most one wildcard.
type pattern struct {
	prefix, suffix string // without a wildcard, all of it is the prefix
	wild           bool
}

func newPattern(text string) pattern {
	prefix, suffix, wild := strings.Cut(strings.ToLower(text), "*")
	return pattern{prefix, suffix, wild}
}

// matches takes text in lower case.
func (p pattern) matches(text string) bool {
	rest, ok := strings.CutPrefix(text, p.prefix)
	return ok && (p.wild && strings.HasSuffix(rest, p.suffix) || !p.wild && rest == "")
}

func (p pattern) length() int { return len(p.prefix) + len(p.suffix) }

func compareShapes(a, b pattern) int {
	return cmp.Or(cmp.Compare(a.length(), b.length()), cmp.Compare(len(a.prefix), len(b.prefix)))
}

func compareTexts(a, b pattern) int {
	if order := strings.Compare(a.prefix, b.prefix); order != 0 {
		return order
	}
	return strings.Compare(a.suffix, b.suffix)
}

// patternSet matches many names against many patterns without trying every pair. Wildcards
// whose prefixes and whose suffixes are equally long have one shape, and one search tries them
// all. A name meets only the shapes that fit into it. So short names meet few, and a request
// has room for only a few long ones.
type patternSet struct {
	exact  []string    // sorted
	shapes [][]pattern // shortest first, each sorted by its texts
}

func newPatternSet(texts []string) patternSet {
	var set patternSet
	var wild []pattern
	for _, text := range texts {
		if p := newPattern(text); p.wild {
			wild = append(wild, p)
		} else {
			set.exact = append(set.exact, p.prefix)
		}
	}
	slices.Sort(set.exact)
	slices.SortFunc(wild, func(a, b pattern) int { return cmp.Or(compareShapes(a, b), compareTexts(a, b)) })
	start := 0
	for i := range wild {
		if i == len(wild)-1 || compareShapes(wild[i], wild[i+1]) != 0 {
			set.shapes, start = append(set.shapes, wild[start:i+1]), i+1
		}
	}
	return set
}

// matches takes a name in lower case.
func (s *patternSet) matches(name string) bool {
	for _, shape := range s.shapes {
		like := shape[0]
		if like.length() > len(name) {
			break
		}
		ends := pattern{prefix: name[:len(like.prefix)], suffix: name[len(name)-len(like.suffix):]}
		if _, found := slices.BinarySearchFunc(shape, ends, compareTexts); found {
			return true
		}
	}
	_, found := slices.BinarySearch(s.exact, name)
	return found
}
