package sim

import (
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/expiry"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// recorder is what the clients have asked and been told.
type recorder struct {
	clock   int64 // orders calls and returns
	labels  int
	ops     []linearize.Op
	nameOps []*linearize.Op
	// changes holds each request that may add to the log, by the Who that it gave.
	changes     map[string]linearize.Outcome
	authored    map[string][]string            // their Who, by bucket
	authors     map[int]string                 // the Who of each change, by its place in ops
	landed      map[string]int64               // when the pool took each Who's commit
	made        map[string][]linearize.Version // by Who: a rule may name a version that no client saw
	bodies      map[string]string              // by ETag
	ids         map[place][]string
	firstBucket *meta.Bucket         // the first: lifecycle rules and restores work on it
	commits     commitsByKey         // of that bucket
	restores    map[string]restoring // by Who
	uploads     []*upload
}

// place is a key of a bucket.
type place struct{ bucket, key string }

func newRecorder() recorder {
	return recorder{
		changes: map[string]linearize.Outcome{}, authored: map[string][]string{}, bodies: map[string]string{}, ids: map[place][]string{},
		authors: map[int]string{}, landed: map[string]int64{}, made: map[string][]linearize.Version{},
		commits: commitsByKey{}, restores: map[string]restoring{},
	}
}

// author returns the Who of a new request to change a key of b.
func (l *recorder) author(b *meta.Bucket) string {
	who := l.label("w")
	l.changes[who], l.authored[identity(b)] = linearize.Unknown, append(l.authored[identity(b)], who)
	return who
}

func (l *recorder) tick() int64 {
	l.clock++
	return l.clock
}

// label returns a word that no other call has.
func (l *recorder) label(prefix string) string {
	l.labels++
	return fmt.Sprint(prefix, l.labels)
}

// identity names a bucket through renames, and before its id is known.
func identity(b *meta.Bucket) string { return b.Location }

// body returns bytes that no other request has: inline, in tails, or on the edge.
func (w *world) body() string {
	label := w.label("b") + "."
	size := pick(w.scheduler, 0, 0, 0, 0, 0, 0, 15, 16, 17, 20, 40, 85)
	data := label + strings.Repeat(label, size)[:max(size-len(label), 0)]
	w.bodies[etag(data)] = data
	return data
}

func etag(data string) string { return hex.EncodeToString(new(md5.Sum([]byte(data)))[:]) }

func bodyOf(data string) gateway.Body {
	return gateway.Body{Reader: strings.NewReader(data), Size: int64(len(data))}
}

// etagMark starts the Data of a version that was only listed, until identified.
const etagMark = "etag:"

func seen(e *gateway.Entry) linearize.Version {
	v := linearize.Version{ID: e.VersionID, Marker: e.Marker}
	if !e.Marker {
		v.Data = etagMark + e.ETag
	}
	return v
}

func tagOf(attrs *meta.Attrs) string {
	if len(attrs.Tags) == 0 {
		return linearize.NoTag
	}
	return attrs.Tags[0].Value
}

// noteCommits looks at a write that the pool has taken, and notes when each request in it
// committed. Changes by lifecycle rules and restores have no client, so they join the
// history here, for the model to judge.
func (w *world) noteCommits(object string, op *rados.WriteOp) {
	// With wrong clocks, GC can forget a lease whose writes are still on their way.
	if object == names.Writers && len(op.Guards) > 0 && len(op.RemoveRows) > 0 && w.faultRates.jump > 0 {
		w.needsSweep = true
	}
	for _, row := range op.SetRows {
		var entry journal.Entry
		if row.Name[0] != 'L' || names.Parse(object).Kind != names.KindShard || codec.DecodeInto(row.Value, &entry) != nil {
			continue
		}
		for _, r := range entry.Records {
			w.landed[r.Who] = w.tick()
			if w.firstBucket != nil && names.Parse(object).Bucket == w.firstBucket.ID {
				w.noteFirstBucketCommit(&r)
			}
		}
	}
}

func (w *world) noteFirstBucketCommit(r *journal.Record) {
	op := w.committedOp(r)
	w.made[r.Who] = op.Saw
	if step, ok := w.restores[r.Who]; ok {
		w.restored(step, r)
	} else if r.Who == expiry.Who {
		w.record(op)
	}
	w.commits[r.Key] = append(w.commits[r.Key], *r)
}

// committedOp returns a commit that no client asked for, taken for a delete.
func (w *world) committedOp(r *journal.Record) linearize.Op {
	id := w.firstBucket.VersionID(r.Key, &r.Version)
	op := linearize.Op{Client: -2, Bucket: identity(w.firstBucket), Key: r.Key, Kind: linearize.Delete, Call: w.clock, Outcome: linearize.OK}
	op.Saw = []linearize.Version{{ID: id, Marker: r.Version.Marker}}
	if r.Kind == journal.Removed {
		op.ID = id
	}
	return op
}

// identified returns the operations with hindsight. A change must take effect at
// the instant of its commit, and one in doubt that has none must have no effect,
// which leaves the checker fewer orders to accept. An ETag is replaced by its
// bytes, where anybody has learned them.
func (l *recorder) identified() []linearize.Op {
	for i, who := range l.authors {
		switch op, at := &l.ops[i], l.landed[who]; {
		case op.Outcome == linearize.Unknown && at == 0:
			op.Outcome = linearize.Failed
		case op.Outcome == linearize.Unknown:
			op.Call, op.Landed, op.Saw = at, at, l.made[who]
		case op.Call < at && at < op.Return:
			op.Call, op.Return = at, at
		}
	}
	for _, op := range l.ops {
		for i, v := range op.Saw {
			if etag, ok := strings.CutPrefix(v.Data, etagMark); ok {
				op.Saw[i].Data = l.bodies[etag]
			}
		}
	}
	return l.ops
}

// recordChange ends a request to change a key.
func (w *world) recordChange(who string, op linearize.Op) {
	w.changes[who], w.authors[len(w.ops)] = op.Outcome, who
	w.record(op)
}

// record ends an operation.
func (w *world) record(op linearize.Op) {
	op.Return = w.tick()
	w.ops = append(w.ops, op)
	w.note("client", op.String())
	at := place{op.Bucket, op.Key}
	for _, v := range slices.Backward(op.Saw) {
		if v.ID != "" && !slices.Contains(w.ids[at], v.ID) {
			w.ids[at] = append(w.ids[at], v.ID)
		}
	}
}

// classify says how a request ended. An error that the gateway has no right
// to, such as damage, fails the run.
func (w *world) classify(err error) linearize.Outcome {
	is := func(classes ...error) bool {
		return slices.ContainsFunc(classes, func(class error) bool { return errors.Is(err, class) })
	}
	switch {
	case err == nil:
		return linearize.OK
	case is(codec.ErrCorrupt) && w.losing && !is(rados.ErrUnknown):
		return linearize.Failed
	case is(codec.ErrCorrupt) && !w.losing:
	case is(rados.ErrUnknown):
		return linearize.Unknown
	case is(meta.ErrNoSuchKey, meta.ErrNoSuchVersion):
		return linearize.Absent
	case is(meta.ErrPrecondition, meta.ErrLocked, meta.ErrBucketExists):
		return linearize.Refused
	case is(rados.ErrUnavailable, rados.ErrNoSpace, meta.ErrBusy, meta.ErrNoSuchBucket, meta.ErrBucketNotEmpty, meta.ErrNoSuchUpload,
		meta.ErrInvalidPart, meta.ErrPartTooSmall, meta.ErrAppendOffset, meta.ErrBucketState):
		return linearize.Failed
	}
	w.fail("a request failed with: %w", err)
	return linearize.Failed
}
