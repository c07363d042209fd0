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
		err = g.initIfEmpty(ctx)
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

// initIfEmpty makes the list of buckets, unless the store shows that it has had one.
func (g *Gateway) initIfEmpty(ctx context.Context) error {
	objects, _, err := g.Store.List(ctx, "", rados.MaxScan)
	if err != nil || slices.ContainsFunc(objects, func(object string) bool { return names.Parse(object).Bucket != 0 }) {
		return err
	}
	return buckets.Init(ctx, g.Store)
}

func formatOf(records []*buckets.Record) storeformat.State {
	if !slices.ContainsFunc(records, func(r *buckets.Record) bool { return r.Format >= 2 }) {
		return storeformat.State{Number: 1}
	}
	return storeformat.State{Number: meta.Format, Upgrading: slices.ContainsFunc(records, (*buckets.Record).NeedsUpgrade)}
}
