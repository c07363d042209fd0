package expiry

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/replica"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

const (
	day = time.Hour

	expireCurrent    = "<Expiration><Days>1</Days></Expiration>"
	expireMarkers    = "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>"
	expireNoncurrent = "<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>"
	keepTwo          = "<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays>" +
		"<NewerNoncurrentVersions>2</NewerNoncurrentVersions></NoncurrentVersionExpiration>"
	abortUploads = "<AbortIncompleteMultipartUpload><DaysAfterInitiation>1</DaysAfterInitiation></AbortIncompleteMultipartUpload>"
	tagged       = "<Tag><Key>temporary</Key><Value>yes</Value></Tag>"
)

var (
	temporary = meta.Attrs{Tags: []meta.Field{{Name: "temporary", Value: "yes"}}}
	held      = meta.Attrs{LegalHold: meta.HoldOn}
)

// box is a bucket with one rule. Its versions are told apart by their sizes.
type box struct {
	*gatewaytest.Site
	b   *meta.Bucket
	ids map[int]string
}

func newBox(t *testing.T, versioning meta.Versioning, filter, actions string) box {
	w := gatewaytest.New(t)
	x := box{w, w.AddBucket("box", versioning), map[int]string{}}
	config, err := lifecycle.Parse(fmt.Appendf(nil,
		"<LifecycleConfiguration><Rule><Filter>%s</Filter><Status>Enabled</Status>%s</Rule></LifecycleConfiguration>", filter, actions))
	w.Must(err)
	x.setRules(config.String())
	return x
}

func (x box) setRules(rules string) {
	x.Must(x.Configure(x.T.Context(), x.b, func(s *meta.Settings) error {
		s.Lifecycle = rules
		return nil
	}))
}

func (x box) put(key string, attrs meta.Attrs, sizes ...int) {
	for _, size := range sizes {
		x.ids[size] = x.Fill(x.b, key, size, attrs).VersionID
	}
}

func (x box) setAttrs(key string, size int, attrs meta.Attrs) {
	_, err := x.Update(x.T.Context(), x.b, key, gateway.UpdateInput{VersionID: x.ids[size], Edit: func(a *meta.Attrs) error {
		*a = attrs
		return nil
	}})
	x.Must(err)
}

func (x box) run(opts Options, want Report) {
	x.T.Helper()
	opts.Day = day
	if report, err := Run(x.T.Context(), x.Gateway, opts); err != nil || report != want {
		x.T.Errorf("%+v, %v; want %+v", report, err, want)
	}
}

// holds checks the bucket: "a:2 a:1 b:x" is two versions of a, and a marker.
func (x box) holds(want string) {
	x.T.Helper()
	page, err := x.ListVersions(x.T.Context(), x.b, gateway.ListInput{Limit: 1000})
	x.Must(err)
	var got []string
	for _, e := range page.Entries {
		if e.Marker {
			got = append(got, e.Key+":x")
		} else {
			got = append(got, fmt.Sprint(e.Key, ":", e.Size))
		}
	}
	if strings.Join(got, " ") != want {
		x.T.Errorf("the bucket holds %q, want %q", got, want)
	}
}

func TestCurrentVersions(t *testing.T) {
	for versioning, want := range map[meta.Versioning]string{
		meta.Unversioned: "logs/new:3 other:2", meta.Enabled: "logs/new:3 logs/old:x logs/old:1 other:2", meta.Suspended: "logs/new:3 logs/old:x other:2",
	} {
		x := newBox(t, versioning, "<Prefix>logs/</Prefix>", expireCurrent)
		x.put("logs/old", meta.Attrs{}, 1)
		x.put("other", meta.Attrs{}, 2)
		x.run(Options{}, Report{})
		x.Clock.Advance(day)
		x.put("logs/new", meta.Attrs{}, 3)
		x.run(Options{DryRun: true}, Report{Current: 1})
		x.holds("logs/new:3 logs/old:1 other:2")
		x.run(Options{}, Report{Current: 1})
		x.holds(want)
	}
}

func TestFilters(t *testing.T) {
	x := newBox(t, meta.Unversioned,
		"<And>"+tagged+"<ObjectSizeGreaterThan>1</ObjectSizeGreaterThan><ObjectSizeLessThan>4</ObjectSizeLessThan></And>", expireCurrent)
	for size := 1; size <= 4; size++ {
		x.put(fmt.Sprint("t", size), temporary, size)
	}
	x.put("u", meta.Attrs{}, 2)
	x.Clock.Advance(day)
	x.run(Options{}, Report{Current: 2})
	x.holds("t1:1 t4:4 u:2")
}

func TestNoncurrentAgeCountsFromTheSuccessor(t *testing.T) {
	x := newBox(t, meta.Enabled, "", expireNoncurrent)
	x.put("k", meta.Attrs{}, 1, 2)
	x.Clock.Advance(day)
	x.put("k", meta.Attrs{}, 3)
	x.run(Options{}, Report{Noncurrent: 1})
	x.holds("k:3 k:2")
}

func TestNewerVersionsAreKept(t *testing.T) {
	x := newBox(t, meta.Enabled, "", keepTwo)
	x.put("a", meta.Attrs{}, 1, 2, 3, 4, 5, 6)
	x.put("b", meta.Attrs{}, 1, 2, 3)
	x.Clock.Advance(day)
	x.run(Options{}, Report{Noncurrent: 3})
	x.holds("a:6 a:5 a:4 b:3 b:2 b:1")
}

func TestLocksAndMarkers(t *testing.T) {
	x := newBox(t, meta.Enabled, "", expireMarkers+expireNoncurrent)
	x.put("free", meta.Attrs{}, 1, 2)
	x.put("held", held, 3)
	x.put("retained", meta.Attrs{Retention: meta.Retention{Mode: meta.Governance, Until: x.Now() + meta.Time(2*day)}}, 4)
	for _, key := range []string{"free", "held", "retained"} {
		x.Drop(x.b, key, "")
	}
	x.Clock.Advance(day)
	x.run(Options{}, Report{Noncurrent: 2, Markers: 1, Locked: 2})
	x.holds("held:x held:3 retained:x retained:4")
	x.Clock.Advance(day)
	x.run(Options{}, Report{Noncurrent: 1, Markers: 1, Locked: 1})
	x.holds("held:x held:3")
}

func TestUploads(t *testing.T) {
	x := newBox(t, meta.Enabled, "<Prefix>a</Prefix>", abortUploads)
	for _, key := range []string{"a old", "b old", "a new"} {
		_, err := x.CreateUpload(t.Context(), x.b, key, meta.Upload{})
		x.Must(err)
		x.Clock.Advance(day * 2 / 3)
	}
	x.run(Options{}, Report{Uploads: 1})
	if page, err := x.ListUploads(t.Context(), x.b, gateway.ListInput{Limit: 9}); err != nil || len(page.Entries) != 2 || page.Entries[0].Key != "a new" {
		t.Errorf("%+v, %v", page, err)
	}
}

// Each race comes after the scan has found something due, and before its commit.
func TestTheCommitDecides(t *testing.T) {
	for _, c := range []struct {
		name            string
		versioning      meta.Versioning
		filter, actions string
		sizes           []int
		race            func(x box)
		report          Report
		want            string
	}{
		{"overwritten", meta.Unversioned, "", expireCurrent, []int{1}, func(x box) { x.put("k", temporary, 9) }, Report{}, "k:9"},
		{"a newer version", meta.Enabled, "", expireCurrent, []int{1}, func(x box) { x.put("k", temporary, 9) }, Report{}, "k:9 k:1"},
		{"untagged", meta.Enabled, tagged, expireCurrent, []int{1}, func(x box) { x.setAttrs("k", 1, meta.Attrs{}) }, Report{}, "k:1"},
		{"locked", meta.Enabled, "", expireNoncurrent, []int{1, 2}, func(x box) { x.setAttrs("k", 1, held) }, Report{Locked: 1}, "k:2 k:1"},
		{"current again", meta.Enabled, "", expireNoncurrent, []int{1, 2}, func(x box) { x.Drop(x.b, "k", x.ids[2]) }, Report{}, "k:1"},
		{"noncurrent anew", meta.Enabled, "", expireNoncurrent, []int{1, 2}, func(x box) {
			x.Drop(x.b, "k", x.ids[2])
			x.put("k", temporary, 9)
		}, Report{}, "k:9 k:1"},
		{"fewer newer ones", meta.Enabled, "", keepTwo, []int{1, 2, 3, 4, 5}, func(x box) { x.Drop(x.b, "k", x.ids[4]) },
			Report{Noncurrent: 1}, "k:5 k:3 k:2"},
		{"a version over a marker", meta.Enabled, "", expireMarkers, nil, func(x box) { x.put("k", temporary, 9) }, Report{}, "k:9 k:x"},
		{"no rules any more", meta.Enabled, "", expireCurrent, []int{1}, func(x box) { x.setRules("") }, Report{}, "k:1"},
	} {
		t.Run(c.name, func(t *testing.T) {
			x := newBox(t, c.versioning, c.filter, c.actions)
			if x.put("k", temporary, c.sizes...); c.sizes == nil {
				x.Drop(x.b, "k", "")
			}
			x.Clock.Advance(day)
			// Once the pass is under way, it reads the namespace only just before it commits.
			armed := false
			x.run(Options{Scope: walk.Scope{Pace: func(context.Context, int64) error {
				if !armed {
					armed = true
					x.Pool.BeforeRead(names.Buckets, func() { c.race(x) })
				}
				return nil
			}}}, c.report)
			x.holds(c.want)
		})
	}
}

func TestAHistoryTooLongToHold(t *testing.T) {
	defer func(was int) { maxProposals = was }(maxProposals)
	maxProposals = 3
	x := newBox(t, meta.Enabled, "", keepTwo)
	x.put("a", meta.Attrs{}, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11)
	x.put("b", meta.Attrs{}, 1, 2, 3, 4)
	x.Clock.Advance(day)
	x.run(Options{DryRun: true}, Report{Noncurrent: 9})
	x.run(Options{}, Report{Noncurrent: 9})
	x.holds("a:11 a:10 a:9 b:4 b:3 b:2")
}

func TestAPassResumes(t *testing.T) {
	x := newBox(t, meta.Unversioned, "", expireCurrent)
	for i := range batch + 10 {
		x.put(fmt.Sprint(i), meta.Attrs{}, 1)
	}
	x.Clock.Advance(day)
	var place walk.Place
	x.run(Options{DryRun: true, Scope: walk.Scope{Reached: func(p walk.Place) { place = p }}}, Report{Current: batch + 10})
	x.run(Options{Scope: walk.Scope{From: place}}, Report{Current: 10})
	x.run(Options{}, Report{Current: batch})
	x.holds("")
}

func TestAReplicaIsLeftToItsSource(t *testing.T) {
	x := newBox(t, meta.Enabled, "", expireCurrent)
	x.put("k", meta.Attrs{}, 1)
	target := box{Site: gatewaytest.New(t)}
	_, err := (&replica.Replicator{Source: x.Gateway, Target: target.Gateway, Bucket: x.b.ID}).Sync(t.Context())
	x.Must(err)
	target.Clock.Advance(2 * day)
	target.run(Options{}, Report{})
	target.b, err = target.FreshBucket(t.Context(), "box")
	x.Must(err)
	x.Must(target.Promote(t.Context(), target.b))
	target.run(Options{}, Report{Current: 1})
}

func TestADamagedRecordStopsOnlyItsBucketsRules(t *testing.T) {
	well := newBox(t, meta.Unversioned, "", expireCurrent)
	rules, err := well.Namespace.ByID(t.Context(), well.b.ID)
	well.Must(err)
	hurt := box{well.Site, well.AddBucket("hurt", meta.Unversioned), nil}
	hurt.setRules(rules.Lifecycle)
	well.Fill(well.b, "key", 1)
	kept := hurt.Fill(hurt.b, "key", 1)
	row := "i" + codec.Ordinal(uint64(hurt.b.ID))
	hurt.Change(names.Buckets, rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: []byte("junk")}}})
	well.Clock.Advance(3 * day)

	report, err := Run(t.Context(), well.Gateway, Options{Day: day})
	if report.Current != 1 || !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), row) {
		t.Errorf("got %+v, %v", report, err)
	}
	hurt.Readable(hurt.b, kept)
}
