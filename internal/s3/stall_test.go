package s3

import (
	"context"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

func TestRequestsWithoutUsersAndBuckets(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.serve().withBuckets().put("/plain/key", "before")
	counted := &sharedStore{Store: s.store}
	watched := stall.Watch(counted, rt.System(), stall.Options{Window: time.Minute})
	g := must(gateway.Open(t.Context(), watched, gateway.Options{Stalls: watched}))
	t.Cleanup(func() {
		equal(t, "closing the gateway", g.Close(context.Background()), nil)
		equal(t, "closing the watch", watched.Close(), nil)
	})
	c := listen(t, New(Config{Gateway: g, Users: users.New(watched, rt.System()), Log: zerolog.Nop()}), (*httptest.Server).Start)

	// The watch reads each object's version, then its rows, and then the version again.
	for counted.users.Load() < 3 || counted.buckets.Load() < 3 {
		time.Sleep(10 * time.Millisecond)
	}
	s.store.inject(func(_ context.Context, name string) error {
		if name == names.Users || name == names.Buckets {
			return rados.ErrUnavailable
		}
		return nil
	})

	c.holds("/plain/key", "before")
	c.put("/plain/key", "during")
	c.holds("/plain/key", "during")
	c.do("HEAD /plain", "").is(200)
	equalLists(t, "versioning", c.do("GET /versioned?versioning", "").is(200).all("Status"), "Enabled")
	equalLists(t, "the buckets", c.do("GET /", "").is(200).all("Buckets/Bucket/Name"), "plain", "versioned")
	c.as("bob").do("GET /plain/key", "").fails(s3err.AccessDenied)

	c.as("eve").do("GET /plain/key", "").fails(s3err.ServiceUnavailable)
	for _, line := range []string{"GET /other/key", "PUT /other", "DELETE /versioned", "DELETE /plain?policy"} {
		c.do(line, "").fails(s3err.ServiceUnavailable)
	}
}

// sharedStore counts reads of a store that others go on using.
type sharedStore struct {
	rados.Store
	users, buckets atomic.Int64
}

func (s *sharedStore) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	switch name {
	case names.Users:
		s.users.Add(1)
	case names.Buckets:
		s.buckets.Add(1)
	}
	return s.Store.Read(ctx, name, op)
}

func (*sharedStore) Close() error { return nil }
