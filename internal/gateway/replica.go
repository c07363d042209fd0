package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

var (
	// ErrDiverged says that a record does not continue the history that the
	// replica has of its key. Nothing was changed.
	ErrDiverged = errors.New("the replica has diverged from its source")
	// ErrUnknownKey is the ErrDiverged of a key that the replica has never had.
	ErrUnknownKey = fmt.Errorf("%w: it lacks the key", ErrDiverged)
	// ErrNotReplica says that the bucket has been promoted, or never was a replica.
	ErrNotReplica = fmt.Errorf("%w: it is not a replica", meta.ErrBucketState)
)

// CreateReplica makes an empty, read-only bucket in which the versions of
// source, a bucket of another store, have the same ids.
func (g *Gateway) CreateReplica(ctx context.Context, source *meta.Bucket) (*meta.Bucket, error) {
	b := *source
	b.Rules = meta.Rules{Name: source.Name, Versioning: source.Versioning, Replica: true}
	return g.Namespace.Create(ctx, b)
}

// Mirror gives a replica the settings and versioning state of its source.
func (g *Gateway) Mirror(ctx context.Context, b, source *meta.Bucket) error {
	return g.editReplica(ctx, b, func(next *meta.Bucket) { next.Settings, next.Versioning = source.Settings, source.Versioning })
}

// Promote makes a replica writable, and ends its replication.
func (g *Gateway) Promote(ctx context.Context, b *meta.Bucket) error {
	return g.editReplica(ctx, b, func(next *meta.Bucket) { next.Replica = false })
}

func (g *Gateway) editReplica(ctx context.Context, b *meta.Bucket, edit func(*meta.Bucket)) error {
	return g.Namespace.Edit(ctx, b, func(next *meta.Bucket) error {
		if !next.Replica {
			return ErrNotReplica
		}
		edit(next)
		return nil
	})
}

// Original is an instance of another store, to copy bytes and headers from.
type Original struct {
	Instance *blob.Instance // as Instances.Read returns it
	From     *blob.Store
	// SameBytes, if set, is this store's instance of a version of the same key with the
	// same bytes. Import and Replay share its tails instead of copying any, and fail
	// with meta.ErrNoSuchVersion if the version has gone.
	SameBytes *blob.Instance
}

// share counts the use of SameBytes' tails by a version that is about to be added.
func (src *Original) share(k openKey) error {
	if src == nil || src.SameBytes == nil {
		return nil
	}
	found := k.Find(src.SameBytes.Version.Ref())
	if found == nil || found.Instance != src.SameBytes.Version.Instance {
		return meta.ErrNoSuchVersion
	}
	k.Share(found)
	return nil
}

// bytesOf starts a draft with src's bytes, unless this store has them already.
func (g *Gateway) bytesOf(ctx context.Context, b *meta.Bucket, key string, src *Original) (*draft, error) {
	if src == nil || src.SameBytes != nil {
		return g.newDraft(ctx, b, key)
	}
	from := src.Instance
	reader := src.From.NewReader(ctx, from, 0, from.Version.Size)
	defer reader.Close()
	return g.ingest(ctx, b, key, nil, Body{Reader: reader, Size: from.Version.Size}, from.PartList != nil)
}

// copyIn starts a draft with a copy of src, or with no bytes if that is nil. It
// returns v as it is with that copy for its instance.
func (g *Gateway) copyIn(ctx context.Context, b *meta.Bucket, key string, v meta.Version, src *Original) (*draft, meta.Version, error) {
	v.Origin, v.Instance, v.Tails, v.Presigned = v.Named(), meta.InstanceID{}, meta.InstanceID{}, false
	d, err := g.bytesOf(ctx, b, key, src)
	if err != nil || src == nil {
		return d, v, err
	}
	from := src.Instance
	inst := d.instance(v.Modified, from.Headers, v.Attrs)
	if src.SameBytes != nil {
		inst.PartList, inst.Version.Tails = src.SameBytes.PartList, src.SameBytes.Version.Tails
	} else if from.PartList != nil {
		// One blob holds the bytes; the parts keep their sizes and checksums.
		inst.PartList, inst.Version.Tails = blob.Divide(d.blob, from.PartList), d.reservation.ID
	}
	v.Instance, v.Tails, v.Presigned = inst.Version.Instance, inst.Version.Tails, from.Signed()
	inst.Version, inst.Ongoing, inst.Signature = v, from.Ongoing, from.Signature
	return d, v, nil
}

// Import gives a replica a version or marker during its first copy. Last is the counter
// that the source's key had when the version was read. Import does nothing if the replica
// has the version, or has the key at another counter.
func (g *Gateway) Import(ctx context.Context, b *meta.Bucket, key string, v meta.Version, src *Original, last uint64) error {
	d, v, err := g.copyIn(ctx, b, key, v, src)
	if err != nil {
		return err
	}
	return g.apply(ctx, &change{draft: d, bucket: b, ref: v.Ref(), onReplica: true, decide: func(k openKey) error {
		if !k.Rules().Replica {
			return ErrNotReplica
		}
		d.used = (k.Counter() == 0 || k.Counter() == last) && k.Find(v.Ref()) == nil
		if d.used {
			if err := src.share(k); err != nil {
				return err
			}
			k.Import(v, last)
		}
		return nil
	}})
}

// Replay applies a source's record to a replica if and only if its
// before-version matches, and reports whether it did. A record that has been
// applied before is no error. Src has the bytes of an added version; nil if the
// source has lost them to a later change, which will be replayed too.
func (g *Gateway) Replay(ctx context.Context, b *meta.Bucket, r journal.Record, src *Original) (applied bool, err error) {
	d, v, err := g.copyIn(ctx, b, r.Key, r.Version, src)
	if err != nil {
		return false, err
	}
	r.Version = v
	err = g.apply(ctx, &change{draft: d, bucket: b, ref: v.Ref(), onReplica: true, decide: func(k openKey) error {
		switch have := k.Counter(); {
		case !k.Rules().Replica:
			return ErrNotReplica
		case r.Counter <= have:
		case mistakesNull(k, &r):
			return fmt.Errorf("%w: %q has another null version than the record changes", ErrDiverged, r.Key)
		case r.Had == 0 && k.Versions() == 0, r.Had > 0 && r.Before.Counter == have:
			if err := src.share(k); err != nil {
				return err
			}
			k.Replay(r)
			d.used = true
		case have == 0:
			return fmt.Errorf("%w %q", ErrUnknownKey, r.Key)
		default:
			return fmt.Errorf("%w: %q is at counter %d, and the record follows %d", ErrDiverged, r.Key, have, r.Before.Counter)
		}
		return nil
	}})
	return err == nil && d.used, err
}

// mistakesNull reports whether r would replace, remove or change a null version
// that has only its counter in common with the source's. Counters repeat when a
// source is put back from a backup, and "null" does not name an instance.
func mistakesNull(k openKey, r *journal.Record) bool {
	theirs, ours := cmp.Or(r.Was, &r.Version), k.Find(meta.Ref{Null: true})
	return theirs.Null && ours != nil && ours.Counter == theirs.Counter && ours.Committed != theirs.Committed
}

// Repair replaces the damaged bytes of v with those of src, the same version in
// another store. The version keeps its id.
func (g *Gateway) Repair(ctx context.Context, b *meta.Bucket, key string, v meta.Version, src *Original) error {
	d, sound, err := g.copyIn(ctx, b, key, v, src)
	if err != nil {
		return err
	}
	return g.apply(ctx, &change{draft: d, bucket: b, ref: v.Ref(), onReplica: true, decide: func(k openKey) error {
		found := k.Find(v.Ref())
		if found == nil || found.Instance != v.Instance {
			return meta.ErrNoSuchVersion
		}
		k.Relink(found, &sound)
		d.used = true
		return nil
	}})
}
