//go:build ceph && debian

package integration

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"example.com/varve/internal/testing/launch"
)

var gcFailures = regexp.MustCompile(`(?m)^varve_job_failures_total\{task="gc"\} (\d+)$`)

func failedGCPasses(t testing.TB, g *launch.Gateway) (passes int) {
	metrics, err := g.Get(t.Context(), "/metrics")
	check(t, err)
	if match := gcFailures.FindSubmatch(metrics); match != nil {
		passes, err = strconv.Atoi(string(match[1]))
		check(t, err)
	}
	return passes
}

// TestRelease1LeftRunning forgets a gateway of release 1, which writes and collects all through the upgrade.
func TestRelease1LeftRunning(t *testing.T) {
	t.Parallel()
	p := poolOf(emptyStore(t, cephURL(t)))
	old := p.release1().withUser()
	forgotten := old.serve("--gc-grace", "0")
	old.furnish(forgotten)
	signed, anonymous := newREST(t, forgotten), rest{t: t, address: forgotten.Address, anonymous: true}
	anonymous.do("GET /versioned/single", "")
	g := p.serve("--background-rate", "0")
	r, before := newREST(t, g), p.survey(g)

	signed.do("PUT /busy", "", "X-Amz-Acl", "public-read-write")
	signed.setVersioning("busy", "Enabled")
	acknowledged := map[string]string{} // bodies by the path of their version
	write := func(writer rest, n int) {
		path, body := fmt.Sprint("/busy/key", n%5), fmt.Sprint("write ", n)
		if a := writer.try("PUT "+path, body); a.status == http.StatusOK {
			acknowledged[path+"?versionId="+a.versionID()] = body
		} else if a.status < http.StatusInternalServerError {
			t.Errorf("a PUT during the upgrade: got %d %s", a.status, a.body)
		}
	}
	done := make(chan struct{})
	var upgrading errgroup.Group
	upgrading.Go(func() error {
		defer close(done)
		_, err := p.try("upgrade", "--yes")
		return err
	})
	for n, running := 0, true; running; n += 2 {
		write(signed, n)
		write(anonymous, n+1)
		select {
		case <-done:
			running = false
		default:
		}
	}
	check(t, upgrading.Wait())

	signed.wantFailure("PUT /another", "PUT /versioned/new", "DELETE /versioned/history", "DELETE /plain", "DELETE /versioned?policy",
		"POST /plain/new?uploads", "GET /", "GET /versioned?versions", "GET /versioned/history", "GET /versioned/single", "GET /plain/absent")
	anonymous.wantFailure("PUT /plain/new", "PUT /busy/key0", "DELETE /plain/key", "GET /plain?list-type=2", "GET /versioned/history")
	// The head of a key with one version is still right, and is served for as long as the bucket is cached.
	eventually(t, "the old gateway's cache expires", func() bool { return anonymous.try("GET /versioned/single", "").status != http.StatusOK })
	anonymous.wantFailure("GET /versioned/single", "GET /plain/absent", "HEAD /plain")

	// Release 1 would free a removed version at once, if it could.
	r.do("DELETE /busy/large?versionId="+r.do("PUT /busy/large", string(noise("large", 3<<20))).versionID(), "")
	check(t, g.Drain(t.Context()))
	objects, failed := p.objects(), failedGCPasses(t, forgotten)
	eventually(t, "the old gateway has tried a whole pass of GC", func() bool { return failedGCPasses(t, forgotten) >= failed+2 })
	wantKept(t, "after the old gateway's GC", p, objects)

	wantSameSurvey(t, "after the upgrade", p.survey(g), before)
	if len(acknowledged) == 0 {
		t.Error("the old gateway took no write, so the run proves nothing")
	}
	for path, want := range acknowledged {
		if got := r.do("GET "+path, "").body; got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
	if listed := strings.Count(p.run("--json", "object", "list-versions", "busy"), "\n"); listed != len(acknowledged) {
		t.Errorf("%d versions are listed, and %d were acknowledged", listed, len(acknowledged))
	}
	p.run("fsck")
	p.run("scrub")
}
