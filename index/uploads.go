package index

import (
	"context"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// Upload returns an open upload of the key, or nil.
func (k *keyTxn) Upload(id string) *meta.Upload {
	return load[meta.Upload](k.t, uploads.row(k.name, id))
}

// Open adds an upload.
func (k *keyTxn) Open(upload *meta.Upload) {
	k.t.put(uploads.row(k.name, upload.ID), codec.Encode(upload))
}

// PutPart adds a part to an upload that Upload returned. The part that it
// replaces becomes garbage.
func (k *keyTxn) PutPart(upload *meta.Upload, part *meta.Part) {
	row := partRow(k.name, upload.ID, part.Number)
	if old := load[meta.Part](k.t, row); old != nil {
		k.discard(shard.Garbage{ID: old.Blob.ID, Blobs: []meta.Blob{old.Blob}})
	}
	k.t.put(row, codec.Encode(part))
	upload.Revision++
	k.Open(upload)
}

// Close ends an upload. Its parts become garbage, but for those that are used.
func (k *keyTxn) Close(id string, used []meta.Part) {
	keep := make(map[meta.InstanceID]bool, len(used))
	for _, part := range used {
		keep[part.Blob.ID] = true
	}
	var unused []meta.Blob
	for _, row := range k.t.scan(parts.row(k.name, id), meta.MaxParts) {
		if part := load[meta.Part](k.t, row); part != nil && !keep[part.Blob.ID] {
			unused = append(unused, part.Blob)
		}
		k.t.put(row, nil)
	}
	if len(unused) > 0 {
		k.discard(shard.Garbage{ID: unused[0].ID, Blobs: unused})
	}
	k.t.put(uploads.row(k.name, id), nil)
}

// Parts returns an upload, up to limit of its parts numbered above after, and
// whether there are more. The upload is as it was before the parts were read.
func (x *index) Parts(ctx context.Context, bucket meta.BucketID, key, id string, after, limit int) (*meta.Upload, []meta.Part, bool, error) {
	var upload *meta.Upload
	var found []meta.Part
	name := uploads.row(key, id)
	scan := rados.Scan{Prefix: parts.row(key, id), After: partRow(key, id, min(max(after, 0), meta.MaxParts))}
	for {
		scan.Limit = min(limit-len(found)+1, rados.MaxScan)
		_, res, err := x.find(ctx, bucket, key, 0, rados.ReadOp{Rows: []string{name}, Scans: []rados.Scan{scan}})
		if err != nil {
			return nil, nil, false, once.Definite(err)
		}
		if res.Rows[name] == nil {
			return nil, nil, false, meta.ErrNoSuchUpload
		}
		if upload == nil {
			upload, err = codec.Decode[meta.Upload](res.Rows[name])
			if err != nil {
				return nil, nil, false, err
			}
		}
		for _, row := range res.Pages[0].Rows {
			if len(found) == limit {
				return upload, found, true, nil
			}
			part, err := codec.Decode[meta.Part](row.Value)
			if err != nil {
				return nil, nil, false, err
			}
			found, scan.After = append(found, *part), row.Name
		}
		if !res.Pages[0].More {
			return upload, found, false, nil
		}
	}
}

// Abort closes an upload whatever the bucket's rules, for reclaiming a deleted bucket.
func (x *index) Abort(ctx context.Context, bucket meta.BucketID, key, id string) error {
	return x.do(ctx, bucket, &request{key: key, apply: func(t *txn) error {
		(&keyTxn{t: t, name: key}).Close(id, nil)
		return nil
	}})
}
