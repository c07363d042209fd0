package index

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// First is the shard that owns a bucket's lowest keys, for as long as it lives.
const First journal.ShardID = 1

// The errors of a commit that did not happen.
var (
	// ErrFenced says that the shard's epoch has risen, so the commit's mark may be gone.
	ErrFenced = fmt.Errorf("%w: the commit was fenced", meta.ErrBusy)
	// ErrJournalFull says that the key has to be rolled forward and trimmed first.
	ErrJournalFull = fmt.Errorf("%w: the key's journal is full", meta.ErrBusy)
	// ErrSealed says that the bucket is being deleted, or has been.
	ErrSealed = errors.New("the shard is sealed")
)

var (
	// ErrBusy is the class of all errors after which a later attempt may succeed.
	ErrBusy = meta.ErrBusy
	// ErrDamaged is the class of all errors about damaged or missing stored data, and about
	// broken invariants. Package olh's errors are of it too.
	ErrDamaged = codec.ErrCorrupt
	// ErrMissing says that a shard of the chain is not there: the bucket has been
	// deleted, or else it is damaged.
	ErrMissing = fmt.Errorf("%w: an index shard is missing", codec.ErrCorrupt)
	// ErrExpired says that the log no longer reaches back as far as was asked.
	ErrExpired = errors.New("that part of the log is past the bucket's retention")
	// ErrNoCut says that a shard cannot be split as asked.
	ErrNoCut = errors.New("cannot split there")
)

// Index is one process's access to the shards of all buckets in a store. It is safe for
// concurrent use, also beside other processes. Only this package implements it, so it
// may gain methods.
type Index interface {
	// Create makes the index of a new bucket.
	Create(ctx context.Context, bucket journal.BucketID) error

	// Epoch returns the epoch of the shard that owns key, as this process last saw it.
	Epoch(ctx context.Context, bucket journal.BucketID, key string) (Epoch, error)
	// Commit makes a change with one write to the shard that owns its key. It returns the
	// state to roll the head forward to, or nil if no version changed. Any error but
	// rados.ErrUnknown means that the change did not happen.
	Commit(ctx context.Context, bucket journal.BucketID, c *Commit) (*State, error)
	// Trim drops the effects in state from the key's journal, once they have been applied.
	// It returns at once. The shard's next write carries it, if that comes soon.
	Trim(bucket journal.BucketID, key string, state *State)
	// Fence raises the epoch of the shard that owns key.
	Fence(ctx context.Context, bucket journal.BucketID, key string) error

	// Read returns a key's state, with the version that ref names.
	Read(ctx context.Context, bucket journal.BucketID, key string, ref journal.Ref) (*State, error)
	// List yields the latest version of each key with a prefix, in the order of the keys,
	// and leaves out those whose latest is a delete marker. An error ends it.
	List(ctx context.Context, bucket journal.BucketID, prefix string) iter.Seq2[Object, error]
	// Entries returns the next few entries of a shard's log; none if there are no more.
	Entries(ctx context.Context, bucket journal.BucketID, after journal.LSN) ([]journal.Entry, error)

	// Split makes a new shard begin at a key; with "", in the middle of the largest
	// shard. It returns that key. Shards also split by themselves.
	Split(ctx context.Context, bucket journal.BucketID, at string) (string, error)
	// Drain waits until trims and other background work are done.
	Drain(ctx context.Context) error

	now() meta.Time
}

// Option configures an Index. Make one with the functions of this package.
type Option func(*shard.Options)

// WithLogger reports background work that has failed, and will be tried again.
func WithLogger(log zerolog.Logger) Option { return func(o *shard.Options) { o.Log = log } }

// New returns an Index on store. It reads and writes nothing yet.
func New(store rados.Store, options ...Option) Index {
	opts := shard.Options{Runtime: rt.System()}
	for _, option := range options {
		option(&opts)
	}
	if opts.Tasks == nil {
		opts.Tasks = rt.NewTasks(opts.Runtime)
	}
	return newIndex(store, opts)
}

// Epoch is a shard's epoch as one process saw it.
type Epoch struct {
	Number uint64
	// Order numbers the epochs of all shards in the order that the process saw them. A
	// writer uses it to tell whether it has checked its lease since.
	Order uint64
}

// Commit is a change of one key.
type Commit struct {
	Key string
	// Epoch is what Index.Epoch returned before the mark was set. It is required if the commit
	// changes versions, or refers to bytes that GC might take for orphans. If it is nil, no
	// fence can stop the commit.
	Epoch *Epoch
	// Tag is that of the mark, which a commit needs in order to change versions.
	Tag string
	// Decide makes the change, or refuses it with an error and changes nothing. It runs
	// again if another process writes to the shard first.
	Decide func(Key) error

	// Ready, if set, holds back Decide and the write until it has happened, but not the
	// read of the shard. So that read can run beside the write of the mark.
	Ready interface {
		Wait()
		WaitFor(time.Duration) bool
	}
	// Refs and Uploads name what Decide will ask for, so that one read gets it all.
	Refs    []journal.Ref
	Uploads []string
	// Frees says that the change gives space back, so that a full cluster takes it.
	Frees bool
}

// Key is a key as a commit finds it, and the means to change it. It is valid during
// [Commit.Decide] only. Only this package implements it, so it may gain methods.
type Key interface {
	// Latest returns the latest version or delete marker, or nil.
	Latest() *journal.Version
	// Versions returns how many versions and delete markers the key has.
	Versions() int64
	// Find returns the version that ref names, or nil.
	Find(ref journal.Ref) *journal.Version
	// Add makes v the latest version, and returns it with its counter. A null version replaces
	// the previous null version. The argument who names the user in the log.
	Add(v journal.Version, who string) *journal.Version
	// Remove takes away for good a version that Find or Latest has returned.
	Remove(v *journal.Version, who string)

	save()
}

// State is a key as its shard had it at one write.
type State struct {
	Shard journal.ShardID
	Seq   uint64
	// Target and Journal are what a roll-forward needs.
	Target  olh.Target
	Journal journal.Journal

	Last     journal.Number   // of the key's last change; zero if the shard has no memory of it
	Versions int64            // delete markers too
	NullAt   uint64           // the counter of the last null version
	Found    *journal.Version // the version that Read was asked for, or nil
}

// Object is a key with its latest version.
type Object struct {
	Key     string
	Version *journal.Version
}
