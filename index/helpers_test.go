package index_test

import (
	"context"
	"slices"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/journal"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// index_test.go and invariants_test.go call the index directly, and are the place to start.
// The other tests drive it through a gateway, with shards so small that they split and merge.
var (
	must, wantError         = gatewaytest.Must, gatewaytest.WantError
	tinyBucket, roomyBucket = gatewaytest.TinyBucket, gatewaytest.RoomyBucket
	ascending, scattered    = gatewaytest.Ascending, gatewaytest.Scattered
)

const bucket journal.BucketID = 1

var firstShard = names.Shard(bucket, uint64(index.First))

// fixture is one process's Index, on a store with one bucket.
type fixture struct {
	index.Index
	t     *testing.T
	store rados.Store
}

func newFixture(t *testing.T) *fixture {
	store, err := embedded.OpenMemory()
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	x := (&fixture{t: t, store: store}).another()
	must(t, x.Create(t.Context(), bucket))
	return x
}

// another returns the Index of another process.
func (x *fixture) another() *fixture {
	other := &fixture{index.New(x.store), x.t, x.store}
	x.t.Cleanup(func() { must(x.t, other.Drain(context.Background())) })
	return other
}

// version returns a version that tests recognise by its size.
func version(size int64) journal.Version {
	return journal.Version{Instance: journal.InstanceID{Writer: 1, Number: uint32(size)}, Size: size}
}

func nullVersion(size int64) journal.Version {
	v := version(size)
	v.Null = true
	return v
}

var deleteMarker = journal.Version{Marker: true}

func adding(key string, v journal.Version) *index.Commit {
	return &index.Commit{Key: key, Epoch: &index.Epoch{}, Tag: "mark", Decide: func(k index.Key) error {
		k.Add(v, "tester")
		return nil
	}}
}

// removingLatest removes the latest version of "key".
func removingLatest() *index.Commit {
	return &index.Commit{Key: "key", Epoch: &index.Epoch{}, Tag: "mark", Decide: func(k index.Key) error {
		k.Remove(k.Latest(), "tester")
		return nil
	}}
}

func (x *fixture) try(c *index.Commit) error {
	_, err := x.Commit(x.t.Context(), bucket, c)
	return err
}

func (x *fixture) commit(c *index.Commit) *index.State {
	x.t.Helper()
	state, err := x.Commit(x.t.Context(), bucket, c)
	must(x.t, err)
	return state
}

func (x *fixture) add(key string, v journal.Version) *index.State {
	x.t.Helper()
	return x.commit(adding(key, v))
}

func (x *fixture) read(key string, ref journal.Ref) *index.State {
	x.t.Helper()
	state, err := x.Read(x.t.Context(), bucket, key, ref)
	must(x.t, err)
	return state
}

func (x *fixture) epoch(key string) *index.Epoch {
	x.t.Helper()
	epoch, err := x.Epoch(x.t.Context(), bucket, key)
	must(x.t, err)
	return &epoch
}

func (x *fixture) split(at string) {
	x.t.Helper()
	_, err := x.Split(x.t.Context(), bucket, at)
	must(x.t, err)
}

// wantKey checks how many versions a key has, and the size of the latest.
func (x *fixture) wantKey(key string, versions, size int64) {
	x.t.Helper()
	state := x.read(key, journal.Ref{})
	if latest := state.Target.Latest; state.Versions != versions || (latest == nil) != (versions == 0) || latest != nil && latest.Size != size {
		x.t.Errorf("%s has %d versions up to %+v, want %d up to one of size %d", key, state.Versions, latest, versions, size)
	}
}

func (x *fixture) wantListing(prefix string, want ...string) {
	x.t.Helper()
	var got []string
	for object, err := range x.List(x.t.Context(), bucket, prefix) {
		must(x.t, err)
		got = append(got, object.Key)
	}
	if !slices.Equal(got, want) {
		x.t.Errorf("the keys with the prefix %q are %q, want %q", prefix, got, want)
	}
}

// raw reads the first shard behind the index's back.
func (x *fixture) raw(rows ...string) *rados.Result {
	x.t.Helper()
	res, err := x.store.Read(x.t.Context(), firstShard, &rados.ReadOp{Xattrs: true, Rows: rows})
	must(x.t, err)
	return res
}

// wantNoWrite checks that act ends with the error want, and does not write to the first shard.
func (x *fixture) wantNoWrite(want error, act func() error) {
	x.t.Helper()
	before := x.raw().Version
	wantError(x.t, "the request", act(), want)
	if x.raw().Version != before {
		x.t.Error("the shard was written")
	}
}
