package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/lostfound"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// A comparison learns of a removal only from a version's absence in the source. Damage looks the
// same, and then the copy may have the last of that version.

// rescueBucket is not lost-and-found, which a backup may have to copy from its source.
const rescueBucket = "kept-by-replicate"

// rescue is where a comparison saves the versions that the source may have lost.
type rescue struct {
	turn *rt.Gate
	bin  lostfound.Bin
}

// confirmRemoved returns once the copy can remove v, which the source lacks, and lose nothing.
func (p *pass) confirmRemoved(ctx context.Context, key string, v *meta.Version) error {
	state, err := p.Source.Index.Read(ctx, p.source.ID, key, meta.Ref{})
	if err != nil {
		return err
	}
	// A removal takes the version's instance too, or leaves that to do in the key's journal.
	for _, effect := range state.Journal.Effects {
		if slices.Contains(effect.Remove, v.Named()) || slices.Contains(effect.Hide, v.Named()) {
			return nil
		}
	}
	// This is read after the rows, so it counts any rebuild that they have come from.
	source, err := p.Source.Namespace.Record(ctx, p.source.ID)
	if err != nil {
		return err
	} else if source.Index.Rebuilds > 0 && v.Committed <= source.Index.LogLost {
		return p.saveLost(ctx, key, v)
	}
	if stored, err := hasBytes(ctx, p.Source, v); !stored {
		return err
	}
	return fmt.Errorf("%w: the source's index lacks version %s, whose bytes are still there, so the copy keeps it",
		codec.ErrCorrupt, p.target.VersionID(key, v))
}

// saveLost copies a version out of the replica. After a rebuild, nothing tells a version that
// was lost from one that was removed.
func (p *pass) saveLost(ctx context.Context, key string, v *meta.Version) error {
	id, place := p.target.VersionID(key, v), "nothing: it is a delete marker"
	if !v.Marker {
		inst, err := p.Target.Instances.Read(ctx, v.Instance)
		if errors.Is(err, rados.ErrNotFound) {
			return nil // another replication has been quicker
		} else if err != nil {
			return err
		}
		p.rescue.turn.Enter()
		defer p.rescue.turn.Leave()
		place, err = p.rescue.bin.Keep(ctx, p.target.Name, key, id, inst)
		if err != nil {
			return err
		}
	}
	p.Target.Log.Warn().Str("bucket", p.source.Name).Str("key", key).Str("version_id", id).Str("kept", place).
		Msg("the source's rebuilt index lacks a version, which was either removed or lost")
	return nil
}

// hasBytes reports whether the source still has the instance from which v was copied.
func hasBytes(ctx context.Context, source *gateway.Gateway, v *meta.Version) (bool, error) {
	if v.Marker {
		return false, nil
	}
	inst, err := source.Instances.Read(ctx, v.Named())
	if errors.Is(err, rados.ErrNotFound) {
		return false, nil
	}
	return err == nil && !inst.Deleted, err
}
