package salvage

import (
	"context"
	"errors"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// census sorts the objects of the copy by the bucket that they belong to.
type census struct {
	buckets map[meta.BucketID]*foundBucket
	owners  map[meta.InstanceID]meta.BucketID
	// unowned holds the instances and tails whose owner is unreadable, except those that a
	// version names.
	unowned map[string]bool
}

// foundBucket is what is left of one bucket.
type foundBucket struct {
	id     meta.BucketID
	record *buckets.Record // or nil
	broken string          // why its index cannot be kept, or ""

	shards, heads []string
	objects       []string // all its objects, including the shards and heads
	instances     []meta.InstanceID
	blobs         map[meta.InstanceID]*foundBlob
}

// foundBlob is the tails that were found under one id.
type foundBlob struct {
	key    string
	chunks int // one more than the highest
}

func (c *census) of(id meta.BucketID) *foundBucket {
	if c.buckets[id] == nil {
		c.buckets[id] = &foundBucket{id: id, blobs: map[meta.InstanceID]*foundBlob{}}
	}
	return c.buckets[id]
}

func takeCensus(ctx context.Context, g *gateway.Gateway, scope *walk.Scope) (*census, error) {
	c := &census{buckets: map[meta.BucketID]*foundBucket{}, owners: map[meta.InstanceID]meta.BucketID{}, unowned: map[string]bool{}}
	var holders []string
	for cursor, more := "", true; more; more = cursor != "" {
		objects, next, err := g.Store.List(ctx, cursor, rados.MaxScan)
		if err != nil {
			return nil, err
		}
		for _, object := range objects {
			if strings.HasPrefix(object, embedded.StrayRows) {
				holders = append(holders, object)
				continue
			}
			if err := c.add(ctx, g, object); err != nil {
				return nil, err
			}
		}
		cursor = next
	}
	for _, object := range holders {
		if err := c.placeRows(ctx, g, object); err != nil {
			return nil, err
		}
	}
	if err := c.readRecords(ctx, g); err != nil {
		return nil, err
	}
	return c, c.judgeIndexes(ctx, g, scope)
}

func (c *census) add(ctx context.Context, g *gateway.Gateway, object string) error {
	o := names.Parse(object)
	var err error
	switch o.Kind {
	case names.KindForeign, names.KindSingle:
		return nil
	case names.KindInstance:
		o.Bucket, err = c.addInstance(ctx, g, o.Instance)
	case names.KindTail:
		o.Bucket, err = c.addTail(ctx, g, o.Instance, o.Chunk)
	case names.KindShard:
		c.of(o.Bucket).shards = append(c.of(o.Bucket).shards, object)
	case names.KindHead:
		c.of(o.Bucket).heads = append(c.of(o.Bucket).heads, object)
	case names.KindBucket, names.KindLayout, names.KindSegment:
	}
	if errors.Is(err, codec.ErrCorrupt) {
		c.unowned[object] = true
		return nil
	} else if err != nil {
		return err
	}
	c.of(o.Bucket).objects = append(c.of(o.Bucket).objects, object)
	return nil
}

func (c *census) addInstance(ctx context.Context, g *gateway.Gateway, id meta.InstanceID) (meta.BucketID, error) {
	inst, err := g.Instances.Stat(ctx, id)
	if err != nil {
		return 0, err
	}
	r := c.of(inst.Owner.Bucket)
	r.instances, c.owners[id] = append(r.instances, id), r.id
	return r.id, nil
}

func (c *census) addTail(ctx context.Context, g *gateway.Gateway, id meta.InstanceID, chunk int) (meta.BucketID, error) {
	owner, err := g.Instances.TailOwner(ctx, id, chunk)
	if err != nil {
		return 0, err
	}
	r := c.of(owner.Bucket)
	if r.blobs[id] == nil {
		r.blobs[id] = &foundBlob{key: owner.Key}
	}
	r.blobs[id].chunks = max(r.blobs[id].chunks, chunk+1)
	return r.id, nil
}

// placeRows handles rows that have lost their object, which the copy has collected in holder.
// It tells from their contents whether they belonged to a shard, to the users or to the
// buckets. The rows of any other object are not needed, and are dropped.
func (c *census) placeRows(ctx context.Context, g *gateway.Gateway, holder string) error {
	versions, err := g.Index.Salvage(ctx, holder)
	if err != nil {
		return err
	}
	for _, all := range versions {
		for _, v := range all {
			if bucket, ok := c.owners[v.Instance]; ok {
				r := c.of(bucket)
				r.shards, r.objects, r.broken = append(r.shards, holder), append(r.objects, holder), "a shard of its index is lost"
				return nil
			}
		}
	}
	rows, err := names.Rows(ctx, g.Store, holder, "")
	if err != nil {
		return err
	}
	switch {
	case slices.ContainsFunc(rows, func(row rados.Pair) bool { return buckets.RecordIn(row, nil) != nil }):
		err = adopt(ctx, g.Store, names.Buckets, rows)
	case slices.ContainsFunc(rows, holdsUser):
		err = adopt(ctx, g.Store, names.Users, rows)
	}
	if err != nil {
		return err
	}
	return names.Remove(ctx, g.Store, holder)
}

func holdsUser(row rados.Pair) bool {
	user, err := codec.Decode[users.User](row.Value)
	return err == nil && len(user.Keys) > 0 && user.Name != "" && row.Name[1:] == user.Name
}

// adopt writes rows to an object, unless that has rows of its own.
func adopt(ctx context.Context, store rados.Store, object string, rows []rados.Pair) error {
	own, err := names.Rows(ctx, store, object, "")
	if err != nil || len(own) > 0 {
		return err
	}
	return store.Write(ctx, object, &rados.WriteOp{SetRows: rows})
}

// readRecords takes each bucket's record from the newer of its two rows.
func (c *census) readRecords(ctx context.Context, g *gateway.Gateway) error {
	rows, err := names.Rows(ctx, g.Store, names.Buckets, "")
	if err != nil {
		return err
	}
	agreeing := map[meta.BucketID]int{}
	for _, row := range rows {
		record := buckets.RecordIn(row, rows)
		if record == nil {
			continue
		}
		r := c.of(record.ID)
		if r.record == nil || record.Revision > r.record.Revision {
			r.record, agreeing[r.id] = record, 0
		}
		if record.Revision == r.record.Revision {
			agreeing[r.id]++
		}
	}
	for id, r := range c.buckets {
		if r.record == nil { // fsck puts the copy back into the list
			r.record, _ = g.Namespace.Copy(ctx, id)
		} else if r.active() && agreeing[id] < 2 {
			r.broken = "its record is damaged"
		}
	}
	return nil
}

// active reports whether the bucket has its name, and may have versions.
func (r *foundBucket) active() bool {
	return r.record != nil && (r.record.State == buckets.Active || r.record.State == buckets.Deleting)
}

// judgeIndexes asks fsck which indexes are damaged.
func (c *census) judgeIndexes(ctx context.Context, g *gateway.Gateway, scope *walk.Scope) error {
	findings := map[string]string{}
	_, err := fsck.Run(ctx, g, fsck.Options{Scope: *scope, Found: func(f fsck.Finding) error {
		if f.Kind == fsck.Index && findings[f.Bucket] == "" {
			findings[f.Bucket] = "its index is damaged"
		}
		return nil
	}})
	for _, r := range c.buckets {
		if r.active() && r.broken == "" {
			r.broken = findings[r.record.Name]
		}
	}
	return err
}
