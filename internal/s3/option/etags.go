package option

import "strings"

// ETags is the list of entity tags in a condition, or "" if there is no condition.
type ETags string

// AnyETag matches every version.
const AnyETag ETags = "*"

// ParseETags returns AnyETag for every list that has a star, so that it has one spelling.
func ParseETags(list string) ETags {
	for tag := range strings.SplitSeq(list, ",") {
		if strings.TrimSpace(tag) == string(AnyETag) {
			return AnyETag
		}
	}
	return ETags(list)
}

// Specific reports whether the outcome of a comparison depends on a version's content.
func (list ETags) Specific() bool { return list != "" && list != AnyETag }

// Match reports whether the list has etag. As in S3, the quotes may be missing. A weak tag
// matches only in a weak comparison.
func (list ETags) Match(etag string, weak bool) bool {
	if list == AnyETag {
		return true
	}
	for tag := range strings.SplitSeq(string(list), ",") {
		tag = strings.TrimSpace(tag)
		if weak {
			tag = strings.TrimPrefix(tag, "W/")
		}
		if Unquote(tag) == etag {
			return true
		}
	}
	return false
}

// Unquote returns an entity tag without its quotes.
func Unquote(etag string) string { return strings.Trim(etag, `"`) }
