package lifecycle

import (
	"math"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
)

// scope is what a rule applies to, whichever way its filter was written.
type scope struct {
	prefix       string
	tags         []tag
	above, below int64 // sizes, both exclusive

	contradictory, negative bool // faults in the prefixes and the sizes
}

func (r *rule) scope() *scope {
	s := &scope{above: -1, below: math.MaxInt64}
	s.narrow(bounds{Prefix: r.Prefix})
	if f := r.Filter; f != nil {
		s.narrow(f.bounds)
		if f.Tag != nil {
			s.tags = append(s.tags, *f.Tag)
		}
		if f.And != nil {
			s.narrow(f.And.bounds)
			s.tags = append(s.tags, f.And.Tags...)
		}
	}
	return s
}

func (s *scope) narrow(b bounds) {
	if p := b.Prefix; p != nil && !strings.HasPrefix(s.prefix, *p) {
		s.prefix, s.contradictory = *p, !strings.HasPrefix(*p, s.prefix)
	}
	if size := b.ObjectSizeGreaterThan; size != nil {
		s.above, s.negative = max(s.above, *size), s.negative || *size < 0
	}
	if size := b.ObjectSizeLessThan; size != nil {
		s.below, s.negative = min(s.below, *size), s.negative || *size < 0
	}
}

func (s *scope) keysOnly() bool { return s.tags == nil && s.above < 0 && s.below == math.MaxInt64 }

// covers reports whether the rule applies to a version of key. v is nil for an upload. An
// upload or a delete marker has no size or tags, so only a rule that filters on neither
// covers it.
func (s *scope) covers(key string, v *meta.Version) bool {
	if !strings.HasPrefix(key, s.prefix) {
		return false
	}
	if !v.Exists() {
		return s.keysOnly()
	}
	return s.above < v.Size && v.Size < s.below && !slices.ContainsFunc(s.tags, func(t tag) bool {
		return !slices.Contains(v.Attrs.Tags, meta.Field{Name: t.Key, Value: t.Value})
	})
}
