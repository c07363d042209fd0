package integration

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/testing/launch"
	"example.com/varve/rados"
)

// wholeIndex matches the names of all objects that fsck can make up for.
var wholeIndex = regexp.MustCompile(`^(shard\.|layout\.|log\.|buckets$)`)

// A remover lists and removes a store's objects behind Varve's back.
type remover interface {
	objects() []string
	removeObjects([]string)
}

// direct is a remover for any backend.
type direct struct {
	t    testing.TB
	pool rados.Store
}

// direct opens the store. The caller closes it.
func (s store) direct() direct {
	pool, err := backend.Open(s.t.Context(), s.url, backend.Options{})
	check(s.t, err)
	return direct{s.t, pool}
}

func (d direct) objects() (all []string) {
	for cursor, more := "", true; more; more = cursor != "" {
		page, next, err := d.pool.List(d.t.Context(), cursor, 1000)
		check(d.t, err)
		all, cursor = append(all, page...), next
	}
	return all
}

func (d direct) removeObjects(objects []string) {
	for _, object := range objects {
		check(d.t, names.Remove(d.t.Context(), d.pool, object))
	}
}

func loseWholeIndex(r remover) {
	r.removeObjects(slices.DeleteFunc(r.objects(), func(object string) bool { return !wholeIndex.MatchString(object) }))
}

// wantKept fails if any of the objects is gone.
func wantKept(t testing.TB, when string, r remover, objects []string) {
	t.Helper()
	left := r.objects()
	if gone := slices.DeleteFunc(slices.Clone(objects), func(o string) bool { return slices.Contains(left, o) }); len(gone) > 0 {
		t.Fatalf("%s, these objects are gone: %q", when, gone)
	}
}

func TestRebuildInAFolder(t *testing.T) {
	t.Parallel()
	s := newStore(t, embeddedURL(t))
	g := s.serveFurnished()
	d := s.direct()
	defer d.pool.Close()
	s.rebuildDrill(g, d)
}

// serveFurnished returns a gateway other than the one that furnished the store. The parts of a
// lost upload count as orphans once their writer's lease has ended, so that must not happen midway.
func (s store) serveFurnished() *launch.Gateway {
	writer := s.serve("--gc-grace", "0")
	s.furnish(writer)
	check(s.t, writer.Stop())
	return s.serve("--gc-grace", "0")
}

// rebuildDrill takes the whole index from a furnished store, and repairs it, while g goes on running.
func (s store) rebuildDrill(g *launch.Gateway, pool remover) {
	t, r := s.t, newREST(s.t, g)
	check(t, g.Drain(t.Context()))
	s.run("gc", "--grace", "0") // so that nothing is left which may rightly be freed
	// Only the index knows of open uploads.
	withoutUploads := func(survey []string) []string {
		return slices.DeleteFunc(survey, func(line string) bool { return strings.HasPrefix(line, "/versioned?uploads ") })
	}
	before, cursor := withoutUploads(s.survey(g)), s.cursor("versioned")

	loseWholeIndex(pool)
	left := pool.objects()
	needIndex := []string{
		"GET /versioned?list-type=2", "GET /versioned?versions", "GET /plain?list-type=2", "GET /versioned?uploads",
		"PUT /versioned/new", "DELETE /plain/key", "DELETE /plain", "GET /", "PUT /versioned", "PUT /another",
	}
	r.wantFailure(needIndex...)
	// The running gateway may still know the buckets. This one cannot.
	late := s.serve("--background-rate", "0")
	newREST(t, late).wantFailure(append(needIndex, "HEAD /versioned", "GET /versioned/history", "GET /versioned/absent")...)
	for _, line := range []string{"bucket list", "object list-versions versioned", "gc --full --grace 0"} {
		s.refuses(strings.Fields(line), "fsck")
	}
	s.refuses([]string{"fsck"}, "problem")
	wantKept(t, "before the repair", pool, left)

	if output := s.run("fsck", "--repair"); !strings.Contains(output, "open uploads") || !strings.Contains(output, "gap") {
		t.Errorf("the repair does not say what is lost:\n%s", output)
	}
	s.run("fsck")
	wantSameSurvey(t, "after the repair", withoutUploads(s.survey(g)), before)
	if uploads := r.do("GET /versioned?uploads", "").elements("UploadId"); len(uploads) > 0 {
		t.Errorf("the uploads %q are listed without their parts", uploads)
	}
	s.refuses([]string{"changes", "versioned", "--since", cursor}, "gap", "--since now")

	s.run("gc", "--full", "--grace", "0")
	wantSameSurvey(t, "after gc, at the other gateway", withoutUploads(s.survey(late)), before)
	r.do("PUT /versioned/history", "after the repair")
	r.do("PUT /another", "")
	if a := r.try("GET /versioned/removed", ""); a.status != http.StatusNotFound {
		t.Errorf("a removed version: got %d %s", a.status, a.body)
	}
	if feed := s.changes("changes", "versioned"); len(feed) != 1 || feed[0].Key != "history" {
		t.Errorf("the feed after the gap is %+v, want only the new version", feed)
	}
	s.run("fsck")
	s.run("scrub")
}
