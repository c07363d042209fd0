package history

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

var (
	// ErrWritten says that a key has changed since the plan began, and was left alone.
	ErrWritten = errors.New("the key was written meanwhile")
	// ErrNotVersioned refuses a restore that would overwrite null versions.
	ErrNotVersioned = fmt.Errorf("%w: a restore keeps what it replaces, so it needs versioning to be enabled", meta.ErrBucketState)
)

const planWidth = 32

// Action is what a restore does about a key.
type Action uint8

// The actions.
const (
	Revive  Action = iota + 1 // add a version like the one that was current at the time
	Delete                    // add a delete marker, because the key had no object at the time
	Lost                      // nothing: the version of that time is gone for good
	Written                   // nothing: the key has changed since the plan began
)

// Step is the plan for one key.
type Step struct {
	Key    string
	Action Action
	// Version is the version that was current at the time, or nil if the key had no object.
	Version *meta.Version
	// Counter is the key's counter when the step was planned. The step is applied only if the
	// key is still at that counter.
	Counter uint64
}

// Restorable returns the reason why a bucket cannot be restored, or nil.
func Restorable(b *meta.Bucket) error {
	if b.Replica {
		return meta.ErrReplica
	}
	if b.Versioning != meta.Enabled {
		return ErrNotVersioned
	}
	return nil
}

// Plan visits, in key order, a step for each key under prefix whose bytes, headers, ACL or tags
// differ from what they were at the view's time. It changes nothing.
func (v View) Plan(ctx context.Context, prefix string, visit func(Step) error) error {
	if err := Restorable(v.Bucket); err != nil {
		return err
	}
	began, err := v.Gateway.Index.Shards(ctx, v.Bucket.ID)
	if err != nil {
		return err
	}
	return v.windows(ctx, prefix, func(keys []*Key) error {
		for _, key := range keys {
			key.keepChown(v.Bucket.ACL.Owner)
		}
		keys = slices.DeleteFunc(keys, (*Key).untouched)
		steps := make([]Step, len(keys))
		err := rt.Each(v.Gateway.Runtime, len(keys), planWidth, func(i int) (err error) {
			steps[i], err = v.step(ctx, keys[i], began)
			return err
		})
		for i := 0; i < len(steps) && err == nil; i++ {
			if steps[i].Action != 0 {
				err = visit(steps[i])
			}
		}
		return err
	})
}

func (k *Key) untouched() bool {
	if !k.Then.Exists() {
		return !k.Head.Exists()
	}
	return !k.Lost && k.Head.Counter == k.Then.Counter && sameAttrs(k.Head, k.Then)
}

// step plans the restore of one key. The step has no action if the key already looks as it did.
// began holds the bucket's shard headers from when the plan began.
func (v View) step(ctx context.Context, key *Key, began []*shard.Header) (Step, error) {
	state, err := v.Gateway.Index.Read(ctx, v.Bucket.ID, key.Name, meta.Ref{})
	if err != nil {
		return Step{}, err
	}
	step, head := Step{Key: key.Name, Counter: state.Last.Counter}, state.Target.Latest
	if key.Then.Exists() {
		step.Version = key.Then
	}
	// Seq rises with every change of a key, even across splits and merges. So comparing it with
	// the Seq that the key's shard had when the plan began detects a later write without a
	// clock.
	owner := began[sort.Search(len(began), func(i int) bool { return began[i].Low > key.Name })-1]
	switch {
	case key.Lost && step.Version != nil:
		step.Action = Lost
	case state.Last.LSN.Seq > owner.Seq || head == nil:
		step.Action = Written
	case step.Version == nil:
		step.Action = Delete
	default:
		same, err := v.alike(ctx, head, step.Version)
		if same || err != nil {
			return step, err
		}
		step.Action = Revive
	}
	return step, nil
}

// alike reports whether the versions head and then differ only in their ids and times.
func (v View) alike(ctx context.Context, head, then *meta.Version) (bool, error) {
	if !head.Exists() || head.Size != then.Size || head.ETag != then.ETag || !sameAttrs(head, then) {
		return false, nil
	}
	var both [2]*blob.Instance
	for i, version := range [...]*meta.Version{head, then} {
		var err error
		both[i], err = v.Gateway.Instances.Stat(ctx, version.Instance)
		if errors.Is(err, rados.ErrNotFound) || errors.Is(err, codec.ErrCorrupt) {
			return false, nil // a damaged current version should be replaced, and Apply reports a damaged old one
		} else if err != nil {
			return false, err
		}
	}
	a, b := both[0], both[1]
	if a.Signed() && b.Signed() && !bytes.Equal(a.Signature.SHA256, b.Signature.SHA256) {
		return false, nil
	}
	return slices.Equal(a.Headers, b.Headers), nil
}

// sameAttrs compares ACLs and tags. It ignores object locks, which protect one version and are
// not restored.
func sameAttrs(a, b *meta.Version) bool {
	return bytes.Equal(codec.Encode(&a.Attrs.ACL), codec.Encode(&b.Attrs.ACL)) && slices.Equal(a.Attrs.Tags, b.Attrs.Tags)
}

// Apply carries out a step. It fails with ErrLost or ErrWritten if it leaves
// the key alone.
func (v View) Apply(ctx context.Context, step Step, who string) error {
	switch step.Action {
	case Revive:
		return v.revive(ctx, step, who)
	case Delete:
		_, err := v.Gateway.Delete(ctx, v.Bucket, gateway.DeleteInput{Request: onlyAt(step.Counter, who), Key: step.Key})
		return err
	case Lost:
		return ErrLost
	default:
		return ErrWritten
	}
}

// onlyAt returns a request that commits only while its key is at counter.
func onlyAt(counter uint64, who string) gateway.Request {
	return gateway.Request{Who: who, Check: func(key gateway.KeyState) error {
		if key.Versioning != meta.Enabled {
			return ErrNotVersioned
		} else if key.Counter != counter {
			return ErrWritten
		}
		return nil
	}}
}

func (v View) revive(ctx context.Context, step Step, who string) error {
	out, err := v.Gateway.Revive(ctx, v.Bucket, step.Key, v.Bucket.VersionID(step.Key, step.Version), onlyAt(step.Counter, who))
	if errors.Is(err, meta.ErrNoSuchVersion) {
		return ErrLost
	} else if err != nil || sameAttrs(&out.Version, step.Version) {
		return err
	}
	// The new version got the ACL and tags that the old one has today. They have changed since
	// the view's time, so set them back.
	_, err = v.Gateway.Update(ctx, v.Bucket, step.Key, gateway.UpdateInput{
		Request: onlyAt(out.Counter, who), VersionID: out.VersionID,
		Edit: func(attrs *meta.Attrs) error {
			attrs.ACL, attrs.Tags = step.Version.Attrs.ACL, step.Version.Attrs.Tags
			return nil
		},
	})
	return err
}
