package s3

import (
	"net/http"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
)

func preconditionFailed(condition string) error {
	return s3err.PreconditionFailed.Errorf("The condition %s does not hold.", condition).With("Condition", condition)
}

// matchesETag reports whether a list of entity tags has etag, or is "*". As in
// S3, the quotes may be missing. A weak tag matches only in a weak comparison.
func matchesETag(list, etag string, weak bool) bool {
	for tag := range strings.SplitSeq(list, ",") {
		tag = strings.TrimSpace(tag)
		if weak {
			tag = strings.TrimPrefix(tag, "W/")
		}
		if tag == "*" || unquote(tag) == etag {
			return true
		}
	}
	return false
}

func unquote(etag string) string { return strings.Trim(etag, `"`) }

// seconds truncates t to whole seconds, the precision of HTTP's dates.
func seconds(t meta.Time) time.Time { return t.Std().Truncate(time.Second) }

// parseDate parses a condition's date. RFC 9110 says to ignore a malformed one.
func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	t, err := http.ParseTime(text)
	return t, err == nil
}

// readConditions names the four headers that make a read conditional.
type readConditions struct{ match, noneMatch, modifiedSince, unmodifiedSince string }

var (
	getConditions  = readConditions{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"}
	copyConditions = readConditions{
		"X-Amz-Copy-Source-If-Match", "X-Amz-Copy-Source-If-None-Match",
		"X-Amz-Copy-Source-If-Modified-Since", "X-Amz-Copy-Source-If-Unmodified-Since",
	}
)

// evaluate returns an error if v fails If-Match or If-Unmodified-Since. Otherwise, if
// If-None-Match or If-Modified-Since shows that the client already has v, it returns that
// header's name. An entity tag takes precedence over a date.
func (c readConditions) evaluate(q *request, v *meta.Version) (unchanged string, err error) {
	if list := q.header(c.match); list != "" {
		if !matchesETag(list, v.ETag, false) {
			return "", preconditionFailed(c.match)
		}
	} else if since, ok := parseDate(q.header(c.unmodifiedSince)); ok && seconds(v.Modified).After(since) {
		return "", preconditionFailed(c.unmodifiedSince)
	}
	if list := q.header(c.noneMatch); list != "" {
		if matchesETag(list, v.ETag, true) {
			return c.noneMatch, nil
		}
	} else if since, ok := parseDate(q.header(c.modifiedSince)); ok && !seconds(v.Modified).After(since) {
		return c.modifiedSince, nil
	}
	return "", nil
}

// checkConditions refuses a write that has a condition which its operation would not
// honour. Parts are exempt: clients repeat an upload's conditions on its parts, where they
// have no effect.
func (q *request) checkConditions() error {
	if method := q.http.Method; method == http.MethodGet || method == http.MethodHead || q.op.traits&parted != 0 {
		return nil
	}
	if q.op.traits&conditional == 0 {
		if err := q.refuse("If-Match", "If-None-Match"); err != nil {
			return err
		}
	}
	return q.refuse("If-Modified-Since", "If-Unmodified-Since")
}

// writeCheck returns a function that tests a write's If-Match and If-None-Match, or nil if
// it has neither. The index calls that function during the commit, which makes the test
// atomic with the write. A delete marker counts as no object.
func (q *request) writeCheck() func(gateway.KeyState) error {
	match, noneMatch := q.header("If-Match"), q.header("If-None-Match")
	if match == "" && noneMatch == "" {
		return nil
	}
	read := q.question(access.GetObject, q.target())
	return func(state gateway.KeyState) error {
		if !state.Latest.Exists() {
			if match != "" {
				return meta.ErrNoSuchKey
			}
			return nil
		}
		if err := mayCompare(read, state.Latest, match, noneMatch); err != nil {
			return err
		}
		if match != "" && !matchesETag(match, state.Latest.ETag, false) {
			return preconditionFailed("If-Match")
		}
		if noneMatch != "" && matchesETag(noneMatch, state.Latest.ETag, true) {
			return preconditionFailed("If-None-Match")
		}
		return nil
	}
}

// mayCompare refuses a condition on the ETag of a version that the caller may
// not read, since its outcome would confirm a guess at the content.
func mayCompare(read access.Request, v *meta.Version, lists ...string) error {
	for _, list := range lists {
		if list != "" && list != "*" {
			return decide(read, v)
		}
	}
	return nil
}
