package index

import (
	"context"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

func newState(h *shard.Header, row *keyRow, j journal.Journal) *State {
	return &State{
		Shard: h.ID, Seq: h.KeysAt(), Target: olh.Target{Latest: row.Latest, Null: row.Null},
		Last: row.Last, Versions: row.Versions, NullAt: row.NullAt, Journal: j,
	}
}

// keyRows returns the rows that say what state a key is in.
func keyRows(key string) []string {
	return []string{keys.row(key, ""), emptied.row(key, ""), pending.row(key, "")}
}

// readKey reads a key's state and some further rows, at one moment.
func (x *index) readKey(ctx context.Context, bucket meta.BucketID, key string, further ...string) (*keyTxn, error) {
	rows := append(keyRows(key), further...)
	h, res, err := x.find(ctx, bucket, key, 0, rados.ReadOp{Rows: rows})
	if err != nil {
		return nil, once.Definite(err)
	}
	return x.view(ctx, shardRef{bucket, h.ID}, h, rows, res).key(key), nil
}

func (x *index) Read(ctx context.Context, bucket journal.BucketID, key string, ref journal.Ref) (*State, error) {
	var further []string
	if ref.Counter != 0 {
		further = []string{versionRow(key, ref.Counter)}
	}
	k, err := x.readKey(ctx, bucket, key, further...)
	if err != nil {
		return nil, err
	}
	state := newState(k.t.header, &k.row, k.t.journal(key))
	state.Found = k.Find(ref)
	return state, k.t.err
}

// Receipt returns the receipt of the key's change that had token, or nil.
func (x *index) Receipt(ctx context.Context, bucket meta.BucketID, key string, token []byte) (*shard.Receipt, error) {
	k, err := x.readKey(ctx, bucket, key)
	if err != nil {
		return nil, err
	}
	return k.Receipt(token), k.t.err
}
