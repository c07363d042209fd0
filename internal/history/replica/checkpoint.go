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

// Phase is a stage of a replication. The first three come in this order.
type Phase uint8

// The phases.
const (
	Copying    Phase = iota + 1 // every key, in order
	CatchingUp                  // with the changes made during the copy
	Following
	Comparing // every key, after a gap in the source's log; CatchingUp comes next
)

func (p Phase) String() string {
	return [...]string{"starting", "copying", "catching up", "following", "comparing"}[min(p, Comparing)]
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
	Copied   string           `cbor:"7,keyasint,omitempty"` // while Copying or Comparing, the last key that is done
	Cursor   string           `cbor:"8,keyasint"`           // the changes before this need no replay
	Ends     []shard.LogPoint `cbor:"9,keyasint,omitempty"` // the newest entry of each of the source's logs, as last seen
	// Resume is set while Comparing, and is the cursor to go on from afterwards. Phase is then
	// CatchingUp and Cursor the expired one, so a release that cannot compare stops at the gap.
	Resume string `cbor:"10,keyasint,omitempty"`
	// Compared says that this CatchingUp follows a comparison.
	Compared bool `cbor:"11,keyasint,omitempty"`
	// Rebuilds is how many rebuilds the copy's index had had when it was last known to be whole.
	Rebuilds uint64 `cbor:"12,keyasint,omitempty"`

	stored []byte // nil if there is no row
}

func (c *checkpoint) phase() Phase {
	if c.Resume != "" {
		return Comparing
	}
	return c.Phase
}

func (p *pass) checkpointRow() string {
	if p.member != nil {
		return p.member.claim.checkpointRow()
	}
	return names.Checkpoint(p.source.Salt)
}

func damagedCheckpoint(row string) *badrow.Row {
	return &badrow.Row{Object: names.Jobs, Name: row, Holds: "a replication's checkpoint"}
}

// load returns the checkpoint in a row, or a zero one if there is none.
func load(ctx context.Context, store rados.Store, row string) (c checkpoint, err error) {
	res, err := store.Read(ctx, names.Jobs, &rados.ReadOp{Rows: []string{row}})
	if errors.Is(err, rados.ErrNotFound) || err == nil && len(res.Rows) == 0 {
		return c, nil
	} else if err != nil {
		return c, err
	}
	if err := codec.DecodeInto(res.Rows[row], &c); err != nil {
		return c, damagedCheckpoint(row)
	}
	c.stored = res.Rows[row]
	return c, nil
}

// save stores the checkpoint in place of the one that was loaded.
func (p *pass) save(ctx context.Context) error {
	store, row := p.Target.Store, p.checkpointRow()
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

// saveBatch is save after a batch of work, which is where a backup's bucket ends its turn.
func (p *pass) saveBatch(ctx context.Context) error {
	if err := p.save(ctx); err != nil || p.member == nil {
		return err
	}
	return p.member.checkTurn()
}

// checkpointOf returns the checkpoint of the replication into b, or a zero one if there is none.
func checkpointOf(ctx context.Context, store rados.Store, b *meta.Bucket) (checkpoint, error) {
	rows, err := names.Rows(ctx, store, names.Jobs, names.Checkpoint(b.Salt))
	for _, row := range rows {
		if c, failure := codec.Decode[checkpoint](row.Value); failure != nil {
			err = damagedCheckpoint(row.Name)
		} else if c.To == b.ID {
			return *c, nil
		}
	}
	return checkpoint{}, err
}

// Origin returns the time at which the first copy into b or its last comparison began, and the
// replication's phase. The log of b lacks changes from before that time. Both are zero for a
// bucket that was not made by replication.
func Origin(ctx context.Context, store rados.Store, b *meta.Bucket) (meta.Time, Phase, error) {
	c, err := checkpointOf(ctx, store, b)
	return c.Started, c.phase(), err
}
