package cli

import (
	"context"
	"encoding/hex"
	"errors"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// The states of a version, in the order that it passes through them.
const (
	stateOpen      = "Open"
	stateCommitted = "Committed"
	stateDeleted   = "Deleted"
)

// lifeRecord is a version's state, with the details that belong to that state.
type lifeRecord struct {
	State    string    `json:"state"`
	UploadID string    `json:"upload_id,omitempty"`
	Deleted  time.Time `json:"deleted,omitzero"`
	signatureRecord
}

type signatureRecord struct {
	Signature string `json:"signature,omitempty"`
	SHA256    string `json:"sha256,omitempty"` // left out if the signature is stale
}

func newSignatureRecord(inst *blob.Instance) signatureRecord {
	switch {
	case inst.Signed():
		return signatureRecord{"signed", hex.EncodeToString(inst.Signature.SHA256)}
	case inst.Signature != nil:
		return signatureRecord{Signature: "stale"}
	}
	return signatureRecord{Signature: "unsigned"}
}

// committed looks up two things that opening a version does not: its commit
// time, which it sets in o, and its signature.
func (s *Session) committed(ctx context.Context, b *meta.Bucket, o *gateway.Object) (lifeRecord, error) {
	life := lifeRecord{State: stateCommitted}
	if o.Committed == 0 {
		state, err := s.gw.Index.Read(ctx, b.ID, o.Key, o.Ref())
		if err != nil {
			return life, err
		} else if state.Found != nil {
			o.Committed = state.Found.Committed
		}
	}
	inst, err := s.gw.Instances.Stat(ctx, o.Instance)
	if err == nil {
		life.signatureRecord = newSignatureRecord(inst)
	} else if errors.Is(err, rados.ErrNotFound) {
		err = nil // The version has just been removed.
	}
	return life, err
}

// upload returns the open upload to key with that id, or the newest if id is "".
// It returns nil if there is none.
func (s *Session) upload(ctx context.Context, b *meta.Bucket, key, id string) (o *gateway.Object, life lifeRecord, err error) {
	uploads := shard.Uploads.Of(ctx, s.gw.Index, b.ID, key)
	for _, upload := range uploads.All() {
		if id == "" || id == upload.ID {
			v := meta.Version{Created: upload.Created, Attrs: upload.Attrs}
			o = &gateway.Object{Entry: gateway.Entry{Key: key, Version: v}, Headers: upload.Headers}
			life = lifeRecord{State: stateOpen, UploadID: upload.ID}
		}
	}
	if o == nil || uploads.Err() != nil {
		return nil, life, uploads.Err()
	}
	_, parts, _, err := s.gw.Parts(ctx, b, key, life.UploadID, 0, meta.MaxParts)
	for _, part := range parts {
		o.Parts, o.Size = o.Parts+1, o.Size+part.Blob.Size
	}
	return o, life, err
}

// deleted returns the version of key with that id, if the log or the garbage rows
// still show that it was removed. Otherwise it returns nil.
func (s *Session) deleted(ctx context.Context, b *meta.Bucket, key, id string) (*gateway.Object, lifeRecord, error) {
	var found *meta.Version
	var at meta.Time
	// Several versions may have had the null id, and the newest of them is wanted.
	wanted := func(v *meta.Version) bool {
		return v != nil && b.VersionID(key, v) == id && (found == nil || found.Counter <= v.Counter)
	}
	enough := errors.New("found")
	err := history.History(ctx, s.gw.Index, b.ID, key, func(c feed.Change) error {
		switch {
		case c.Kind == journal.Removed && wanted(&c.Version):
			found, at = &c.Version, c.Time
		case c.Kind == journal.Added && wanted(c.Was):
			found, at = c.Was, c.Time
		default:
			return nil
		}
		return enough
	})
	if err == nil {
		garbage := shard.Discarded.Of(ctx, s.gw.Index, b.ID, key)
		for _, g := range garbage.All() {
			if wanted(g.Version) {
				found, at = g.Version, g.Deleted
			}
		}
		err = garbage.Err()
	}
	if found == nil {
		return nil, lifeRecord{}, err
	}
	return &gateway.Object{Entry: gateway.Entry{Key: key, VersionID: id, Version: *found}}, lifeRecord{State: stateDeleted, Deleted: at.Std()}, nil
}
