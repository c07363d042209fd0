package replica

import (
	"context"
	"errors"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/rt"
	"example.com/varve/journal"
)

// follow replays the feed from the checkpoint to its end.
func (p *pass) follow(ctx context.Context) error {
	cursor, err := feed.Parse(p.Cursor)
	if err != nil {
		return err
	}
	var batch []journal.Record
	flush := func(next Phase) error {
		if err := p.replayAll(ctx, batch); err != nil {
			return err
		}
		batch = batch[:0]
		if at := cursor.String(); at != p.Cursor || next != p.Phase {
			p.Cursor, p.Phase, p.Compared = at, next, p.Compared && next != Following
			return p.save(ctx)
		}
		return nil
	}
	err = cursor.Read(ctx, p.Source.Index, func(c feed.Change) error {
		batch = append(batch, c.Record)
		if !p.full(len(batch)) {
			return nil
		}
		if err := flush(p.Phase); err != nil || p.member == nil {
			return err
		}
		return p.member.checkTurn()
	})
	if err != nil {
		return err
	}
	return flush(Following)
}

// replayAll replays keys concurrently, and the records of each in order.
func (p *pass) replayAll(ctx context.Context, batch []journal.Record) error {
	if len(batch) == 0 {
		return nil
	}
	var keys []string
	records, oldest := map[string][]*journal.Record{}, batch[0].Time
	for i := range batch {
		r := &batch[i]
		records[r.Key] = append(records[r.Key], r)
		if len(records[r.Key]) == 1 {
			keys = append(keys, r.Key)
		}
		oldest = min(oldest, r.Time)
	}
	p.report(oldest)
	return rt.Each(p.Target.Runtime, len(keys), width, func(i int) error {
		for _, r := range records[keys[i]] {
			if err := p.replay(ctx, *r); err != nil {
				return about(r.Key, err)
			}
		}
		return nil
	})
}

// replay makes sure that the copy has a record's change.
func (p *pass) replay(ctx context.Context, r journal.Record) error {
	for range maxRaces {
		// Read the copy's counter first, to avoid sending bytes that it already has.
		state, err := p.Target.Index.Read(ctx, p.target.ID, r.Key, meta.Ref{})
		if err != nil {
			return err
		}
		have := state.Last.Counter
		switch {
		case have >= r.Counter && r.Kind == journal.Added:
			// A first copy that stalled may have set the key's counter, but imported only some
			// of its versions.
			return p.complete(ctx, r.Key, r.Version, have)
		case have >= r.Counter:
			return nil
		}
		blank := have == 0 || p.Compared && state.Versions == 0
		next, adopted := r, blank && r.Had > 0 && p.Phase == CatchingUp
		if adopted {
			// The source removed all the key's older versions before the first copy could
			// import one, so the key's history in the copy starts with this record. Skipping
			// the record would lose any later versions, and would let a stalled first copy
			// bring the older ones back. The same goes for a key that a comparison found empty.
			next.Had = 0
		}
		applied, err := p.apply(ctx, next)
		if applied {
			p.tally().changes.Add(1)
			return nil
		} else if err != nil && (!adopted || !errors.Is(err, gateway.ErrDiverged)) {
			return err
		}
	}
	return meta.ErrBusy
}

func (p *pass) apply(ctx context.Context, r journal.Record) (applied bool, err error) {
	replay := func(src *gateway.Original) (err error) {
		applied, err = p.Target.Replay(ctx, p.target, r, src)
		return err
	}
	if r.Kind == journal.Added {
		err = p.withBytes(ctx, r.Key, r.Version, replay)
	} else {
		err = replay(nil)
	}
	return applied, err
}
