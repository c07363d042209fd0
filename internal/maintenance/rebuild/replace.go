package rebuild

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/shard"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// Irreplaceable says that a damaged shard has the last record of something, so it stays.
type Irreplaceable struct{ Object, What string }

func (e *Irreplaceable) Error() string {
	return fmt.Sprintf("it is not rebuilt, because only it knows %s. To give that up, remove %s and repair again", e.What, e.Object)
}

// Discard removes a damaged shard, so that the next run rebuilds it. It fails with *Irreplaceable
// unless the heads know all that the shard does. A dry run only finds that out.
func Discard(ctx context.Context, g *gateway.Gateway, b *meta.Bucket, h *shard.Header, dryRun bool) error {
	if h.Counts.Uploads > 0 {
		return &Irreplaceable{names.Shard(b.ID, uint64(h.ID)), "its open uploads, until they are completed or aborted"}
	}
	gap := &shard.Gap{ID: h.ID, Low: h.Low, High: h.High}
	if err := checkReplaceable(ctx, g, b, gap); err != nil || dryRun {
		return err
	}
	return g.Index.Discard(ctx, b.ID, h)
}

// replaceUnreadable is Discard for the shard of a gap, if that is there but has no readable header.
func replaceUnreadable(ctx context.Context, g *gateway.Gateway, shards shard.Reader, b *meta.Bucket, gap *shard.Gap) error {
	object := names.Shard(b.ID, uint64(gap.ID))
	res, err := g.Store.Read(ctx, object, &rados.ReadOp{})
	if errors.Is(err, rados.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	if _, err := shards.Header(ctx, b.ID, gap.ID); err == nil {
		return meta.ErrBusy // another repair has been quicker
	} else if !errors.Is(err, codec.ErrCorrupt) {
		return err
	}
	if err := checkReplaceable(ctx, g, b, gap); err != nil {
		return err
	}
	err = g.Store.Write(ctx, object, &rados.WriteOp{Guards: []rados.Guard{{Kind: rados.AssertVersion, Version: res.Version}}, Remove: true})
	if errors.Is(err, rados.ErrNewer) || errors.Is(err, rados.ErrOlder) || errors.Is(err, rados.ErrNotFound) {
		return meta.ErrBusy
	}
	return err
}

// checkReplaceable compares the readable rows of a shard with the heads. One shard fits in memory.
func checkReplaceable(ctx context.Context, g *gateway.Gateway, b *meta.Bucket, gap *shard.Gap) error {
	object := names.Shard(b.ID, uint64(gap.ID))
	rows, err := g.Index.Salvage(ctx, object)
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(rows)) {
		for i := 0; i < len(rows[key]) && gap.Has(key); i++ {
			v := &rows[key][i]
			if needed, err := onlyInShard(ctx, g, b, key, v); err != nil {
				return err
			} else if needed {
				return &Irreplaceable{object, fmt.Sprintf("the version %s of %q", b.VersionID(key, v), key)}
			}
		}
	}
	return nil
}

// onlyInShard reports whether v is not in its head, and shows no sign of having been removed.
func onlyInShard(ctx context.Context, g *gateway.Gateway, b *meta.Bucket, key string, v *meta.Version) (bool, error) {
	head, err := olh.Of(g.Store, b.ID, key).Read(ctx, v.Counter)
	if errors.Is(err, codec.ErrCorrupt) {
		head = &olh.State{}
	} else if err != nil {
		return false, err
	}
	for _, known := range []*meta.Version{head.Target.Latest, head.Target.Null, head.Linked} {
		if known != nil && known.Counter == v.Counter {
			return false, nil
		}
	}
	if v.Marker {
		return head.History.Counter < v.Counter, nil // a head that has come further has seen it go
	}
	inst, err := g.Instances.Stat(ctx, v.Instance)
	switch {
	case errors.Is(err, rados.ErrNotFound):
		return false, nil
	case errors.Is(err, codec.ErrCorrupt):
		return true, nil
	}
	return err == nil && !inst.Deleted, err
}
