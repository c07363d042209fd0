package index

import (
	"context"
	"errors"

	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/rados"
)

// LogPoint names a log entry that somebody has seen. A store that is put back from
// a backup uses LSNs again, so only the time tells it from one that took its place.
type LogPoint struct {
	_    struct{} `cbor:",toarray"`
	LSN  journal.LSN
	Time meta.Time // zero if the shard's header did not have it
}

// LogEnd names the newest entry of the shard's log, if it has one.
func (h *Header) LogEnd() (w LogPoint, ok bool) {
	if h.Log.Last == 0 {
		return w, false
	}
	return LogPoint{LSN: journal.LSN{Shard: h.ID, Seq: h.Log.Last}, Time: h.Log.Clock}, true
}

// EndsAt reports whether w is the newest entry of the shard's log, and so not lost.
func (h *Header) EndsAt(w LogPoint) bool {
	end, ok := h.LogEnd()
	return ok && end == w
}

// Lost reports whether a log lacks w's entry although that has not expired. A shard
// that is gone tells nothing: if a backup is older, another log has lost the split.
func (x *Index) Lost(ctx context.Context, bucket meta.BucketID, w LogPoint) (bool, error) {
	_, entries, err := x.Log(ctx, bucket, journal.LSN{Shard: w.LSN.Shard, Seq: w.LSN.Seq - 1})
	if errors.Is(err, ErrExpired) || errors.Is(err, rados.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return len(entries) == 0 || entries[0].Seq != w.LSN.Seq || entries[0].Time != w.Time && w.Time != 0, nil
}
