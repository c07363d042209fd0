// Package shard is what Varve's own packages know about index shards beyond the promised
// API of package index: the stored header and log segments, and the operations for uploads, replicas,
// listings and maintenance. It is kept apart so that it can change with the format.
//
// Package index implements its interfaces, and documents each method.
package shard

import (
	"context"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/journal"
)

// Index is the rest of what an index.Index can do.
type Index interface {
	Buckets
	Reader
	Logs
	Upkeep
	Checks
	Repairs
	Stats() Stats
}

// Buckets carries a bucket's life to its shards.
type Buckets interface {
	CreateWithRules(ctx context.Context, bucket meta.BucketID, rules meta.Rules) error
	Propagate(ctx context.Context, bucket meta.BucketID, rules meta.Rules) error
	RemainingShards(ctx context.Context, bucket meta.BucketID) ([]*Header, error)
	Destroy(ctx context.Context, bucket meta.BucketID, chain []*Header) error
}

// Reader reads headers and rows.
type Reader interface {
	Header(ctx context.Context, bucket meta.BucketID, id journal.ShardID) (*Header, error)
	Walk(ctx context.Context, bucket meta.BucketID, visit func(*Header) error) error
	Shards(ctx context.Context, bucket meta.BucketID) ([]*Header, error)
	Survey(ctx context.Context, bucket meta.BucketID) ([]*Header, error)
	Idle(ctx context.Context, bucket meta.BucketID, shards int) (map[journal.ShardID]*Header, error)
	Oversized(h *Header) bool

	Rows(ctx context.Context, bucket meta.BucketID, sel Selection) Rows
	Parts(ctx context.Context, bucket meta.BucketID, key, id string, after, limit int) (*meta.Upload, []meta.Part, bool, error)
	Receipt(ctx context.Context, bucket meta.BucketID, key string, token []byte) (*Receipt, error)
}

// Logs reads the shards' logs.
type Logs interface {
	Logs(ctx context.Context, bucket meta.BucketID) ([]*Header, error)
	Log(ctx context.Context, bucket meta.BucketID, after journal.LSN) (*Header, []journal.Entry, error)
	Seek(ctx context.Context, bucket meta.BucketID, id journal.ShardID, since meta.Time) (journal.LSN, error)
	Lost(ctx context.Context, bucket meta.BucketID, p LogPoint) (bool, error)
}

// Upkeep is for GC.
type Upkeep interface {
	Maintain(ctx context.Context, bucket meta.BucketID, retention, patience time.Duration) (expired int, err error)
	Expiring(ctx context.Context, bucket meta.BucketID, retention time.Duration) (int, error)
	Abort(ctx context.Context, bucket meta.BucketID, key, id string) error
	Collected(ctx context.Context, bucket meta.BucketID, key string, g *Garbage) error
	Orphaned(ctx context.Context, o names.Object) (bool, error)
	Vacant(ctx context.Context, o names.Object) (bool, error)
}

// Checks looks for damage, for fsck and before GC removes anything.
type Checks interface {
	Recount(ctx context.Context, bucket meta.BucketID, id journal.ShardID) (*Header, Counts, error)
	Census(ctx context.Context, bucket meta.BucketID, key string) (*Census, error)
	VersionsAtOnce(ctx context.Context, bucket meta.BucketID, key string) (found []meta.Version, counted int64, err error)
	Sharers(ctx context.Context, bucket meta.BucketID, key string) (map[string]int64, error)
	Salvage(ctx context.Context, object string) (map[string][]meta.Version, error)

	LayoutPages(ctx context.Context, bucket meta.BucketID) ([]uint64, error)
	Unlisted(ctx context.Context, bucket meta.BucketID, h *Header) (bool, error)
	FalseSummaries(ctx context.Context, bucket meta.BucketID) ([]FalseSummary, error)
	DropSummary(ctx context.Context, s FalseSummary) error
}

// Repairs makes up for lost objects, for fsck.
type Repairs interface {
	Rebuilder() Rebuilder
	Discard(ctx context.Context, bucket meta.BucketID, h *Header) error
	LacksMergedLog(ctx context.Context, bucket meta.BucketID, retention time.Duration) (bool, error)
	DropLostLog(ctx context.Context, bucket meta.BucketID) (until meta.Time, err error)
	Unretired(ctx context.Context, bucket meta.BucketID, h *Header) (bool, error)
	ListRetired(ctx context.Context, bucket meta.BucketID, id journal.ShardID) error
}

// FalseSummary is a summary that differs from its shard, or that the shard would
// not withdraw.
type FalseSummary struct {
	Object    string // a page of the layout
	Low, High string
}

// Key is the rest of what an index.Key can do.
type Key interface {
	Rules() meta.Rules
	Now() meta.Time
	Counter() uint64
	Full() bool

	Update(v meta.Version, attrs meta.Attrs, who string) *meta.Version
	Amend(v *meta.Version)
	Share(v *meta.Version)

	Receipt(token []byte) *Receipt
	Remember(token []byte, v *meta.Version, source string)

	Upload(id string) *meta.Upload
	Open(upload *meta.Upload)
	PutPart(upload *meta.Upload, part *meta.Part)
	Close(id string, used []meta.Part)

	Replay(r journal.Record)
	Import(v meta.Version, last uint64)
	Relink(v, bytes *meta.Version)
	Relist(refs []meta.Ref) (rest []meta.Ref)
}
