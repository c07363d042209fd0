package shard

import (
	"context"
	"fmt"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Segment is a run of one shard's entries, in an object named for the last.
// Whoever writes it writes the same bytes.
type Segment struct {
	Bucket journal.BucketID
	Last   journal.LSN
}

type segmentData struct {
	Entries [][]byte `cbor:"1,keyasint"` // each encoded on its own
}

func (s Segment) object() string { return names.Segment(s.Bucket, uint64(s.Last.Shard), s.Last.Seq) }

// Write stores the segment, given its encoded entries.
func (s Segment) Write(ctx context.Context, store rados.Store, entries [][]byte) error {
	return store.Write(ctx, s.object(), &rados.WriteOp{Data: codec.Encode(&segmentData{Entries: entries})})
}

// Read returns the segment's entries. Size bounds the object's length.
func (s Segment) Read(ctx context.Context, store rados.Store, size int) ([]journal.Entry, error) {
	res, err := store.Read(ctx, s.object(), &rados.ReadOp{Length: size})
	if err != nil {
		return nil, err
	}
	data, err := codec.Decode[segmentData](res.Data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.object(), err)
	}
	entries := make([]journal.Entry, len(data.Entries))
	for i, encoded := range data.Entries {
		if err := codec.DecodeInto(encoded, &entries[i]); err != nil {
			return nil, fmt.Errorf("%s: %w", s.object(), err)
		}
	}
	return entries, nil
}

// Remove deletes the segment if it exists.
func (s Segment) Remove(ctx context.Context, store rados.Store) error {
	return names.Remove(ctx, store, s.object())
}
