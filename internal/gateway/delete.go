package gateway

import (
	"context"
	"errors"
	"math"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/rt"
)

// DeleteInput deletes a key, or with VersionID removes that version for good.
// Removing what is absent succeeds.
type DeleteInput struct {
	Request
	Key, VersionID   string
	BypassGovernance bool
}

// Delete adds a delete marker or removes a version, as the input and the bucket's versioning
// say.
func (g *Gateway) Delete(ctx context.Context, b *meta.Bucket, in DeleteInput) (*Outcome, error) {
	var out Outcome
	c, err := g.deletion(ctx, b, in, &out)
	if err != nil {
		return nil, err
	}
	return g.answer(ctx, c, &out)
}

// DeleteMany deletes concurrently; deletes of one key are committed together
// and in order. It returns an outcome or an error for each input.
func (g *Gateway) DeleteMany(ctx context.Context, b *meta.Bucket, in []DeleteInput) ([]*Outcome, []error) {
	outs, errs := make([]*Outcome, len(in)), make([]error, len(in))
	var keys []string
	inputs := map[string][]int{}
	for i, one := range in {
		inputs[one.Key] = append(inputs[one.Key], i)
		if len(inputs[one.Key]) == 1 {
			keys = append(keys, one.Key)
		}
	}
	_ = rt.Each(g.Runtime, len(keys), 64, func(n int) error { // errors are in errs
		var changes []*change
		var asked []int
		for _, i := range inputs[keys[n]] {
			var c *change
			outs[i] = &Outcome{}
			c, errs[i] = g.deletion(ctx, b, in[i], outs[i])
			if errs[i] == nil {
				changes, asked = append(changes, c), append(asked, i)
			}
		}
		if len(changes) > 0 {
			g.submit(changes...)
		}
		for j, c := range changes {
			errs[asked[j]] = g.await(ctx, c)
		}
		return nil
	})
	for i, err := range errs {
		if err != nil {
			outs[i] = nil
		}
	}
	return outs, errs
}

func (g *Gateway) deletion(ctx context.Context, b *meta.Bucket, in DeleteInput, out *Outcome) (*change, error) {
	ref, err := b.ParseVersionID(in.Key, in.VersionID)
	if errors.Is(err, meta.ErrNoSuchVersion) {
		ref = meta.Ref{Counter: math.MaxUint64} // the commit finds nothing, and the check still runs
	} else if err != nil {
		return nil, err
	}
	d, err := g.newDraft(ctx, b, in.Key)
	if err != nil {
		return nil, err
	}
	c := requested(b, d, in.Request, ref, out, func(k openKey, target *meta.Version) (*meta.Version, error) {
		switch {
		case ref.IsCurrent() && k.Rules().Versioning != meta.Unversioned:
			marker := meta.Version{Marker: true, Created: k.Now(), Modified: k.Now(), Attrs: meta.Attrs{ACL: meta.ACL{Owner: in.Who}}}
			return add(k, marker, nil, in.Who)
		case target == nil:
		case target.Attrs.Locked(k.Now(), in.bypasses(in.BypassGovernance, target)):
			return nil, meta.ErrLocked
		default:
			k.Remove(target, in.Who)
		}
		return target, nil
	})
	c.frees = !ref.IsCurrent() || b.Versioning == meta.Unversioned // or else it adds a marker
	return c, nil
}
