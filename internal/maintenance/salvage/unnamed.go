package salvage

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// saveUnnamed saves the instances that belong to none of a bucket's versions, and the blobs
// that no instance lists. What a commit has removed is left to GC.
func (s *salvager) saveUnnamed(ctx context.Context, r *foundBucket, versions catalog) error {
	named := map[meta.InstanceID]bool{}
	for _, all := range versions {
		for _, v := range all {
			named[v.Instance] = true
		}
	}
	for _, id := range r.instances {
		inst, err := s.g.Instances.Stat(ctx, id)
		if err == nil && (!named[id] || !inst.Version.Tails.IsZero()) {
			err = s.placeInstance(ctx, r, inst, named[id])
		}
		if err != nil && !errors.Is(err, rados.ErrNotFound) { // a roll-forward may have removed it
			return err
		}
	}
	if err := s.forgetKnownBlobs(ctx, r); err != nil {
		return err
	}
	for _, id := range slices.SortedFunc(maps.Keys(r.blobs), compareIDs) {
		inst, err := s.wrapBlob(ctx, id, r.blobs[id])
		if err := s.save(ctx, r, r.blobs[id].key, names.Tail(id, 0), inst, err); err != nil {
			return err
		}
	}
	return nil
}

func compareIDs(a, b meta.InstanceID) int {
	return cmp.Or(cmp.Compare(a.Writer, b.Writer), cmp.Compare(a.Number, b.Number))
}

// placeInstance takes an instance's blobs off the list of unnamed ones. It then saves the
// instance, unless a version names it or a commit has removed it.
func (s *salvager) placeInstance(ctx context.Context, r *foundBucket, stat *blob.Instance, named bool) error {
	id, key := stat.Version.Instance, stat.Owner.Key
	inst, damage := s.g.Instances.Read(ctx, id)
	if damage == nil {
		for _, blob := range inst.Blobs() {
			delete(r.blobs, blob.ID)
		}
	} else if !errors.Is(damage, codec.ErrCorrupt) {
		return damage
	}
	if named || stat.Deleted {
		return nil
	}
	state, err := s.g.Index.Read(ctx, r.id, key, meta.Ref{})
	if err != nil && !errors.Is(err, codec.ErrCorrupt) {
		return err
	}
	givenUp := func(e journal.Effect) bool { return slices.Contains(e.Remove, id) || slices.Contains(e.Hide, id) }
	if err == nil && slices.ContainsFunc(state.Journal.Effects, givenUp) {
		return nil
	}
	return s.save(ctx, r, key, names.Instance(id), inst, damage)
}

// forgetKnownBlobs takes two kinds of blob off the list of unnamed ones: garbage, and the parts
// of uploads that stay open.
func (s *salvager) forgetKnownBlobs(ctx context.Context, r *foundBucket) error {
	garbage := shard.Discarded.Open(ctx, s.g.Index, r.id, "", 0)
	for _, g := range garbage.All() {
		for _, blob := range g.Blobs {
			delete(r.blobs, blob.ID)
		}
	}
	if err := garbage.Err(); err != nil && !errors.Is(err, codec.ErrCorrupt) {
		return err
	}
	if r.broken != "" || !r.active() {
		return nil
	}
	parts := shard.Parts.Open(ctx, s.g.Index, r.id, "", 0)
	for _, part := range parts.All() {
		delete(r.blobs, part.Blob.ID)
	}
	return parts.Err()
}

// wrapBlob returns an instance through which a blob can be read.
func (s *salvager) wrapBlob(ctx context.Context, id meta.InstanceID, b *foundBlob) (*blob.Instance, error) {
	var sizes [2]int
	for i, chunk := range []int{0, b.chunks - 1} {
		object := names.Tail(id, chunk)
		res, err := s.g.Store.Read(ctx, object, &rados.ReadOp{Length: rados.MaxObject})
		if errors.Is(err, rados.ErrNotFound) || err == nil && len(res.Data) == 0 {
			return nil, scrub.Corrupt("%s is missing", object)
		} else if err != nil {
			return nil, err
		}
		sizes[i] = len(res.Data)
	}
	whole := meta.Blob{ID: id, Size: int64(b.chunks-1)*int64(sizes[0]) + int64(sizes[1]), Chunk: sizes[0]}
	return &blob.Instance{Meta: blob.Meta{Version: meta.Version{Size: whole.Size}}, PartList: []meta.Part{{Blob: whole}}}, nil
}

// save copies unnamed bytes to the lost-and-found bucket. err is the result of opening them. If
// that or the copying shows damage, it reports them as lost.
func (s *salvager) save(ctx context.Context, r *foundBucket, key, object string, inst *blob.Instance, err error) error {
	f := Finding{Kind: Unnamed, Bucket: r.fallbackName(), Key: key, Object: object}
	if r.record != nil {
		f.Bucket = cmp.Or(r.record.Name, f.Bucket)
	}
	var place string
	if err == nil {
		place, err = s.bin.Keep(ctx, f.Bucket, key, object, inst)
	}
	switch {
	case errors.Is(err, codec.ErrCorrupt):
		f.Kind, f.Detail = Lost, "bytes that no version names: "+scrub.Detail(err)
	case err != nil:
		return err
	default:
		f.Detail = "no version names these bytes; they are now " + place
	}
	return s.found(f)
}

// dropUnowned removes the objects that have lost their metadata. Their checksum was part of it,
// so they cannot be verified, and GC would keep them for ever.
func (s *salvager) dropUnowned(ctx context.Context) error {
	objects := slices.Sorted(maps.Keys(s.unowned))
	for _, object := range objects {
		if err := s.found(Finding{Kind: Lost, Object: object, Detail: "its metadata is lost, which named its bucket and key"}); err != nil {
			return err
		}
	}
	return s.remove(ctx, objects)
}
