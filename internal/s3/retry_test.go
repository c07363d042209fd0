package s3

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"example.com/varve/internal/s3/s3err"
)

// lossyProxy passes the first attempt of each call to one gateway and drops the
// reply, and passes the retry to another.
func lossyProxy(t *testing.T, first, second client) (c client, dropped *atomic.Int32) {
	dropped = new(atomic.Int32)
	var seen sync.Map
	to := func(c client) http.Handler { return httputil.NewSingleHostReverseProxy(must(url.Parse(c.server.URL))) }
	return listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, retry := seen.LoadOrStore(r.Header.Get("Amz-Sdk-Invocation-Id"), true); retry {
			to(second).ServeHTTP(w, r)
			return
		}
		lost := httptest.NewRecorder()
		to(first).ServeHTTP(lost, r)
		if lost.Code < http.StatusMultipleChoices {
			dropped.Add(1)
		}
		panic(http.ErrAbortHandler)
	}), (*httptest.Server).Start), dropped
}

func TestRetriesHappenOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.serve().withBuckets()
	proxy, dropped := lossyProxy(t, c, s.serve())
	api, ctx, bucket := proxy.sdk(), t.Context(), new("versioned")
	history := func(key string) answer { return c.do("GET /versioned?versions&prefix="+key, "").is(200) }

	put := must(api.PutObject(ctx, &sdk.PutObjectInput{Bucket: bucket, Key: new("put"), Body: strings.NewReader("data")}))
	history("put").lists("Version/VersionId", *put.VersionId).lists("Version/ETag", *put.ETag)

	large := must(api.PutObject(ctx, &sdk.PutObjectInput{Bucket: bucket, Key: new("large"), Body: strings.NewReader(noise(5 << 20))}))
	history("large").lists("Version/VersionId", *large.VersionId)
	c.holds("/versioned/large", noise(5<<20))

	lock := must(api.PutObject(ctx, &sdk.PutObjectInput{Bucket: bucket, Key: new("lock"), Body: strings.NewReader("mine"), IfNoneMatch: new("*")}))
	history("lock").lists("Version/VersionId", *lock.VersionId)

	copied := must(api.CopyObject(ctx, &sdk.CopyObjectInput{Bucket: bucket, Key: new("copy"), CopySource: new("versioned/put")}))
	history("copy").lists("Version/VersionId", *copied.VersionId)

	deleted := must(api.DeleteObject(ctx, &sdk.DeleteObjectInput{Bucket: bucket, Key: new("put")}))
	history("put").lists("DeleteMarker/VersionId", *deleted.VersionId)

	unlocked := must(api.DeleteObject(ctx, &sdk.DeleteObjectInput{Bucket: bucket, Key: new("lock"), IfMatch: lock.ETag}))
	history("lock").lists("DeleteMarker/VersionId", *unlocked.VersionId)

	twice := must(api.DeleteObjects(ctx, &sdk.DeleteObjectsInput{
		Bucket: bucket, Delete: &types.Delete{Objects: []types.ObjectIdentifier{{Key: new("copy")}, {Key: new("copy")}}},
	}))
	history("copy").lists("DeleteMarker/VersionId", *twice.Deleted[1].DeleteMarkerVersionId, *twice.Deleted[0].DeleteMarkerVersionId)

	c.put("/plain/log", "one")
	must(api.PutObject(ctx, &sdk.PutObjectInput{Bucket: new("plain"), Key: new("log"), Body: strings.NewReader("two"), WriteOffsetBytes: new(int64(3))}))
	c.holds("/plain/log", "onetwo")

	equal(t, "successes dropped", dropped.Load(), 8)
}

func TestRetryNeedsTheSameUserAndContent(t *testing.T) {
	c := start(t)
	c.do("PUT /versioned?acl", "", "x-amz-acl: public-read-write").is(200)
	const call = "amz-sdk-invocation-id: one-call"
	first := c.put("/versioned/k", "data", call)
	equal(t, "the retry", c.put("/versioned/k", "data", call, "amz-sdk-request: attempt=2"), first)

	c.put("/versioned/k", "other", call)
	c.put("/versioned/k", "data", call, "x-amz-meta-a: b")
	c.as("bob").put("/versioned/k", "data", call)
	c.do("PUT /versioned/k", "data", call, "If-None-Match: *").fails(s3err.PreconditionFailed)
	c.do("DELETE /versioned/k", "", call).is(204).has("x-amz-delete-marker: true")
	equal(t, "versions", len(c.do("GET /versioned?versions", "").all("Version/Key")), 4)
}

func TestRetriedCopyGetsTheFirstAnswerWhateverBecameOfItsSource(t *testing.T) {
	c := start(t)
	source := c.put("/versioned/from", "first")
	etag := c.do("HEAD /versioned/from", "").header.Get("ETag")
	for key, condition := range map[string]string{"plain": "x-amz-meta-a: b", "conditional": "x-amz-copy-source-if-match: " + etag} {
		attempt := func() answer {
			return c.do("PUT /versioned/to-"+key, "", "amz-sdk-invocation-id: one-call", "x-amz-copy-source: versioned/from", condition)
		}
		first := attempt().is(200).header.Get("x-amz-version-id")
		same := func() {
			attempt().is(200).has("x-amz-version-id: "+first).has("x-amz-copy-source-version-id: "+source).lists("ETag", etag)
		}
		c.put("/versioned/from", "second")
		same()
		c.do("DELETE /versioned/from", "").is(204)
		same()
		c.do("GET /versioned?versions&prefix=to-"+key, "").lists("Version/VersionId", first)
		c.do("PUT /versioned/to-"+key, "", "amz-sdk-invocation-id: another", "x-amz-copy-source: versioned/from").fails(s3err.NoSuchKey)
		source = c.put("/versioned/from", "first")
	}
}

func TestRetryTellsTheSameExpiry(t *testing.T) {
	c := start(t)
	c.do("PUT /versioned?lifecycle", strings.Replace(lifecycleXML, "<Prefix>logs/</Prefix>", "", 1)).is(200)
	const call = "amz-sdk-invocation-id: one-call"
	first := c.do("PUT /versioned/k", "data", call).is(200).header.Get("x-amz-expiration")
	equal(t, "it expires", first != "", true)
	c.do("PUT /versioned/k", "data", call).has("x-amz-expiration: " + first)
}

func TestOneOfManyConditionalPutsWins(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	gateways := []client{s.serve().withBuckets(), s.serve()}
	for _, path := range []string{"/plain/k", "/versioned/k"} {
		condition := "If-None-Match: *"
		for round := range 2 {
			answers := make([]answer, 32)
			body := func(i int) string { return strconv.Itoa(round*len(answers) + i) }
			var racers sync.WaitGroup
			for i := range answers {
				racers.Go(func() { answers[i] = gateways[i%2].do("PUT "+path, body(i), condition) })
			}
			racers.Wait()

			winners := 0
			for i, a := range answers {
				if a.status != http.StatusOK {
					a.fails(s3err.PreconditionFailed)
					continue
				}
				winners++
				gateways[(i+1)%2].holds(path, body(i))
				condition = "If-Match: " + a.header.Get("ETag")
			}
			equal(t, "winners", winners, 1)
		}
	}
	gateways[0].do("GET /versioned?versions", "").lists("Version/Key", "k", "k")
}
