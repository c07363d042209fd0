package replica

import (
	"context"
	"errors"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

var errOvertaken = errors.New("another replication has moved the checkpoint")

// Phase is a stage of a replication. They come in this order.
type Phase uint8

// The phases.
const (
	Copying    Phase = iota + 1 // every key, in order
	CatchingUp                  // with the changes made during the copy
	Following
)

func (p Phase) String() string {
	return [...]string{"starting", "copying", "catching up", "following"}[min(p, Following)]
}

// checkpoint records how far a replication has come. It is a row of the target's jobs object.
// The row's name contains the bucket's salt, which a bucket shares with its copies and with no
// other bucket.
type checkpoint struct {
	// Revision counts the writes. It makes every stored value different, so that a write
	// guarded on an old value always fails.
	Revision uint64           `cbor:"1,keyasint"`
	From     meta.BucketID    `cbor:"2,keyasint"`
	To       meta.BucketID    `cbor:"3,keyasint"`
	Name     string           `cbor:"4,keyasint"` // the source's name, as last seen
	Started  meta.Time        `cbor:"5,keyasint"` // on the source's clock
	Phase    Phase            `cbor:"6,keyasint"`
	Copied   string           `cbor:"7,keyasint,omitempty"` // while Copying, the last key that has been copied
	Cursor   string           `cbor:"8,keyasint"`           // the changes before this need no replay
	Ends     []shard.LogPoint `cbor:"9,keyasint,omitempty"` // the newest entry of each of the source's logs, as last seen

	stored []byte // nil if there is no row
}

func checkpointRow(b *meta.Bucket) string { return names.Checkpoint(b.Salt) }

// load returns the checkpoint that a store has for copies of b, or a zero one if it has none.
func load(ctx context.Context, store rados.Store, b *meta.Bucket) (c checkpoint, err error) {
	row := checkpointRow(b)
	res, err := store.Read(ctx, names.Jobs, &rados.ReadOp{Rows: []string{row}})
	if errors.Is(err, rados.ErrNotFound) || err == nil && len(res.Rows) == 0 {
		return c, nil
	} else if err != nil {
		return c, err
	}
	if err := codec.DecodeInto(res.Rows[row], &c); err != nil {
		return c, &badrow.Row{Object: names.Jobs, Name: row, Holds: "a replication's checkpoint"}
	}
	c.stored = res.Rows[row]
	return c, nil
}

// save stores the checkpoint in place of the one that was loaded.
func (p *pass) save(ctx context.Context) error {
	store, row := p.Target.Store, checkpointRow(p.source)
	if p.stored == nil { // a guarded write fails if the object does not exist
		if err := store.Write(ctx, names.Jobs, &rados.WriteOp{Create: true}); err != nil {
			return err
		}
	}
	p.Revision++
	value := codec.Encode(&p.checkpoint)
	err := once.SwapJobRow(ctx, store, p.Target.Runtime, row, p.stored, value, false)
	p.stored = value
	if errors.Is(err, rados.ErrGuard) {
		return errOvertaken
	}
	return err
}

// Origin returns the time at which the first copy into b began, and the replication's phase.
// The log of b has nothing from before that time. Both are zero for a bucket that was not made
// by replication.
func Origin(ctx context.Context, store rados.Store, b *meta.Bucket) (meta.Time, Phase, error) {
	c, err := load(ctx, store, b)
	if err != nil || c.To != b.ID {
		return 0, 0, err
	}
	return c.Started, c.Phase, nil
}
