package gatewaytest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/rados"
)

// Beside calls check again and again, while other gateways make that many
// changes of every kind, and collect garbage without a grace. It calls it once
// more when they are done.
func (s *Site) Beside(changes int, check func()) {
	ctx, stop := context.WithCancel(s.T.Context())
	buckets := []*meta.Bucket{s.AddBucket("plain", meta.Unversioned), s.AddBucket("versioned", meta.Enabled)}
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	var made atomic.Int64
	for seed := range uint64(3) {
		g, random := s.Another(nil).Gateway, rand.New(rand.NewPCG(seed, 0))
		g.Store = leaseless{g.Store}
		writers.Go(func() {
			for ctx.Err() == nil {
				number := made.Add(1)
				if number > int64(changes) {
					break
				}
				if err := race(context.WithoutCancel(ctx), g, buckets[random.IntN(2)], random); !lostRace(err) {
					s.T.Errorf("a writer: %v", err)
				}
			}
			if err := g.Drain(context.WithoutCancel(ctx)); err != nil {
				s.T.Errorf("a writer: %v", err)
			}
		})
	}
	for made.Load() < int64(changes) {
		check()
	}
	writers.Wait()
	check()
}

// leaseless hides the leases from GC. The Clock shortens GC's wait for a renewal,
// so GC would otherwise take live writers for dead.
type leaseless struct{ rados.Store }

func (s leaseless) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	if name == names.Writers {
		return nil, rados.ErrNotFound
	}
	return s.Store.Read(ctx, name, op)
}

func lostRace(err error) bool {
	for _, class := range []error{meta.ErrAppendOffset, meta.ErrNoSuchKey, meta.ErrNoSuchVersion, meta.ErrBusy} {
		if errors.Is(err, class) {
			return true
		}
	}
	return err == nil
}

func race(ctx context.Context, g *gateway.Gateway, b *meta.Bucket, random *rand.Rand) (err error) {
	key, body := fmt.Sprint("key", random.IntN(1+random.IntN(30))), Body(random.IntN(4*Chunk))
	switch n := random.IntN(20); {
	case n < 6:
		_, err = g.Put(ctx, b, key, gateway.PutInput{Body: body})
	case n < 9 && b.Versioning == meta.Unversioned:
		_, err = g.Append(ctx, b, key, -1, gateway.PutInput{Body: body})
	case n < 10:
		_, err = g.Revive(ctx, b, key, "", gateway.Request{})
	case n < 12:
		_, err = g.Delete(ctx, b, gateway.DeleteInput{Key: key})
	case n < 16:
		var page *gateway.Listing[gateway.Entry]
		page, err = g.ListVersions(ctx, b, gateway.ListInput{Prefix: key, Limit: 3})
		for i := 0; err == nil && i < len(page.Entries); i++ {
			_, err = g.Delete(ctx, b, gateway.DeleteInput{Key: page.Entries[i].Key, VersionID: page.Entries[i].VersionID})
		}
	case n < 17:
		tags := []meta.Field{{Name: "n", Value: fmt.Sprint(random.Int())}}
		_, err = g.Update(ctx, b, key, gateway.UpdateInput{Edit: func(a *meta.Attrs) error {
			a.Tags = tags
			return nil
		}})
	case n < 19:
		err = upload(ctx, g, b, key, n == 18, body)
	default:
		_, err = gc.Run(ctx, g, gc.Options{})
	}
	return err
}
