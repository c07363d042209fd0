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

// checkpoint is a row of the target's jobs object. It is named for the salt,
// which a bucket shares with its copies and with nothing else.
type checkpoint struct {
	// Revision counts the writes, so that no stored value ever comes back.
	Revision uint64           `cbor:"1,keyasint"`
	From     meta.BucketID    `cbor:"2,keyasint"`
	To       meta.BucketID    `cbor:"3,keyasint"`
	Name     string           `cbor:"4,keyasint"` // the source's, as last seen
	Started  meta.Time        `cbor:"5,keyasint"` // on the source's clock
	Phase    Phase            `cbor:"6,keyasint"`
	Copied   string           `cbor:"7,keyasint,omitempty"` // the keys up to this, while Copying
	Cursor   string           `cbor:"8,keyasint"`           // the changes before this need no replay
	Ends     []shard.LogPoint `cbor:"9,keyasint,omitempty"` // of the source's logs, as last seen

	stored []byte // nil if there is no row
}

func checkpointRow(b *meta.Bucket) string { return names.Checkpoint(b.Salt) }

// load returns the checkpoint that a store has for copies of b; zero if none.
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
	if p.stored == nil { // a guard needs its object
		if err := store.Write(ctx, names.Jobs, &rados.WriteOp{Create: true}); err != nil {
			return err
		}
	}
	p.Revision++
	value := codec.Encode(&p.checkpoint)
	err := once.SwapJobRow(ctx, store, p.Target.Runtime, row, p.stored, value, false)
	if p.stored = value; errors.Is(err, rados.ErrGuard) {
		return errOvertaken
	}
	return err
}

// Origin returns when the first copy into b began, which is as far back as its
// log can reach, and the phase that it has come to. Both are zero for a bucket
// that was not made by replication.
func Origin(ctx context.Context, store rados.Store, b *meta.Bucket) (meta.Time, Phase, error) {
	c, err := load(ctx, store, b)
	if err != nil || c.To != b.ID {
		return 0, 0, err
	}
	return c.Started, c.Phase, nil
}
