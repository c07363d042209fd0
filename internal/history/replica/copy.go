package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// copyAll makes the first copy, starting after the last key that the checkpoint records.
func (p *pass) copyAll(ctx context.Context) error {
	rows := shard.Keys.Open(ctx, p.Source.Index, p.source.ID, "", 0)
	if p.Copied != "" {
		rows.SkipKey(p.Copied)
	}
	for p.Phase == Copying {
		p.report(p.Started)
		var keys []string
		for !p.full(len(keys)) && rows.Next() {
			keys = append(keys, rows.Key())
		}
		err := rt.Each(p.Target.Runtime, len(keys), width, func(i int) error { return about(keys[i], p.copyKey(ctx, keys[i])) })
		if err := cmp.Or(err, rows.Err()); err != nil {
			return err
		}
		if p.full(len(keys)) {
			p.Copied = keys[len(keys)-1]
		} else {
			p.Copied, p.Phase = "", CatchingUp
		}
		if err := p.saveBatch(ctx); err != nil {
			return err
		}
	}
	return nil
}

// copyKey copies the versions that a key had at one counter, as far as the source still has
// them. The first import into the copy decides which counter that is. Later changes are
// replayed from the log.
func (p *pass) copyKey(ctx context.Context, key string) error {
	var last uint64
	for range maxRaces {
		copied, err := p.Target.Index.Read(ctx, p.target.ID, key, meta.Ref{})
		if err != nil {
			return err
		}
		have := copied.Last.Counter
		// Another round is needed only if a concurrent replication imported first, at another
		// counter.
		if last != 0 && (have == last || have == 0) {
			return nil
		}
		state, err := p.Source.Index.Read(ctx, p.source.ID, key, meta.Ref{})
		if err != nil || state.Versions == 0 {
			return err
		}
		last = cmp.Or(have, state.Last.Counter)
		err = p.eachVersion(ctx, key, state, func(v *meta.Version) error {
			if v.Counter > last {
				return nil
			} else if have != 0 {
				return p.complete(ctx, key, *v, last)
			}
			return p.importVersion(ctx, key, *v, last)
		})
		if err != nil {
			return err
		}
	}
	return meta.ErrBusy
}

// eachVersion calls f concurrently with the versions of a key in the source. Versions that use
// another version's tails come last and one at a time, so that the copy already has those tails
// and can share them too.
func (p *pass) eachVersion(ctx context.Context, key string, state *index.State, f func(*meta.Version) error) error {
	if state.Versions == 1 {
		return f(state.Target.Latest)
	}
	var page, borrowers []*meta.Version
	flush := func() error {
		return rt.Each(p.Target.Runtime, len(page), width, func(i int) error { return f(page[i]) })
	}
	rows := shard.Versions.Of(ctx, p.Source.Index, p.source.ID, key)
	for _, v := range rows.All() {
		if borrows(v) {
			borrowers = append(borrowers, v)
			continue
		}
		page = append(page, v)
		if p.full(len(page)) {
			if err := flush(); err != nil {
				return err
			}
			page = nil
		}
	}
	err := flush()
	err = cmp.Or(rows.Err(), err)
	for i := 0; i < len(borrowers) && err == nil; i++ {
		err = f(borrowers[i])
	}
	return err
}

// complete imports v unless the copy already has it. last is the key's counter in the copy.
func (p *pass) complete(ctx context.Context, key string, v meta.Version, last uint64) error {
	rows := shard.Versions.Of(ctx, p.Target.Index, p.target.ID, key)
	rows.Expect(1)
	rows.SkipVersion(key, v.Counter+1)
	for _, had := range rows.All() {
		if had.Counter != v.Counter {
			break
		} else if !same(had, &v) {
			return fmt.Errorf("%w: it has another version at counter %d", gateway.ErrDiverged, v.Counter)
		}
		return nil
	}
	if err := rows.Err(); err != nil {
		return err
	}
	// v may come from a record that has been replayed before, and have been removed since. So
	// import it only if the source still has it.
	found, err := p.current(ctx, key, v)
	if found == nil {
		return err
	}
	return p.importVersion(ctx, key, *found, last)
}

func (p *pass) importVersion(ctx context.Context, key string, v meta.Version, last uint64) error {
	return p.withBytes(ctx, key, v, func(src *gateway.Original) error {
		if src == nil && !v.Marker {
			return nil
		}
		err := p.Target.Import(ctx, p.target, key, v, src, last)
		if err == nil {
			p.tally().versions.Add(1)
		}
		return err
	})
}

// withBytes calls use with the source's instance of v, or with nil if v is a delete marker or
// has been removed. If the version is removed or repaired while use reads its bytes, it calls
// use again.
func (p *pass) withBytes(ctx context.Context, key string, v meta.Version, use func(*gateway.Original) error) error {
	p.transfers.Enter()
	defer p.transfers.Leave()
	if v.Marker {
		return use(nil)
	}
	for range maxRaces {
		inst, err := p.Source.Instances.Read(ctx, v.Instance)
		if errors.Is(err, rados.ErrNotFound) || err == nil && inst.Deleted {
			err = fmt.Errorf("%w: the source's instance %s is missing", codec.ErrCorrupt, v.Instance)
		} else if err == nil {
			err = p.send(ctx, key, &v, inst, use)
		}
		if !errors.Is(err, codec.ErrCorrupt) {
			return err
		}
		// Only the index can tell a removal from damage.
		switch found, failure := p.current(ctx, key, v); {
		case failure != nil:
			return failure
		case found == nil:
			return use(nil)
		case found.Instance == v.Instance:
			return fmt.Errorf("version %s: %w", p.source.VersionID(key, &v), err)
		default:
			v = *found
		}
	}
	return meta.ErrBusy
}

// current returns v as the source has it now, or nil if it has been removed.
func (p *pass) current(ctx context.Context, key string, v meta.Version) (*meta.Version, error) {
	state, err := p.Source.Index.Read(ctx, p.source.ID, key, v.Ref())
	if err != nil || state.Found == nil || state.Found.Counter != v.Counter {
		return nil, err
	}
	return state.Found, nil
}

func about(key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("key %q: %w", key, err)
}
