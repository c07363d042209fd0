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
			p.Cursor, p.Phase = at, next
			return p.save(ctx)
		}
		return nil
	}
	err = cursor.Read(ctx, p.Source.Index, func(c feed.Change) error {
		if batch = append(batch, c.Record); p.full(len(batch)) {
			return flush(p.Phase)
		}
		return nil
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
		if records[r.Key] = append(records[r.Key], r); len(records[r.Key]) == 1 {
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
		// Looking first spares sending bytes that the copy has.
		state, err := p.Target.Index.Read(ctx, p.target.ID, r.Key, meta.Ref{})
		if err != nil {
			return err
		}
		have := state.Last.Counter
		switch {
		case have >= r.Counter && r.Kind == journal.Added:
			// A stalled first copy may have set the counter, and brought only some versions.
			return p.complete(ctx, r.Key, r.Version, have)
		case have >= r.Counter:
			return nil
		}
		next, adopted := r, have == 0 && r.Had > 0 && p.Phase == CatchingUp
		if adopted {
			// The key's older versions all went before the first copy could take one,
			// so its history starts here. Skipping the record would lose any later
			// versions, and let a stalled copy bring the older ones back.
			next.Had = 0
		}
		applied, err := p.apply(ctx, next)
		if applied {
			p.changes.Add(1)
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
