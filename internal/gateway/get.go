package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// Object is a version opened for reading. It needs no closing.
type Object struct {
	// Entry may lack the commit time of a version that is not the latest.
	Entry
	Headers []meta.Field
	// PartList is the parts of a version with tails, in order. Head leaves it out.
	PartList []meta.Part

	inst      *blob.Instance
	instances *blob.Store
}

// Read returns a range of the bytes, checked chunk by chunk. It is also an
// io.WriterTo, and must be closed. Damage is an error from reading, before any
// damaged byte.
func (o *Object) Read(ctx context.Context, offset, length int64) io.ReadCloser {
	return o.instances.NewReader(ctx, o.inst, offset, length)
}

// depth says how much of an instance a read needs.
type depth uint8

const (
	headersOnly depth = iota
	withBytes
	wholeInstance // with what the head's copy leaves out
)

// Get opens a version; versionID "" is the current one. A delete marker is a
// *meta.MarkerError.
func (g *Gateway) Get(ctx context.Context, b *meta.Bucket, key, versionID string) (*Object, error) {
	return g.get(ctx, b, key, versionID, withBytes)
}

// Head is Get without the means to read the bytes.
func (g *Gateway) Head(ctx context.Context, b *meta.Bucket, key, versionID string) (*Object, error) {
	return g.get(ctx, b, key, versionID, headersOnly)
}

// lookup is what a read has learned of a version before reading its instance.
type lookup struct {
	version *meta.Version // nil if there is none
	latest  bool
	// bare says that version was made up from the version id. It exists only if its instance
	// does.
	bare bool
	copy []byte
}

func (g *Gateway) get(ctx context.Context, b *meta.Bucket, key, versionID string, need depth) (*Object, error) {
	if err := meta.CheckKey(key); err != nil {
		return nil, err
	}
	ref, err := b.ParseVersionID(key, versionID)
	if err != nil {
		return nil, err
	}
	owner := blob.Owner{Bucket: b.ID, Key: key}
	seen, err := g.findVersion(ctx, owner, ref)
	if seen.bare && b.HeadsComplete(key) {
		// The head would have a row for the version. Its instance may have outlived it.
		seen, _, err = g.ask(ctx, owner, ref)
	}
	for attempt := 0; err == nil; attempt++ {
		if !seen.version.Exists() {
			return nil, absent(b, key, ref, seen.version)
		}
		inst, failure := g.open(ctx, owner, seen, need)
		if failure == nil {
			entry := Entry{Key: key, VersionID: b.VersionID(key, &inst.Version), IsLatest: seen.latest, Version: inst.Version}
			return &Object{Entry: entry, Headers: inst.Headers, PartList: inst.PartList, inst: inst, instances: g.Instances}, nil
		} else if !errors.Is(failure, rados.ErrNotFound) {
			return nil, failure
		}
		// The instance has gone. Only the index can tell whether the version was removed just
		// now, or its bytes were lost.
		missed := seen
		seen, _, err = g.ask(ctx, owner, ref)
		if err == nil && seen.version != nil && seen.version.Instance == missed.version.Instance {
			err = fmt.Errorf("%w: instance %s is missing", codec.ErrCorrupt, seen.version.Instance)
		} else if err == nil && attempt == 4*maxAttempts {
			err = meta.ErrBusy
		}
	}
	return nil, g.explain(ctx, b.ID, err)
}

// findVersion finds a version. It trusts a head without marks, and otherwise asks the index.
func (g *Gateway) findVersion(ctx context.Context, key blob.Owner, ref meta.Ref) (lookup, error) {
	head, err := olh.Of(g.Store, key.Bucket, key.Key).Read(ctx, ref.Counter)
	if errors.Is(err, codec.ErrCorrupt) {
		g.Log.Warn().Err(err).Str("key", key.Key).Msg("a head is damaged; run varve fsck --repair")
		seen, _, err := g.ask(ctx, key, ref)
		return seen, err
	} else if err != nil {
		return lookup{}, err
	}
	if len(head.Marks) > 0 {
		seen, state, err := g.ask(ctx, key, ref)
		if err == nil {
			seen.copy = head.Copy
			g.help(key, head, state)
		}
		return seen, err
	}
	switch current := head.Target.Latest; {
	case ref.IsCurrent() || ref.Matches(current):
		return lookup{version: current, latest: true, copy: head.Copy}, nil
	case ref.Null:
		return lookup{version: head.Target.Null}, nil
	case ref.Matches(head.Linked):
		return lookup{version: head.Linked}, nil
	case current == nil || ref.Counter > current.Counter || ref.Instance.IsZero():
		return lookup{}, nil
	}
	return lookup{version: &meta.Version{Counter: ref.Counter, Instance: ref.Instance}, bare: true}, nil
}

func (g *Gateway) ask(ctx context.Context, key blob.Owner, ref meta.Ref) (lookup, *index.State, error) {
	state, err := g.Index.Read(ctx, key.Bucket, key.Key, ref)
	if err != nil {
		return lookup{}, nil, err
	}
	return lookup{version: state.Found, latest: state.Found == state.Target.Latest}, state, nil
}

// open returns the instance of a version that was seen, or rados.ErrNotFound.
func (g *Gateway) open(ctx context.Context, key blob.Owner, seen lookup, need depth) (*blob.Instance, error) {
	if inst := blob.FromCopy(seen.copy, seen.version); inst != nil && need != wholeInstance {
		return inst, nil
	}
	read := g.Instances.Read
	if need == headersOnly {
		read = g.Instances.Stat
	}
	inst, err := read(ctx, seen.version.Instance)
	switch {
	case err != nil:
		return nil, err
	case inst.Deleted || inst.Owner != key:
		return nil, rados.ErrNotFound
	case seen.bare:
		inst.Version.Counter = seen.version.Counter
	default:
		inst.Version = *seen.version
	}
	return inst, nil
}

// absent returns the error for a ref that led to v, which is a delete marker or nil.
func absent(b *meta.Bucket, key string, ref meta.Ref, v *meta.Version) error {
	switch {
	case v != nil:
		return &meta.MarkerError{VersionID: b.VersionID(key, v), Modified: v.Modified}
	case ref.IsCurrent():
		return meta.ErrNoSuchKey
	}
	return meta.ErrNoSuchVersion
}
