package gateway_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/gatewaytest"
)

func TestReadingAKeyWithoutAMarkSkipsTheIndex(t *testing.T) {
	s := tinyBucket(t, meta.Unversioned)
	s.Write("key", "null")
	s.Version(meta.Enabled)
	old, oldMarker := s.Write("key", "old"), s.Remove("key", "")
	current := s.Write("key", "current")
	s.Write("deleted", "hidden")
	marker := s.Remove("deleted", "")
	large := strings.Repeat("x", 3*gatewaytest.Chunk)
	s.Write("large", large)

	for _, c := range []struct {
		name, key, id string
		text          string
		err           error
		get, head     int // reads
	}{
		{name: "current", key: "key", text: "current", get: 1, head: 1},
		{name: "current by id", key: "key", id: current, text: "current", get: 1, head: 1},
		{name: "old by id", key: "key", id: old, text: "old", get: 2, head: 2},
		{name: "null", key: "key", id: meta.NullID, text: "null", get: 2, head: 2},
		{name: "three chunks", key: "large", text: large, get: 5, head: 2},
		{name: "current marker", key: "deleted", err: meta.ErrNoSuchKey, get: 1, head: 1},
		{name: "current marker by id", key: "deleted", id: marker, err: meta.ErrNoSuchKey, get: 1, head: 1},
		{name: "old marker by id", key: "key", id: oldMarker, err: meta.ErrNoSuchKey, get: 1, head: 1},
		{name: "missing key", key: "missing", err: meta.ErrNoSuchKey, get: 1, head: 1},
		{name: "missing null", key: "deleted", id: meta.NullID, err: meta.ErrNoSuchVersion, get: 1, head: 1},
		{name: "id of another key", key: "deleted", id: old, err: meta.ErrNoSuchVersion},
	} {
		m := s.NewMeter(nil)
		get := m.Measure(func() {
			o, err := m.Get(t.Context(), m.B, c.key, c.id)
			wantError(t, c.name, err, c.err)
			if err == nil && m.Text(o, nil) != c.text {
				t.Errorf("%s: the bytes are not %q", c.name, c.text)
			}
		})
		head := m.Measure(func() {
			_, err := m.Head(t.Context(), m.B, c.key, c.id)
			wantError(t, c.name, err, c.err)
		})
		if get.Index() != (gatewaytest.Ops{}) || head.Index() != (gatewaytest.Ops{}) || get.Writes+head.Writes > 0 || get.Reads > c.get || head.Reads > c.head {
			t.Errorf("%s: GET costs %+v and HEAD %+v; want %d and %d reads, none of the index", c.name, get, head, c.get, c.head)
		}
	}
}

// heldPuts is heldChanges for n PUTs into a new bucket.
func heldPuts(t *testing.T, versioning meta.Versioning, n int, key func(int) string, held names.Kind, writes int) (*gatewaytest.Meter, gatewaytest.Cost) {
	return heldChanges(t, roomyBucket(t, versioning), held, writes, func(s *gatewaytest.Site) error { return s.PutAll(n, n, key) })
}

// heldChanges measures changes that are made at once. No operation of the held
// kind goes through until that many writes of the other kinds have begun.
func heldChanges(t *testing.T, s *gatewaytest.Site, held names.Kind, writes int, change func(*gatewaytest.Site) error) (*gatewaytest.Meter, gatewaytest.Cost) {
	s.Limits.TrimDelay = time.Hour // Drain sends the trims
	var holding atomic.Bool
	var begun atomic.Int64
	release := make(chan struct{})
	m := s.NewMeter(func(kind names.Kind, write bool) {
		switch {
		case !holding.Load():
		case kind == held:
			<-release
		case write:
			n := begun.Add(1)
			if n == int64(writes) {
				close(release)
			}
		}
	})
	m.Measure(func() { m.Write("learn the route", "") })
	holding.Store(true)
	return m, m.Measure(func() {
		must(t, change(m.Site))
		for m.Stats().PendingRollForwards > 0 {
			time.Sleep(time.Millisecond)
		}
	})
}

func TestConcurrentPutsShareCommits(t *testing.T) {
	const n = 200
	for _, versioning := range []meta.Versioning{meta.Enabled, meta.Unversioned} {
		m, spent := heldPuts(t, versioning, n, scattered, names.KindShard, 2*n) // an instance and a mark each
		if spent.Writes > 3.3*n {
			t.Errorf("versioning %v: %d PUTs cost %+v, want at most 3.3 writes each", versioning, n, spent)
		}
		if got := len(m.Entries("data/")); got != n {
			t.Errorf("versioning %v: %d versions, want %d", versioning, got, n)
		}
	}
}

func TestConcurrentDeletesShareCommits(t *testing.T) {
	const n = 200
	s := roomyBucket(t, meta.Enabled)
	must(t, s.PutAll(n, n, scattered))
	s.MustDrain()
	m, spent := heldChanges(t, s, names.KindShard, n, func(s *gatewaytest.Site) error {
		return rt.Each(s.Runtime, n, n, func(i int) error {
			_, err := s.Delete(t.Context(), s.B, gateway.DeleteInput{Key: scattered(i)})
			return err
		})
	})
	if spent.Writes > 2.3*n {
		t.Errorf("%d DELETEs cost %+v, want at most 2.3 writes each", n, spent)
	}
	if got := len(m.Entries("data/")); got != 2*n {
		t.Errorf("%d versions and markers, want %d", got, 2*n)
	}
}

func TestPutsOfOneKeyShareMarks(t *testing.T) {
	const n = 200
	m, spent := heldPuts(t, meta.Enabled, n, oneKey, names.KindHead, n)
	// The PUTs that found the key idle are one batch, and all others a second.
	if spent.On[names.KindHead].Writes > 4 || spent.On[names.KindShard].Writes > 4 {
		t.Errorf("%d PUTs cost %+v, want two marks, commits, roll-forwards and trims", n, spent)
	}
	if got := len(m.Entries("key")); got != n {
		t.Errorf("%d versions, want %d", got, n)
	}
}

func TestAPageTakesFourReads(t *testing.T) {
	const keys = 1400
	s := roomyBucket(t, meta.Enabled)
	must(t, s.PutAll(keys, 64, ascending))
	must(t, s.PutAll(1100, 64, func(i int) string { return ascending(100 + i%2) }))
	var deletes []gateway.DeleteInput
	for i := 0; i < keys; i += 5 {
		deletes = append(deletes, gateway.DeleteInput{Key: ascending(i)})
	}
	_, errs := s.DeleteMany(t.Context(), s.B, deletes)
	must(t, errs...)
	s.SplitAt(ascending(50), ascending(600))

	resume := s.Entries(ascending(101))[400]
	for _, c := range []struct {
		name     string
		versions bool
		in       gateway.ListInput
	}{
		{"objects of three shards", false, gateway.ListInput{}},
		{"objects after a key", false, gateway.ListInput{Prefix: "logs/", Delimiter: "/", After: ascending(70)}},
		{"versions", true, gateway.ListInput{}},
		{"versions after an id", true, gateway.ListInput{After: resume.Key, AfterID: resume.VersionID}},
	} {
		m := s.NewMeter(nil)
		list := m.List
		c.in.Limit = 1000
		if c.versions {
			list = m.ListVersions
		}
		spent := m.Measure(func() {
			page, err := list(t.Context(), m.B, c.in)
			must(t, err)
			if len(page.Entries) != 1000 || !page.Truncated {
				t.Errorf("%s: %d entries, truncated %t", c.name, len(page.Entries), page.Truncated)
			}
		})
		if spent.Reads > 4 || spent.Writes > 0 {
			t.Errorf("%s: a page costs %+v, want at most 4 reads", c.name, spent)
		}
	}
}

func TestADelimiterSeeks(t *testing.T) {
	folders := []string{"a/", "b/", "c/"}
	s := tinyBucket(t, meta.Enabled)
	s.Limits.LayoutRows = 1 << 10
	s = s.Another(nil)
	for i := range 450 {
		s.Write(fmt.Sprint(folders[i%3], i), "")
	}
	if shards := len(s.DrainedInfo().Shards); shards < 5*len(folders) {
		t.Fatalf("%d shards are too few to tell a seek from a walk", shards)
	}
	m := s.NewMeter(nil)
	spent := m.Measure(func() {
		page, err := m.List(t.Context(), m.B, gateway.ListInput{Delimiter: "/", Limit: 1000})
		must(t, err)
		if !slices.Equal(page.Prefixes, folders) || len(page.Entries) > 0 {
			t.Errorf("got %+v, want the prefixes %q", page, folders)
		}
	})
	// A seek may land at the very end of a shard, and then needs the next one.
	if most := 2 * (len(folders) + 1); spent.On[names.KindShard].Reads > most {
		t.Errorf("the listing costs %+v, want at most %d reads of shards", spent, most)
	}
}

func TestALongHistoryCostsNoMore(t *testing.T) {
	costs := func(versions int) (map[string]gatewaytest.Ops, *gateway.BucketInfo) {
		s := tinyBucket(t, meta.Enabled)
		s.Write("before", "")
		s.Write("later", "")
		oldest := s.Write("key", "oldest")
		must(t, s.PutAll(versions-1, 64, oneKey))
		for range 3 { // one split on each side of the key, and one to spare
			s.Maintain()
		}
		m, least := s.NewMeter(nil), map[string]gatewaytest.Ops{}
		// Some requests also learn a route, look for stale marks or archive the log.
		try := func(name string, act func()) {
			if spent, old := m.Measure(act).Ops, least[name]; old == (gatewaytest.Ops{}) || spent.Reads+spent.Writes < old.Reads+old.Writes {
				least[name] = spent
			}
		}
		for i := range 12 {
			var id string
			try("put", func() { id = m.Write("key", "newest") })
			try("get", func() { m.Text(m.Get(t.Context(), m.B, "key", "")) })
			try("get oldest", func() { m.Text(m.Get(t.Context(), m.B, "key", oldest)) })
			try("page", func() {
				_, err := m.ListVersions(t.Context(), m.B, gateway.ListInput{Prefix: "key", After: "key", AfterID: id, Limit: 5})
				must(t, err)
			})
			try("remove", func() { m.Remove("key", id) })
			if i == 5 {
				m.Measure(func() { m.Write("key", "out of step with the log's segments") })
			}
		}
		return least, s.DrainedInfo()
	}

	few, _ := costs(10)
	many, info := costs(1500)
	if fmt.Sprint(few) != fmt.Sprint(many) {
		t.Errorf("reads and writes with 10 versions: %v\nwith 1,500: %v", few, many)
	}
	for _, shard := range info.Shards {
		if owns := shard.Low <= "key" && (shard.High == "" || "key" < shard.High); shard.Oversized != owns {
			t.Errorf("the shard from %q to %q, with %d rows: Oversized is %t", shard.Low, shard.High, shard.Rows, shard.Oversized)
		}
	}
}

func TestTheLastVersionLeavesNothing(t *testing.T) {
	for _, versioning := range []meta.Versioning{meta.Unversioned, meta.Enabled, meta.Suspended} {
		s := tinyBucket(t, versioning)
		s.Write("key", "first")
		s.Remove("key", "")
		s.Write("key", "second")
		for _, e := range s.Entries("") {
			s.Remove(e.Key, e.VersionID)
		}
		if counts := s.DrainedInfo().Counts; counts != (gateway.Counts{}) {
			t.Errorf("versioning %v: the index holds %+v", versioning, counts)
		}
		objects, _, err := s.Store.List(t.Context(), "", 1000)
		must(t, err)
		for _, object := range objects {
			if kind := names.Parse(object).Kind; kind == names.KindHead || kind == names.KindInstance {
				t.Errorf("versioning %v: %s is left", versioning, object)
			}
		}
		rows, err := names.Rows(t.Context(), s.Store, names.Shard(s.B.ID, 1), "")
		must(t, err)
		for _, row := range rows {
			if strings.Contains(row.Name, "key") {
				t.Errorf("versioning %v: the row %q is left", versioning, row.Name)
			}
		}
		if _, err := s.Get(t.Context(), s.B, "key", ""); !errors.Is(err, meta.ErrNoSuchKey) {
			t.Errorf("versioning %v: GET gives %v", versioning, err)
		}
	}
}

func TestTheHistoryInAHeadCostsNoOperation(t *testing.T) {
	var costs [2][3]gatewaytest.Ops
	for i, s := range []*gatewaytest.Site{gatewaytest.NewOld(t), gatewaytest.New(t)} {
		s.Limits = shard.DefaultLimits
		s.B = s.AddBucket("box", meta.Enabled)
		m := s.NewMeter(nil)
		var old string
		m.Measure(func() { old = m.Write("key", "old") })
		for j, act := range []func(){
			func() { m.Write("key", "new") },
			func() { m.Text(m.Get(t.Context(), m.B, "key", "")) },
			func() { m.Text(m.Get(t.Context(), m.B, "key", old)) },
		} {
			costs[i][j] = m.Measure(act).Ops
		}
	}
	if costs[0] != costs[1] {
		t.Errorf("a PUT, a GET and a GET by id cost %+v in format 1, and %+v in format 2", costs[0], costs[1])
	}
}
