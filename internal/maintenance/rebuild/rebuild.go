// Package rebuild makes up for lost parts of the index in a store of format 2: the list of
// buckets from the buckets' objects, and shards from the heads of their keys. fsck runs it
// before its checks. Start reading at Run.
//
// It works beside gateways, which go on serving everything but the keys of the lost shards. A
// run that is cut off leaves those keys unavailable, never missing, and the next run finishes.
//
// It holds the ids of all buckets and shards in memory, and of the keys only a page of heads.
package rebuild

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/gateway/lostfound"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// NeedsFormat2 is what to tell of a loss in a store of format 1.
const NeedsFormat2 = "format 1 has no copy of it. A rebuild needs format 2, which varve upgrade gives a store while it is sound"

const author = "varve:fsck"

// Options configures a run.
type Options struct {
	// Only the Scope's Pace and Width are used.
	walk.Scope
	// Apply is false for a run that only reports.
	Apply bool
	// Found is called for each finding. An error ends the run.
	Found func(Finding) error
}

// Kind says what a finding is about.
type Kind uint8

// The kinds.
const (
	Record Kind = iota + 1 // the list, or a bucket's object
	Index
	Layout
	// Lost is something that the repair could not recover.
	Lost
)

// Finding is something that is missing. Names that are not known are empty.
type Finding struct {
	Kind                   Kind
	Bucket                 meta.BucketID
	BucketName             string
	Key, VersionID, Object string
	Detail                 string
	// Repairable says that a run with Apply has made up for it, and that another would.
	Repairable bool
}

// Result says what is still missing after a run.
type Result struct {
	List    bool
	Indexes map[meta.BucketID]bool
}

type rebuilder struct {
	*gateway.Gateway
	Options
	shards shard.Rebuilder
	result Result
	// A backup may have to copy its source's lost-and-found, so replicas have a bin of another name.
	bin, replicaBin lostfound.Bin

	objects []meta.BucketID                     // the buckets that have an object
	stored  map[meta.BucketID][]journal.ShardID // has an entry for each bucket with a shard or a head
	pages   map[meta.BucketID][]uint64
	damaged map[meta.BucketID]*damagedBucket
	order   []*damagedBucket
}

// Run finds what is lost, and rebuilds it if the options say so.
func Run(ctx context.Context, g *gateway.Gateway, opts Options) (Result, error) {
	r := &rebuilder{
		Gateway: g, Options: opts, shards: g.Index.Rebuilder(), bin: lostfound.Bin{Gateway: g, Who: author},
		replicaBin: lostfound.Bin{Gateway: g, Who: author, Name: "lost-in-replica"},
		result:     Result{Indexes: map[meta.BucketID]bool{}}, damaged: map[meta.BucketID]*damagedBucket{},
	}
	err := r.run(ctx)
	return r.result, err
}

func (r *rebuilder) run(ctx context.Context) error {
	if err := r.takeStock(ctx); err != nil {
		return err
	}
	if err := r.list(ctx); err != nil || r.result.List {
		return err
	}
	records, _, err := r.Namespace.Sound(ctx) // fsck reports damaged rows
	if err != nil {
		return err
	}
	adopted, err := r.adoptStrays(ctx, records)
	if err != nil {
		return err
	}
	records = append(records, adopted...)
	for _, record := range records {
		if record.Format < 2 || record.State != buckets.Active && record.State != buckets.Deleting {
			continue
		}
		if err := r.unlessDeleted(ctx, record.ID, r.bucket(ctx, record)); err != nil {
			return fmt.Errorf("bucket %s: %w", record.Name, err)
		}
	}
	return r.fillGaps(ctx)
}

func (r *rebuilder) bucket(ctx context.Context, record *buckets.Record) error {
	if err := r.Step(ctx, 0); err != nil {
		return err
	}
	if err := r.record(ctx, record); err != nil {
		return err
	}
	if err := r.retired(ctx, &record.Bucket); err != nil {
		return err
	}
	return r.openGaps(ctx, &record.Bucket)
}

// unlessDeleted drops an error that comes from the bucket's deletion.
func (r *rebuilder) unlessDeleted(ctx context.Context, bucket meta.BucketID, err error) error {
	if errors.Is(err, codec.ErrCorrupt) || errors.Is(err, meta.ErrNoSuchBucket) || errors.Is(err, rados.ErrNotFound) {
		if gone, failure := r.Namespace.Gone(ctx, bucket); gone || failure != nil {
			return failure
		}
	}
	return err
}

func (r *rebuilder) found(b *meta.Bucket, f Finding) error {
	f.Bucket, f.BucketName = b.ID, b.Name
	return r.Found(f)
}

// listed is an object that a listing of the store has found.
type listed struct {
	names.Object
	name string
}

// eachPage lists the store, and visits the objects for which wanted is true.
func (r *rebuilder) eachPage(ctx context.Context, wanted func(names.Object) bool, visit func([]listed) error) error {
	for cursor, more := "", true; more; more = cursor != "" {
		if err := r.Step(ctx, 0); err != nil {
			return err
		}
		objects, next, err := r.Store.List(ctx, cursor, rados.MaxScan)
		if err != nil {
			return err
		}
		var page []listed
		for _, name := range objects {
			if o := names.Parse(name); wanted(o) {
				page = append(page, listed{o, name})
			}
		}
		if err := visit(page); err != nil {
			return err
		}
		cursor = next
	}
	return nil
}

func (r *rebuilder) takeStock(ctx context.Context) error {
	r.objects, r.stored, r.pages = nil, map[meta.BucketID][]journal.ShardID{}, map[meta.BucketID][]uint64{}
	wanted := func(o names.Object) bool { return o.Bucket != 0 && o.Kind != names.KindSegment }
	return r.eachPage(ctx, wanted, func(page []listed) error {
		for _, o := range page {
			switch _, known := r.stored[o.Bucket]; {
			case o.Kind == names.KindBucket:
				r.objects = append(r.objects, o.Bucket)
			case o.Kind == names.KindShard:
				r.stored[o.Bucket] = append(r.stored[o.Bucket], journal.ShardID(o.Shard))
			case o.Kind == names.KindLayout:
				r.pages[o.Bucket] = append(r.pages[o.Bucket], o.Page)
			case !known:
				r.stored[o.Bucket] = nil
			}
		}
		return nil
	})
}
