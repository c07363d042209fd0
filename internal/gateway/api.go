// Package gateway holds the operations of the object store.
//
// This file lists the signatures only; each moves to its own file with its body.
// Errors are meta.Err*, *meta.MarkerError, codec.ErrCorrupt and rados.Err{NoSpace,Unavailable,Unknown}.
// An error from a Body or a Check comes back wrapped or as it is. Keys and bucket names are validated here.
package gateway

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/meta"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

var errPending = errors.ErrUnsupported

// Options configures a Gateway. The zero value is right for production.
type Options struct {
	Runtime rt.Runtime
	Log     zerolog.Logger
}

// Gateway is one stateless gateway.
type Gateway struct{}

// Open checks or sets the store's format number. The caller closes the store after the gateway.
func Open(ctx context.Context, store rados.Store, opts Options) (*Gateway, error) {
	return nil, errPending
}

// Close drains background work until ctx ends.
func (g *Gateway) Close(ctx context.Context) error { return errPending }

// Drain waits until roll-forwards and trims are done.
func (g *Gateway) Drain(ctx context.Context) error { return errPending }

// Ping reads from the store.
func (g *Gateway) Ping(ctx context.Context) error { return errPending }

// Stats is what a gateway has done since it was opened.
type Stats struct {
	Commits, Changes, Conflicts, Splits, Merges uint64
	BatchSizes                                  [11]uint64 // commits of at most 1, 2, 4, ... 1024 changes, not cumulative
	PendingRollForwards                         int
}

// Stats returns the gateway's counters.
func (g *Gateway) Stats() Stats { return Stats{} }

// Bucket looks a bucket up, in a cache of at most a second. A miss is never cached, and this gateway's own changes show at once.
func (g *Gateway) Bucket(ctx context.Context, name string) (*meta.Bucket, error) {
	return nil, errPending
}

// FreshBucket bypasses the cache: for requests that read or change configuration.
func (g *Gateway) FreshBucket(ctx context.Context, name string) (*meta.Bucket, error) {
	return nil, errPending
}

// Buckets lists all buckets by name.
func (g *Gateway) Buckets(ctx context.Context) ([]*meta.Bucket, error) { return nil, errPending }

// CreateBucket makes a bucket; settings.Lock.Enabled enables versioning. A name released within the last second makes it wait a second.
func (g *Gateway) CreateBucket(ctx context.Context, name string, settings meta.Settings) (*meta.Bucket, error) {
	return nil, errPending
}

// DeleteBucket deletes a bucket without versions or markers. Incomplete uploads go with it.
func (g *Gateway) DeleteBucket(ctx context.Context, b *meta.Bucket) error { return errPending }

// RenameBucket renames.
func (g *Gateway) RenameBucket(ctx context.Context, b *meta.Bucket, name string) error {
	return errPending
}

// SetVersioning fails with ErrBucketState when suspending a bucket with object lock.
func (g *Gateway) SetVersioning(ctx context.Context, b *meta.Bucket, state meta.Versioning) error {
	return errPending
}

// Configure edits settings atomically; edit may run again. Enabling object lock without versioning is ErrBucketState.
func (g *Gateway) Configure(ctx context.Context, b *meta.Bucket, edit func(*meta.Settings) error) error {
	return errPending
}

// Counts is what a shard or a bucket holds.
type Counts struct {
	Rows, Objects, Bytes, Noncurrent, NoncurrentBytes, Markers, Uploads, UploadBytes int64 // Objects and Bytes are the current ones
}

// ShardInfo describes a shard.
type ShardInfo struct {
	ID        uint64
	Low, High string // High is "" for the last
	Counts
	Oversized bool // one key's history has outgrown the limit, so it cannot split
}

// BucketInfo describes a bucket's index.
type BucketInfo struct {
	Counts
	Shards []ShardInfo
}

// Info reads the shards' headers.
func (g *Gateway) Info(ctx context.Context, b *meta.Bucket) (*BucketInfo, error) {
	return nil, errPending
}

// Split splits at a key, or with "" the largest shard at its middle. It returns where.
func (g *Gateway) Split(ctx context.Context, b *meta.Bucket, at string) (string, error) {
	return "", errPending
}

// KeyState is a key as a commit finds it.
type KeyState struct {
	Head     *meta.Version // the latest version or marker, or nil
	Target   *meta.Version // the version that the request addresses: Head without a version id; nil if absent
	Versions int64         // markers too
	Counter  uint64        // of the key's last change; zero if it has no version
}

// Request is what all changes of a key have in common.
type Request struct {
	Who string // the user, for the history
	// Token makes retries happen once: a change with the token of one committed on this key in the last ten minutes gets that one's answer.
	// It must cover the user, the operation and its parameters; the gateway adds the body's digest. "" for none.
	Token string
	// Check, if set, decides at the commit whether the change may happen. It may run more than once, and must not block.
	Check func(KeyState) error
}

// Digests is what the reader of a body has verified.
type Digests struct {
	Checksum meta.Checksum
	SHA256   []byte // of the whole body, if known
}

// Body is bytes to store. If Reader fails instead of ending with io.EOF, nothing is committed.
type Body struct {
	Reader  io.Reader
	Size    int64          // a hint for buffers; 0 or -1 if unknown
	MD5     []byte         // if set, the body must have it: ErrBadDigest
	Digests func() Digests // if set, called after io.EOF
}

// PutInput is a new version.
type PutInput struct {
	Request
	Body     Body
	Headers  []meta.Field // content-type, x-amz-meta-*, ...: lower-case names
	Attrs    meta.Attrs   // the bucket's default retention is added here
	Modified time.Time    // zero: now
}

// Entry is a version with its names.
type Entry struct {
	Key       string
	VersionID string // "null" in an unversioned bucket; empty in List, which does not need it
	IsLatest  bool
	meta.Version
}

// Outcome is the answer to a change.
type Outcome struct {
	// Entry is the version added, removed or updated. Its VersionID is "" if a delete found nothing to do.
	// The answer to a retry has the id, Marker, Size, ETag, Checksum and Modified only.
	Entry
	Versioning meta.Versioning // as the commit found it
}

// Put adds a version.
func (g *Gateway) Put(ctx context.Context, b *meta.Bucket, key string, in PutInput) (*Outcome, error) {
	return nil, errPending
}

// Append adds to the object in an unversioned bucket (else ErrBucketState), whose size must be offset (else ErrAppendOffset; -1: any).
// It creates a missing object at offset 0 or -1; an existing one keeps its headers and attributes.
func (g *Gateway) Append(ctx context.Context, b *meta.Bucket, key string, offset int64, in PutInput) (*Outcome, error) {
	return nil, errPending
}

// DeleteInput deletes a key, or with VersionID removes that version for good. Removing what is absent succeeds.
type DeleteInput struct {
	Request
	Key, VersionID   string
	BypassGovernance bool
}

// Delete deletes.
func (g *Gateway) Delete(ctx context.Context, b *meta.Bucket, in DeleteInput) (*Outcome, error) {
	return nil, errPending
}

// DeleteMany deletes concurrently; deletes of one key are committed together and in order. One outcome or error for each input.
func (g *Gateway) DeleteMany(ctx context.Context, b *meta.Bucket, in []DeleteInput) ([]*Outcome, []error) {
	return nil, nil
}

// UpdateInput changes a version's ACL, tags, retention or legal hold. Weakening a binding retention is ErrLocked.
type UpdateInput struct {
	Request
	VersionID        string
	BypassGovernance bool
	Edit             func(*meta.Attrs) error // runs at the commit, maybe again; replace slices, never modify them
}

// Update fails with ErrNoSuchKey, ErrNoSuchVersion or *meta.MarkerError if there is no such object.
func (g *Gateway) Update(ctx context.Context, b *meta.Bucket, key string, in UpdateInput) (*Outcome, error) {
	return nil, errPending
}

// SignatureState is "signed", "stale" or "unsigned".
type SignatureState string

// Object is a version opened for reading.
type Object struct {
	Entry
	Headers []meta.Field
	// Layout is the parts of a version with tails, in order (Number, Blob.Size, ETag, Checksum). Head leaves it out.
	Layout []meta.Part
}

// Get opens a version; versionID "" is the current one. A marker is a *meta.MarkerError. An Object needs no closing.
func (g *Gateway) Get(ctx context.Context, b *meta.Bucket, key, versionID string) (*Object, error) {
	return nil, errPending
}

// Head is Get without the means to read the bytes.
func (g *Gateway) Head(ctx context.Context, b *meta.Bucket, key, versionID string) (*Object, error) {
	return nil, errPending
}

// Read returns a range of the bytes, checked chunk by chunk. It is also an io.WriterTo, and must be closed.
// Damage is an error from reading, before any damaged byte.
func (o *Object) Read(ctx context.Context, offset, length int64) io.ReadCloser { return nil }

// ListInput selects a page. Entries and common prefixes both count towards Limit (at most 1,000; 0 returns nothing).
type ListInput struct {
	Prefix, Delimiter string
	// After is the key or common prefix to resume after. AfterID is a version or upload id of that key to resume after.
	After, AfterID string
	Limit          int
}

// Listing is a page.
type Listing[T any] struct {
	Entries      []T
	Prefixes     []string
	Truncated    bool
	Next, NextID string // After and AfterID of the next page
}

// List lists current objects.
func (g *Gateway) List(ctx context.Context, b *meta.Bucket, in ListInput) (*Listing[Entry], error) {
	return nil, errPending
}

// ListVersions lists versions and markers, each key's newest first.
func (g *Gateway) ListVersions(ctx context.Context, b *meta.Bucket, in ListInput) (*Listing[Entry], error) {
	return nil, errPending
}

// UploadEntry is an upload with its key.
type UploadEntry struct {
	Key string
	meta.Upload
}

// ListUploads lists incomplete uploads.
func (g *Gateway) ListUploads(ctx context.Context, b *meta.Bucket, in ListInput) (*Listing[UploadEntry], error) {
	return nil, errPending
}

// CreateUpload opens an upload and returns it with its ID and Created set.
func (g *Gateway) CreateUpload(ctx context.Context, b *meta.Bucket, key string, upload meta.Upload) (*meta.Upload, error) {
	return nil, errPending
}

// Upload returns an open upload, or ErrNoSuchUpload.
func (g *Gateway) Upload(ctx context.Context, b *meta.Bucket, key, id string) (*meta.Upload, error) {
	return nil, errPending
}

// PutPart adds or replaces a part. It reads the whole body before it looks at the upload, so call Upload first.
func (g *Gateway) PutPart(ctx context.Context, b *meta.Bucket, key, id string, number int, body Body) (*meta.Part, error) {
	return nil, errPending
}

// Parts returns an upload and up to limit of its parts numbered above after, and whether there are more.
func (g *Gateway) Parts(ctx context.Context, b *meta.Bucket, key, id string, after, limit int) (*meta.Upload, []meta.Part, bool, error) {
	return nil, nil, false, errPending
}

// PartRef names a part to complete an upload with.
type PartRef struct {
	Number int
	ETag   string // without quotes
}

// CompleteInput completes an upload. A repeat with the same parts within ten minutes gets the same answer, so call it without calling Upload first.
type CompleteInput struct {
	Request
	UploadID string
	Parts    []PartRef
	// Checksum, if set, sees the chosen parts, may refuse them, and returns the version's checksum.
	Checksum func(*meta.Upload, []meta.Part) (meta.Checksum, error)
}

// CompleteUpload commits an upload.
func (g *Gateway) CompleteUpload(ctx context.Context, b *meta.Bucket, key string, in CompleteInput) (*Outcome, error) {
	return nil, errPending
}

// AbortUpload drops an upload.
func (g *Gateway) AbortUpload(ctx context.Context, b *meta.Bucket, key, id string) error {
	return errPending
}
