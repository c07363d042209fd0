package gateway

import (
	"context"

	"example.com/varve/internal/format/meta"
)

// UpdateInput changes a version's ACL, tags, retention or legal hold.
// Weakening a retention that binds the caller is meta.ErrLocked.
type UpdateInput struct {
	Request
	VersionID        string
	BypassGovernance bool
	// Edit runs at the commit, maybe again. It replaces slices, and never modifies them.
	Edit func(*meta.Attrs) error
}

// Update fails with meta.ErrNoSuchKey, meta.ErrNoSuchVersion or a
// *meta.MarkerError if there is no such object.
func (g *Gateway) Update(ctx context.Context, b *meta.Bucket, key string, in UpdateInput) (*Outcome, error) {
	ref, err := b.ParseVersionID(key, in.VersionID)
	if err != nil {
		return nil, err
	}
	d, err := g.newDraft(ctx, b, key)
	if err != nil {
		return nil, err
	}
	var out Outcome
	return g.answer(ctx, requested(b, d, in.Request, ref, &out, func(k openKey, v *meta.Version) (*meta.Version, error) {
		if !v.Exists() {
			return nil, absent(b, key, ref, v)
		}
		attrs := v.Attrs
		if err := in.Edit(&attrs); err != nil {
			return nil, err
		}
		was, now := v.Attrs.Retention, attrs.Retention
		if was.Binds(k.Now(), in.bypasses(in.BypassGovernance, v)) && (now.Until < was.Until || now.Mode != was.Mode) {
			return nil, meta.ErrLocked
		}
		return k.Update(*v, attrs, in.Who), nil
	}), &out)
}
