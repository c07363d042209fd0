package salvage

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

var must = gatewaytest.Must

// site is an open store in a directory, whose objects a test damages as a lost block would.
type site struct {
	*gateway.Gateway
	t   *testing.T
	dir string
}

func openSite(t *testing.T, dir string) *site {
	t.Helper()
	store, err := embedded.Open(dir)
	must(t, err)
	g, err := gateway.Open(t.Context(), store, gateway.Options{Runtime: gatewaytest.NewClock(time.Now()), Chunk: gatewaytest.Chunk, MinPart: 1})
	must(t, err)
	t.Cleanup(func() { must(t, g.Close(context.Background()), store.Close()) })
	return &site{g, t, dir}
}

func newSite(t *testing.T) (*site, *meta.Bucket) {
	t.Helper()
	s := openSite(t, t.TempDir())
	b, err := s.CreateBucket(t.Context(), "box", meta.Settings{Location: "here"})
	must(t, err, s.SetVersioning(t.Context(), b, meta.Enabled))
	return s, s.bucket("box")
}

func (s *site) bucket(name string) *meta.Bucket {
	s.t.Helper()
	b, err := s.FreshBucket(s.t.Context(), name)
	must(s.t, err)
	return b
}

func (s *site) put(b *meta.Bucket, key string, size int) *gateway.Outcome {
	s.t.Helper()
	out, err := s.Put(s.t.Context(), b, key, gateway.PutInput{Body: gatewaytest.Body(size)})
	must(s.t, err, s.Drain(s.t.Context()))
	return out
}

func (s *site) want(bucket, key, id string, size int) {
	s.t.Helper()
	o, err := s.Get(s.t.Context(), s.bucket(bucket), key, id)
	must(s.t, err)
	r := o.Read(s.t.Context(), 0, o.Size)
	defer r.Close()
	if data, err := io.ReadAll(r); err != nil || !bytes.Equal(data, gatewaytest.Bytes(size)) {
		s.t.Errorf("%s/%s has %d other bytes: %v", bucket, key, len(data), err)
	}
}

// take removes an object, and returns the write that makes it again.
func (s *site) take(object string) *rados.WriteOp {
	s.t.Helper()
	res, err := s.Store.Read(s.t.Context(), object, &rados.ReadOp{Xattrs: true})
	rows, failure := names.Rows(s.t.Context(), s.Store, object, "")
	must(s.t, err, failure, names.Remove(s.t.Context(), s.Store, object))
	op := &rados.WriteOp{SetRows: rows}
	for name, value := range res.Xattrs {
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: name, Value: value})
	}
	return op
}

func (s *site) write(object string, op *rados.WriteOp) {
	s.t.Helper()
	must(s.t, s.Store.Write(s.t.Context(), object, op))
}

// salvage returns the new store after a GC without a grace, and the kind and key of each finding.
func (s *site) salvage() (*site, []string) {
	s.t.Helper()
	ctx, to := s.t.Context(), s.t.TempDir()
	must(s.t, s.Close(ctx), s.Store.Close())
	var found []string
	report, err := Run(ctx, s.dir, to, Options{Runtime: s.Runtime, Found: func(f Finding) error {
		found = append(found, fmt.Sprintf("%s %s/%s", f.Kind, f.Bucket, f.Key))
		return nil
	}})
	must(s.t, err)
	next := openSite(s.t, to)
	_, err = gc.Run(ctx, next.Gateway, gc.Options{Full: true})
	checked, failure := fsck.Run(ctx, next.Gateway, fsck.Options{})
	must(s.t, err, failure)
	if checked.Problems > report.Lost {
		s.t.Errorf("fsck finds %d problems after %v", checked.Problems, found)
	}
	return next, found
}

func wantFindings(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("found %q, want %q", got, want)
	}
}

func TestSoundStoreKeepsEverything(t *testing.T) {
	s, b := newSite(t)
	ctx := t.Context()
	kept, removed := s.put(b, "a", 200), s.put(b, "a", 300)
	_, err := s.Delete(ctx, b, gateway.DeleteInput{Key: "a", VersionID: removed.VersionID})
	upload, failure := s.CreateUpload(ctx, b, "open", meta.Upload{})
	must(t, err, failure)
	part, err := s.PutPart(ctx, b, "open", upload.ID, 1, gatewaytest.Body(150))
	must(t, err)

	s, found := s.salvage()
	wantFindings(t, found)
	s.want("box", "a", kept.VersionID, 200)
	_, err = s.CompleteUpload(ctx, b, "open", gateway.CompleteInput{UploadID: upload.ID, Parts: []gateway.PartRef{{Number: 1, ETag: part.ETag}}})
	must(t, err)
	s.want("box", "open", "", 150)
}

func TestLostBytesAreNamedByKey(t *testing.T) {
	s, b := newSite(t)
	s.put(b, "kept", 10)
	torn, headless := s.put(b, "torn", 200), s.put(b, "without its instance", 201)
	s.take(names.Tail(torn.Tails, 1))
	s.take(names.Instance(headless.Instance))

	s, found := s.salvage()
	wantFindings(t, found, "lost box/torn", "lost box/without its instance", "unnamed box/without its instance")
	s.want("box", "kept", "", 10)
	s.want("lost-and-found", "box/without its instance/"+names.Tail(headless.Tails, 0), "", 201)
	if s.bucket("box").ID != b.ID {
		t.Error("the bucket was made anew")
	}
}

// A shard that has lost its last commits looks sound, and GC would take what they added.
func TestStaleShardLosesNoBytes(t *testing.T) {
	s, b := newSite(t)
	shard, first := names.Shard(b.ID, 1), s.put(b, "a", 100)
	old := s.take(shard)
	s.write(shard, old)
	hidden, latest := s.put(b, "a", 101), s.put(b, "a", 102)
	must(t, s.Close(t.Context()))
	s.take(shard)
	s.write(shard, old)

	s, found := s.salvage()
	wantFindings(t, found, "rebuilt box/", "unnamed box/a")
	s.want("box", "a", first.VersionID, 100)
	s.want("box", "a", latest.VersionID, 102)
	s.want("box", "a", "", 102)
	s.want("lost-and-found", "box/a/"+names.Instance(hidden.Instance), "", 101)
	if now := s.bucket("box"); now.Location != "here" || now.Versioning != meta.Enabled || now.Replica {
		t.Errorf("the bucket is now %+v", now)
	}
}

func TestRowsThatHaveLostTheirObject(t *testing.T) {
	s, b := newSite(t)
	_, err := users.New(s.Store, s.Runtime).Create(t.Context(), users.Spec{Name: "alice"})
	old := s.put(b, "a", 10)
	s.put(b, "a", 11)
	must(t, err, s.Close(t.Context()))
	for i, object := range []string{names.Users, names.Buckets, names.Shard(b.ID, 1)} {
		s.write(fmt.Sprint(embedded.StrayRows, i), &rados.WriteOp{SetRows: s.take(object).SetRows})
	}

	s, found := s.salvage()
	wantFindings(t, found, "rebuilt box/")
	s.want("box", "a", old.VersionID, 10)
	all, err := users.New(s.Store, s.Runtime).List(t.Context())
	objects, _, failure := s.Store.List(t.Context(), "", 1000)
	must(t, err, failure)
	if len(all) != 1 || strings.Contains(fmt.Sprint(objects), embedded.StrayRows) {
		t.Errorf("the users are %v, and the objects %v", all, objects)
	}
}

func TestBucketWithoutARecord(t *testing.T) {
	s, b := newSite(t)
	s.put(b, "a", 200)
	must(t, s.Close(t.Context()))
	s.take(names.Buckets)
	s.take(names.Format)
	s.take(names.Bucket(b.ID))

	s, found := s.salvage()
	name := fmt.Sprintf("salvaged-%x", uint64(b.ID))
	wantFindings(t, found, "rebuilt "+name+"/")
	s.want(name, "a", "", 200)
}

func TestBucketWithOnlyTheCopyOfItsRecord(t *testing.T) {
	s, b := newSite(t)
	s.put(b, "a", 200)
	must(t, s.Close(t.Context()))
	s.take(names.Buckets)

	s, found := s.salvage()
	wantFindings(t, found)
	s.want(b.Name, "a", "", 200)
}
