package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/index"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/rados"
)

// logEnd is the entry that was once the newest in a log of the source. A store
// that is put back from a backup uses LSNs and counters again, so only the time
// tells the entry from one that took its place.
type logEnd struct {
	_    struct{} `cbor:",toarray"`
	LSN  journal.LSN
	Time meta.Time // zero if the shard's header did not have it
}

// witness checks that the source's logs still have the ends that the checkpoint
// knows, and notes those of today. Unless keep is set, they wait for the next save.
func (p *pass) witness(ctx context.Context, keep bool) error {
	chain, err := p.Source.Index.Shards(ctx, p.source.ID)
	if err != nil {
		return err
	}
	var ends []logEnd
	unmoved := map[logEnd]bool{}
	for _, h := range chain {
		if h.Log.Last != 0 {
			end := logEnd{LSN: journal.LSN{Shard: h.ID, Seq: h.Log.Last}, Time: h.Log.Clock}
			ends, unmoved[end] = append(ends, end), true
		}
	}
	if slices.Equal(ends, p.Ends) {
		return nil
	}
	for _, end := range p.Ends {
		if !unmoved[end] {
			if err := p.verify(ctx, end); err != nil {
				return err
			}
		}
	}
	if p.Ends = ends; !keep {
		return nil
	}
	return p.save(ctx)
}

func (p *pass) verify(ctx context.Context, end logEnd) error {
	_, entries, err := p.Source.Index.Log(ctx, p.source.ID, journal.LSN{Shard: end.LSN.Shard, Seq: end.LSN.Seq - 1})
	switch {
	case errors.Is(err, index.ErrExpired), errors.Is(err, rados.ErrNotFound):
		// It is too old to tell. If instead the backup is older than the shard, another
		// log has lost the split.
		return nil
	case err != nil:
		return err
	case len(entries) > 0 && entries[0].Seq == end.LSN.Seq && (entries[0].Time == end.Time || end.Time == 0):
		return nil
	}
	return fmt.Errorf("%w: the source's log has lost its entry %s, as when a store is put back from a backup", gateway.ErrDiverged, end.LSN)
}
