package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// Promote fails with these errors before it has changed anything.
var (
	ErrNoBackup   = errors.New("the store is not the backup of a whole store")
	ErrIncomplete = errors.New("some copies may lack objects")
)

// Promote makes a backup a live store: its buckets become writable, and no Backup changes it
// any more. Without force, every copy must have caught up once. It tells notify about each
// bucket, also one that fails while the others go on. After that or a kill, call it again.
func Promote(ctx context.Context, g *gateway.Gateway, force bool, notify func(Event)) error {
	if err := checkUnpromoted(ctx, g.Store); err == nil {
		if err := checkPromotable(ctx, g, force); err != nil {
			return err
		}
		if err := putRows(ctx, g.Store, rados.Pair{Name: promotedRow, Value: codec.Encode(&promotion{Time: g.Now()})}); err != nil {
			return err
		}
	} else if !errors.Is(err, ErrPromoted) {
		return err
	}

	// From here on, no claim is written.
	claims, damage, err := readClaims[bucketClaim](ctx, g.Store, bucketRows)
	if err != nil {
		return err
	}
	for _, row := range damage {
		notify(Event{Kind: OfStore, Action: Failed, Name: names.Jobs, Err: row})
	}
	if err := releaseUsers(ctx, g); err != nil {
		notify(Event{Kind: OfStore, Action: Failed, Name: names.Users, Err: err})
	}
	var mu sync.Mutex
	all := byName(claims)
	err = rt.Each(g.Runtime, len(all), bucketsAtOnce, func(i int) error {
		event, err := all[i].promote(ctx, g)
		if err != nil {
			event = Event{Kind: OfBucket, Action: Failed, Name: all[i].Name, Err: err}
		}
		mu.Lock()
		defer mu.Unlock()
		if event.Action != "" && !errors.Is(err, context.Canceled) {
			notify(event)
		}
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	return reportStranded(ctx, g, notify)
}

var errStranded = errors.New("the record of its replication is lost, so it is still read-only; promote it by name, with --force")

// reportStranded tells of the replicas that have no checkpoint, and so no claim has led to.
func reportStranded(ctx context.Context, g *gateway.Gateway, notify func(Event)) error {
	all, _, err := g.Namespace.Sound(ctx)
	for i := 0; i < len(all) && err == nil; i++ {
		if b := all[i]; b.Replica && b.State == buckets.Active {
			var rows []rados.Pair
			rows, err = names.Rows(ctx, g.Store, names.Jobs, names.Checkpoint(b.Salt))
			if err == nil && len(rows) == 0 {
				notify(Event{Kind: OfBucket, Action: Failed, Name: b.Name, Err: errStranded})
			}
		}
	}
	return err
}

func byName(claims map[string]*bucketClaim) []*bucketClaim {
	return slices.SortedFunc(maps.Values(claims), func(a, b *bucketClaim) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.From, b.From))
	})
}

func checkPromotable(ctx context.Context, g *gateway.Gateway, force bool) error {
	claims, damage, err := readClaims[bucketClaim](ctx, g.Store, bucketRows)
	if err != nil {
		return err
	}
	if row, err := readRow(ctx, g.Store, pairingRow); err != nil {
		return err
	} else if row == nil && len(claims) == 0 {
		return ErrNoBackup
	} else if force {
		return nil
	}
	var unready []string
	for _, row := range damage {
		unready = append(unready, "the one in the unreadable row "+row.Name)
	}
	for _, c := range byName(claims) {
		b, progress, err := c.find(ctx, g)
		switch {
		case c.Deleted:
		case errors.Is(err, codec.ErrCorrupt):
			unready = append(unready, c.Name+" (damaged)")
		case err != nil:
			return err
		case b == nil:
			unready = append(unready, c.Name+" (not copied)")
		case b.Replica && progress.phase() != Following:
			unready = append(unready, fmt.Sprintf("%s (%s)", c.Name, progress.phase()))
		}
	}
	if len(unready) == 0 {
		return nil
	}
	const most = 8
	if len(unready) > most {
		unready = append(unready[:most], fmt.Sprintf("and %d more", len(unready)-most))
	}
	return fmt.Errorf("%w: %s", ErrIncomplete, strings.Join(unready, ", "))
}

// releaseUsers stops the changes of users that a Backup has under way, and drops their claims.
func releaseUsers(ctx context.Context, g *gateway.Gateway) error {
	rows, err := names.Rows(ctx, g.Store, names.Jobs, userRows)
	if err != nil || len(rows) == 0 {
		return err
	}
	if err := users.New(g.Store, g.Runtime).Fence(ctx); err != nil {
		return err
	}
	for some := range slices.Chunk(rows, rowsPerWrite) {
		var claims []string
		for _, row := range some {
			claims = append(claims, row.Name)
		}
		if err := removeRows(ctx, g.Store, claims...); err != nil {
			return err
		}
	}
	return nil
}

// promote promotes the claim's copy, and drops the claim. The event is zero if there was no
// replica.
func (c *bucketClaim) promote(ctx context.Context, g *gateway.Gateway) (event Event, err error) {
	b, _, err := c.find(ctx, g)
	if errors.Is(err, codec.ErrCorrupt) {
		// Without its checkpoint, the copy is known by its name and its salt.
		if named, _ := c.named(ctx, g, c.Name); named != nil {
			b, err = named, nil
		}
	}
	switch {
	case err != nil:
		return event, err
	case b == nil || !b.Replica:
	case c.Deleted:
		event = Event{Kind: OfBucket, Action: Skipped, Name: b.Name, Was: c.Name}
	default:
		if b.Name == c.spareName() {
			if renamed, err := g.RenameReplica(ctx, b, c.Name); err == nil {
				b = renamed
			} else if !errors.Is(err, meta.ErrBucketExists) {
				return event, err
			}
		}
		if err := g.Promote(ctx, b); err != nil {
			return event, err
		}
		event = Event{Kind: OfBucket, Action: Promoted, Name: b.Name}
	}
	return event, removeRows(ctx, g.Store, bucketRow(c.From))
}
