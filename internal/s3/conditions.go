package s3

import (
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

func preconditionFailed(condition string) error {
	return s3err.PreconditionFailed.Errorf("The condition %s does not hold.", condition).With("Condition", condition)
}

// seconds truncates t to whole seconds, the precision of HTTP's dates.
func seconds(t meta.Time) time.Time { return t.Std().Truncate(time.Second) }

// evaluate returns an error if v fails If-Match or If-Unmodified-Since. Otherwise, if
// If-None-Match or If-Modified-Since shows that the client already has v, it returns that
// header's name. An entity tag takes precedence over a date. The names begin with prefix.
func evaluate(c *option.Conditions, prefix string, v *meta.Version) (unchanged string, err error) {
	switch {
	case c.Match != "" && !c.Match.Match(v.ETag, false):
		return "", preconditionFailed(prefix + "If-Match")
	case c.Match == "" && !c.UnmodifiedSince.IsZero() && seconds(v.Modified).After(c.UnmodifiedSince):
		return "", preconditionFailed(prefix + "If-Unmodified-Since")
	case c.NoneMatch != "" && c.NoneMatch.Match(v.ETag, true):
		return prefix + "If-None-Match", nil
	case c.NoneMatch == "" && !c.ModifiedSince.IsZero() && !seconds(v.Modified).After(c.ModifiedSince):
		return prefix + "If-Modified-Since", nil
	}
	return "", nil
}

// writeCheck returns a function that tests a write's If-Match and If-None-Match, or nil if
// it has neither. The index calls that function during the commit, which makes the test
// atomic with the write. A delete marker counts as no object.
func (q *request) writeCheck() func(gateway.KeyState) error {
	c := &q.options.Conditions
	if c.Match == "" && c.NoneMatch == "" {
		return nil
	}
	r := q.target()
	return func(state gateway.KeyState) error {
		// As on AWS, whoever may write may ask not to overwrite.
		if c.Match != "" || c.NoneMatch.Specific() {
			if err := mayCompare(r, state.Latest); err != nil {
				return err
			}
		}
		if !state.Latest.Exists() {
			if c.Match != "" {
				return meta.ErrNoSuchKey
			}
			return nil
		}
		unchanged, err := evaluate(c, "", state.Latest)
		if unchanged != "" {
			return preconditionFailed(unchanged)
		}
		return err
	}
}
