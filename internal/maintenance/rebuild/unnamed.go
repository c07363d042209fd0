package rebuild

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// namedCache remembers the instances of keys with many versions, so that such a key is not read
// again for each of them.
type namedCache struct {
	mu  sync.Mutex
	ids map[meta.InstanceID]bool
}

const maxNamed = 1 << 18

func (c *namedCache) has(id meta.InstanceID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ids[id]
}

func (c *namedCache) add(id meta.InstanceID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ids == nil || len(c.ids) >= maxNamed {
		c.ids = map[meta.InstanceID]bool{}
	}
	c.ids[id] = true
}

// keepUnnamed copies to lost-and-found the instances of the gaps' keys that no head has named:
// those of commits that had not been rolled forward, and of keys whose head is lost too.
func (r *rebuilder) keepUnnamed(ctx context.Context) error {
	var cache namedCache
	isInstance := func(o names.Object) bool { return o.Kind == names.KindInstance && !cache.has(o.Instance) }
	return r.eachPage(ctx, isInstance, func(page []listed) error {
		return walk.Each(r.Runtime, &r.Scope, page,
			func(o *listed) (*blob.Instance, error) { return r.unnamed(ctx, o.Instance, &cache) },
			func(_ *listed, inst *blob.Instance) error { return r.keep(ctx, inst) })
	})
}

// unnamed returns an instance, without its bytes, if it is of a gap and no version has it.
func (r *rebuilder) unnamed(ctx context.Context, id meta.InstanceID, cache *namedCache) (*blob.Instance, error) {
	if err := r.Step(ctx, 0); err != nil || cache.has(id) {
		return nil, err
	}
	inst, err := r.Instances.Stat(ctx, id)
	if errors.Is(err, rados.ErrNotFound) || errors.Is(err, codec.ErrCorrupt) {
		return nil, nil // GC keeps an instance that does not say whose it is
	} else if err != nil {
		return nil, err
	}
	p := r.damaged[inst.Owner.Bucket]
	if p == nil || p.gapOf(inst.Owner.Key) < 0 || inst.Deleted {
		return nil, nil
	}
	const few = 8
	named, seen := false, 0
	versions := shard.Versions.Of(ctx, r.shards, p.ID, inst.Owner.Key)
	for _, v := range versions.All() {
		named, seen = named || v.Instance == id, seen+1
		if seen > few {
			cache.add(v.Instance)
		}
	}
	if named {
		return nil, nil
	}
	return inst, versions.Err()
}

func (r *rebuilder) keep(ctx context.Context, stat *blob.Instance) error {
	if stat == nil {
		return nil
	}
	p, v := r.damaged[stat.Owner.Bucket], &stat.Version
	f := Finding{Kind: Lost, Key: stat.Owner.Key, Object: names.Instance(v.Instance)}
	f.Detail = fmt.Sprintf("no head names the %d bytes written at %s, which are a lost version or an unfinished write", v.Size, v.Modified.Std().Format(time.RFC3339))
	var place string
	bin := &r.bin
	if p.Replica {
		bin = &r.replicaBin
	}
	inst, err := r.Instances.Read(ctx, v.Instance)
	if err == nil {
		place, err = bin.Keep(ctx, p.Name, f.Key, f.Object, inst)
	}
	switch {
	case errors.Is(err, rados.ErrNotFound):
		return nil // its writer has given up, and removed it
	case errors.Is(err, codec.ErrCorrupt) && !errors.Is(err, index.ErrMissing) && !errors.Is(err, buckets.ErrListLost): // those are about the copy
		f.Detail += "; " + scrub.Detail(err)
		if inst == nil {
			break
		}
		place, err = bin.KeepPieces(ctx, p.Name, f.Key, f.Object, inst)
		if err != nil {
			return err
		} else if place != "" {
			f.Detail += "; what can be read is now in pieces, from " + place
		}
	case err != nil:
		return err
	default:
		f.Detail += "; they are now " + place
	}
	return r.found(p.Bucket, f)
}
