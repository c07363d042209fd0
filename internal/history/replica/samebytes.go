package replica

import (
	"context"
	"errors"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// borrows reports whether v's tails were written for another version, as after a restore.
func borrows(v *meta.Version) bool { return !v.Tails.IsZero() && v.Tails != v.Instance }

// send calls use with the source's instance of v. If the copy has a version with the same
// bytes, use shares that version's tails. If it has none, or that version is removed meanwhile,
// use transfers the bytes.
func (p *pass) send(ctx context.Context, key string, v *meta.Version, inst *blob.Instance, use func(*gateway.Original) error) error {
	sameBytes, err := p.sameBytes(ctx, key, v)
	if err != nil {
		return err
	} else if sameBytes != nil {
		if err := use(&gateway.Original{Instance: inst, SameBytes: sameBytes}); !errors.Is(err, meta.ErrNoSuchVersion) {
			return err
		}
	}
	err = use(&gateway.Original{Instance: inst, From: p.Source.Instances})
	if err == nil {
		p.tally().bytes.Add(v.Size)
	}
	return err
}

// sameBytes looks for another version that shares v's tails in the source, and returns that
// version's instance in the copy. It returns nil if the copy has none.
func (p *pass) sameBytes(ctx context.Context, key string, v *meta.Version) (*blob.Instance, error) {
	if !borrows(v) {
		return nil, nil
	}
	rows := shard.Versions.Of(ctx, p.Source.Index, p.source.ID, key)
	for _, other := range rows.All() {
		// The sizes must match too, because an append adds tails under the same id.
		if other.Tails != v.Tails || other.Size != v.Size || other.Counter == v.Counter {
			continue
		}
		state, err := p.Target.Index.Read(ctx, p.target.ID, key, other.Ref())
		if err != nil {
			return nil, err
		} else if state.Found == nil || state.Found.Named() != other.Named() {
			continue
		}
		inst, err := p.Target.Instances.Read(ctx, state.Found.Instance)
		if !errors.Is(err, rados.ErrNotFound) && !errors.Is(err, codec.ErrCorrupt) {
			return inst, err
		}
	}
	return nil, rows.Err()
}
