package gateway

import (
	"context"
	"errors"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/storeformat"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/rados"
)

// Format reads the store's format. It fails if this build does not know that, so whatever
// removes or repairs things calls it before each pass.
func (g *Gateway) Format(ctx context.Context) (storeformat.State, error) {
	return g.Namespace.Format(ctx)
}

// openFormat checks the store's format number. It sets up an empty store with the number fresh,
// and works out the number of one that has lost it.
func (g *Gateway) openFormat(ctx context.Context, fresh int) error {
	if _, err := g.Format(ctx); !errors.Is(err, rados.ErrNotFound) {
		return err
	}
	state := storeformat.State{Number: fresh}
	records, err := g.Namespace.Records(ctx)
	switch {
	case errors.Is(err, buckets.ErrListLost):
		state, err = g.formatWithoutList(ctx, state)
	case len(records) > 0:
		state, err = formatOf(records), badrow.Ignore(err)
	}
	if badrow.Ignore(err) != nil {
		return err
	}
	if _, err := storeformat.Create(ctx, g.Store, state); err != nil {
		return err
	}
	_, err = g.Format(ctx)
	return err
}

// formatWithoutList makes the list of buckets and returns fresh, unless the store shows that it
// has had buckets. Then it has format 2 if any of them has an object.
func (g *Gateway) formatWithoutList(ctx context.Context, fresh storeformat.State) (storeformat.State, error) {
	used := false
	for cursor, more := "", true; more; more = cursor != "" {
		objects, next, err := g.Store.List(ctx, cursor, rados.MaxScan)
		if err != nil {
			return fresh, err
		}
		for _, object := range objects {
			o := names.Parse(object)
			if o.Kind == names.KindBucket {
				return storeformat.State{Number: 2}, nil
			}
			used = used || o.Bucket != 0
		}
		cursor = next
	}
	if used {
		return storeformat.State{Number: 1}, nil
	}
	return fresh, buckets.Init(ctx, g.Store)
}

func formatOf(records []*buckets.Record) storeformat.State {
	if !slices.ContainsFunc(records, func(r *buckets.Record) bool { return r.Format >= 2 }) {
		return storeformat.State{Number: 1}
	}
	return storeformat.State{Number: meta.Format, Upgrading: slices.ContainsFunc(records, (*buckets.Record).NeedsUpgrade)}
}
