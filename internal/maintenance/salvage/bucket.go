package salvage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// catalog is a bucket's versions and markers, by key.
type catalog map[string][]meta.Version

// bucket keeps one bucket if its index is sound, and otherwise rebuilds it.
func (s *salvager) bucket(ctx context.Context, r *foundBucket) error {
	heads, err := s.readHeads(ctx, r)
	if err != nil {
		return err
	}
	if r.active() && r.broken == "" {
		r.broken, err = s.behindHeads(ctx, r, heads)
		if err != nil {
			return err
		}
	}
	if r.active() && r.broken == "" {
		return s.keep(ctx, r, heads)
	}
	versions, err := s.gather(ctx, r, heads)
	if err != nil {
		return err
	}
	if !r.active() && len(versions) == 0 { // it has been deleted, or was never finished
		return s.saveUnnamed(ctx, r, versions)
	}
	return s.rebuild(ctx, r, versions)
}

// readHeads returns the bucket's heads that name a version. It skips damaged ones, which fsck
// rewrites later.
func (s *salvager) readHeads(ctx context.Context, r *foundBucket) (heads []*olh.State, err error) {
	for _, object := range r.heads {
		head, err := olh.Named(s.g.Store, object).Read(ctx, 0)
		if errors.Is(err, codec.ErrCorrupt) {
			continue
		} else if err != nil {
			return nil, err
		}
		if head.Target.Latest == nil || names.Head(r.id, head.Key) != object {
			continue
		}
		if blob.FromCopy(head.Copy, head.Target.Latest) != nil {
			head.Copy = nil // Copy stays set only if it is damaged, which tells keep to reset the head
		}
		heads = append(heads, head)
	}
	return heads, nil
}

// behindHeads checks whether the index has lost its last commits, which only the heads can
// show, since such an index is consistent in itself. It returns the reason for rebuilding the
// bucket, or "".
func (s *salvager) behindHeads(ctx context.Context, r *foundBucket, heads []*olh.State) (string, error) {
	for _, head := range heads {
		state, err := s.g.Index.Read(ctx, r.id, head.Key, meta.Ref{})
		if errors.Is(err, codec.ErrCorrupt) {
			return "its index is damaged", nil
		} else if err != nil {
			return "", err
		}
		if len(head.Marks) == 0 && head.Target.Latest.Counter > state.Last.Counter {
			return "its index lacks versions that were committed", nil
		}
	}
	return "", nil
}

// keep verifies the versions of a bucket whose index is sound.
func (s *salvager) keep(ctx context.Context, r *foundBucket, heads []*olh.State) error {
	b, versions := &r.record.Bucket, catalog{}
	cursor := shard.Versions.Open(ctx, s.g.Index, r.id, "", 0)
	for key, v := range cursor.All() {
		versions[key] = append(versions[key], *v)
	}
	if err := cursor.Err(); err != nil {
		return err
	}
	if err := s.verify(ctx, r, b, versions, nil); err != nil {
		return err
	}
	for _, head := range heads {
		if head.Copy == nil {
			continue
		}
		if err := s.g.ResetHead(ctx, b, head.Key, nil); err != nil {
			return err
		}
	}
	return s.saveUnnamed(ctx, r, versions)
}

// gather returns the versions that any row or head of a bucket names, newest first.
func (s *salvager) gather(ctx context.Context, r *foundBucket, heads []*olh.State) (catalog, error) {
	versions := catalog{}
	for _, object := range r.shards {
		rows, err := s.g.Index.Salvage(ctx, object)
		if err != nil {
			return nil, err
		}
		for key, found := range rows {
			versions[key] = append(versions[key], found...)
		}
	}
	for _, head := range heads {
		// If the head has a mark, its version may have been removed since. Trust it only if the
		// instance still exists.
		if len(head.Marks) > 0 && s.owners[head.Target.Latest.Instance] != r.id {
			continue
		}
		versions[head.Key] = append(versions[head.Key], *head.Target.Latest)
		if head.Target.Null != nil {
			versions[head.Key] = append(versions[head.Key], *head.Target.Null)
		}
	}
	for key, all := range versions {
		slices.SortStableFunc(all, func(a, b meta.Version) int { return cmp.Compare(b.Counter, a.Counter) })
		all = slices.CompactFunc(all, func(a, b meta.Version) bool { return a.Counter == b.Counter })
		nulls := 0 // a key has one null version at most, so keep only the newest
		versions[key] = slices.DeleteFunc(all, func(v meta.Version) bool {
			if v.Null {
				nulls++
			}
			return v.Null && nulls > 1
		})
	}
	return versions, nil
}

// rebuild copies the sound versions to a new bucket, as replication would, and removes the old
// bucket's objects.
func (s *salvager) rebuild(ctx context.Context, r *foundBucket, versions catalog) error {
	b, detail, err := s.replace(ctx, r, versions)
	if err != nil {
		return err
	}
	if err := s.found(Finding{Kind: Rebuilt, Bucket: b.Name, Detail: detail}); err != nil {
		return err
	}
	err = s.verify(ctx, r, b, versions, func(key string, v meta.Version, inst *blob.Instance) error {
		var original *gateway.Original
		if inst != nil {
			original = &gateway.Original{Instance: inst, From: s.g.Instances}
		}
		return s.g.Import(ctx, b, key, v, original, versions[key][0].Counter)
	})
	if err == nil && (r.record == nil || !r.record.Replica) {
		err = s.g.Promote(ctx, b)
	}
	if err == nil {
		err = s.saveUnnamed(ctx, r, versions)
	}
	if err != nil {
		return err
	}
	return s.remove(ctx, r.objects)
}

// replace creates the empty replica that takes a bucket's place. The detail tells the operator
// what the rebuild loses.
func (s *salvager) replace(ctx context.Context, r *foundBucket, versions catalog) (b *meta.Bucket, detail string, err error) {
	like := meta.Bucket{Created: s.g.Now(), Salt: s.g.Runtime.Random(), Rules: meta.Rules{Name: r.fallbackName()}}
	detail = "its record is lost, and with that its name, owner, settings, version ids, history and open uploads"
	if r.record != nil {
		if err := s.g.Namespace.Erase(ctx, r.record); err != nil {
			return nil, "", err
		}
		like = r.record.Bucket
		like.Name = cmp.Or(like.Name, r.fallbackName())
		detail = cmp.Or(r.broken, "its record is out of date") + "; it has lost its history and open uploads, and may lack versions that nothing names any more"
	}
	for _, all := range versions {
		if like.Versioning == meta.Unversioned && slices.ContainsFunc(all, func(v meta.Version) bool { return !v.Null }) {
			like.Versioning = meta.Enabled
		}
		for _, v := range all { // A bucket cannot be viewed as it was before its creation.
			like.Created = min(like.Created, cmp.Or(v.Created, like.Created))
		}
	}
	b, err = s.g.CreateReplica(ctx, &like)
	if errors.Is(err, meta.ErrBucketExists) {
		like.Name = r.fallbackName()
		b, err = s.g.CreateReplica(ctx, &like)
	}
	return b, detail, err
}

func (r *foundBucket) fallbackName() string { return fmt.Sprintf("salvaged-%x", uint64(r.id)) }

// verify reads each version back, reports those that are lost, and calls use, if it is set,
// with the others. For a delete marker, the instance is nil.
func (s *salvager) verify(
	ctx context.Context, r *foundBucket, b *meta.Bucket, versions catalog, use func(string, meta.Version, *blob.Instance) error,
) error {
	var entries []gateway.Entry
	for _, key := range slices.Sorted(maps.Keys(versions)) {
		for i, v := range versions[key] {
			entries = append(entries, gateway.Entry{Key: key, VersionID: b.VersionID(key, &v), IsLatest: i == 0, Version: v})
		}
	}
	type verdict struct{ damage error }
	check := func(e *gateway.Entry) (verdict, error) {
		inst, err := s.readBack(ctx, r, e)
		if errors.Is(err, codec.ErrCorrupt) {
			return verdict{err}, nil
		} else if err != nil || use == nil {
			return verdict{}, err
		}
		return verdict{}, use(e.Key, e.Version, inst)
	}
	note := func(e *gateway.Entry, v verdict) error {
		if v.damage == nil {
			if !e.Marker {
				s.report.Versions, s.report.Bytes = s.report.Versions+1, s.report.Bytes+e.Size
			}
			return nil
		}
		delete(s.unowned, names.Instance(e.Instance))
		outcome := "it is still listed"
		if use != nil {
			outcome = "it was left out"
			r.objects = append(r.objects, names.Instance(e.Instance))
		}
		if use != nil && e.IsLatest && len(versions[e.Key]) > 1 {
			outcome += ", so an older version may now be current"
		}
		return s.found(Finding{Kind: Lost, Bucket: b.Name, Key: e.Key, VersionID: e.VersionID, Detail: scrub.Detail(v.damage) + "; " + outcome})
	}
	for batch := range slices.Chunk(entries, s.Batch()) {
		if err := walk.Each(s.g.Runtime, &s.Scope, batch, check, note); err != nil {
			return err
		}
	}
	return nil
}

// readBack returns a version's instance, once all its bytes have been verified.
func (s *salvager) readBack(ctx context.Context, r *foundBucket, e *gateway.Entry) (*blob.Instance, error) {
	if e.Marker {
		return nil, nil
	}
	object := names.Instance(e.Instance)
	inst, err := s.g.Instances.Read(ctx, e.Instance)
	switch {
	case errors.Is(err, rados.ErrNotFound):
		return nil, scrub.Corrupt("%s is missing", object)
	case err != nil:
		return nil, err
	case inst.Deleted:
		return nil, scrub.Corrupt("%s is marked as deleted", object)
	case inst.Owner != blob.Owner{Bucket: r.id, Key: e.Key}, inst.Version.Size != e.Size:
		return nil, scrub.Corrupt("%s is not what the index says it is", object)
	}
	_, err = scrub.Hash(ctx, s.g.Instances, inst, &s.Scope)
	return inst, err
}

// remove removes objects concurrently, so that the removals share their syncs to disk.
func (s *salvager) remove(ctx context.Context, objects []string) error {
	const width = 32
	return rt.Each(s.g.Runtime, len(objects), width, func(i int) error { return names.Remove(ctx, s.g.Store, objects[i]) })
}
