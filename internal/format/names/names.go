// Package names is the one place that says what each object in the pool is
// called, and what a name found in the pool stands for. Numbers are in hex.
// It has no state.
package names

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strconv"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/rados"
)

// The objects of which a store has one.
const (
	Format  = "format"
	Users   = "users"
	Buckets = "buckets"
	Writers = "writers"
	Jobs    = "jobs"
)

// The rows of Jobs that hold records, or how their names start.
const (
	JobRows        = "job."
	SweepRow       = "gc.sweep"
	SignerRows     = "sign."
	CheckpointRows = "replica"
)

// Checkpoint names the row of Jobs for copies of the bucket with a salt.
func Checkpoint(salt uint64) string { return CheckpointRows + codec.Ordinal(salt) }

// Kind is a kind of object. Its value starts the object's name.
type Kind string

// The kinds of object.
const (
	KindForeign  Kind = "" // not one of ours
	KindSingle   Kind = "single"
	KindBucket   Kind = "bucket"
	KindInstance Kind = "instance"
	KindTail     Kind = "tail"
	KindHead     Kind = "head"
	KindShard    Kind = "shard"
	KindLayout   Kind = "layout"
	KindSegment  Kind = "log"
)

func join(kind Kind, numbers ...uint64) []byte {
	name := append(make([]byte, 0, 64), kind...)
	for _, n := range numbers {
		name = strconv.AppendUint(append(name, '.'), n, 16)
	}
	return name
}

// Bucket names the object with a bucket's documents and the copy of its record.
func Bucket(bucket meta.BucketID) string { return string(join(KindBucket, uint64(bucket))) }

// Instance names a version's metadata and, if they are few, its bytes.
func Instance(id meta.InstanceID) string {
	return string(join(KindInstance, id.Writer, uint64(id.Number)))
}

// Tail names one chunk of a blob.
func Tail(blob meta.InstanceID, chunk int) string {
	return string(join(KindTail, blob.Writer, uint64(blob.Number), uint64(chunk)))
}

// Head names a key's head. The key is hashed, so any bytes will do.
func Head(bucket meta.BucketID, key string) string {
	sum := sha256.Sum256([]byte(key))
	return string(base64.RawURLEncoding.AppendEncode(append(join(KindHead, uint64(bucket)), '.'), sum[:24]))
}

// Shard names a shard of a bucket's index.
func Shard(bucket meta.BucketID, shard uint64) string {
	return string(join(KindShard, uint64(bucket), shard))
}

// Layout names a page of a bucket's layout. Page 0 is the root.
func Layout(bucket meta.BucketID, page uint64) string {
	return string(join(KindLayout, uint64(bucket), page))
}

// Segment names the log segment of a shard that ends at seq.
func Segment(bucket meta.BucketID, shard, seq uint64) string {
	return string(join(KindSegment, uint64(bucket), shard, seq))
}

// Object is what a name stands for. Fields that its kind lacks are zero.
type Object struct {
	Kind     Kind
	Bucket   meta.BucketID
	Instance meta.InstanceID // of an instance, or a tail's blob
	Chunk    int
	Shard    uint64 // of a shard or a segment
	Seq      uint64
	Page     uint64
}

// Parse is the inverse of the functions above.
func Parse(name string) Object {
	switch name {
	case Format, Users, Buckets, Writers, Jobs:
		return Object{Kind: KindSingle}
	}
	fields := strings.Split(name, ".")
	var n [3]uint64
	for i := 1; i < len(fields) && i <= len(n); i++ {
		n[i-1], _ = strconv.ParseUint(fields[i], 16, 64) // a bad number fails the comparison below
	}
	bucket, id := meta.BucketID(n[0]), meta.InstanceID{Writer: n[0], Number: uint32(n[1])}
	switch name {
	case Bucket(bucket):
		return Object{Kind: KindBucket, Bucket: bucket}
	case Instance(id):
		return Object{Kind: KindInstance, Instance: id}
	case Tail(id, int(n[2])):
		return Object{Kind: KindTail, Instance: id, Chunk: int(n[2])}
	case Shard(bucket, n[1]):
		return Object{Kind: KindShard, Bucket: bucket, Shard: n[1]}
	case Layout(bucket, n[1]):
		return Object{Kind: KindLayout, Bucket: bucket, Page: n[1]}
	case Segment(bucket, n[1], n[2]):
		return Object{Kind: KindSegment, Bucket: bucket, Shard: n[1], Seq: n[2]}
	}
	if sample := Head(bucket, ""); len(fields) == 3 && len(name) == len(sample) &&
		strings.HasPrefix(sample, fields[0]+"."+fields[1]+".") {
		return Object{Kind: KindHead, Bucket: bucket}
	}
	return Object{}
}

// Remove deletes the named object, and succeeds if it is already gone.
func Remove(ctx context.Context, store rados.Store, name string) error {
	if err := store.Write(ctx, name, &rados.WriteOp{Remove: true}); !errors.Is(err, rados.ErrNotFound) {
		return err
	}
	return nil
}
