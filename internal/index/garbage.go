package index

import (
	"context"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/meta"
)

// Garbage is bytes that nothing refers to any more, but that a running read may
// still want: a Deleted version, or parts that no version came to use.
type Garbage struct {
	ID      meta.InstanceID `cbor:"1,keyasint"`
	Deleted meta.Time       `cbor:"2,keyasint"`
	// Version, if set, is the version whose instance goes, with all its tails.
	Version *meta.Version `cbor:"3,keyasint,omitempty"`
	Blobs   []meta.Blob   `cbor:"4,keyasint,omitempty"`
}

func (k *Key) discard(g Garbage) {
	g.Deleted = k.t.now
	k.t.insert(garbage.row(k.name, g.ID.String()), codec.Encode(&g))
}

// Collected drops the row of garbage that is gone.
func (x *Index) Collected(ctx context.Context, bucket meta.BucketID, key string, g *Garbage) error {
	row := garbage.row(key, g.ID.String())
	return x.do(ctx, bucket, &request{key: key, rows: []string{row}, apply: func(t *txn) error {
		t.put(row, nil)
		return nil
	}})
}
