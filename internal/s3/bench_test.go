package s3

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/option"
)

// sink is a connection that costs nothing.
type sink struct {
	header http.Header
	status int
}

func (s *sink) Header() http.Header              { return s.header }
func (s *sink) WriteHeader(status int)           { s.status = status }
func (s *sink) Write(p []byte) (int, error)      { return len(p), nil }
func (s *sink) SetReadDeadline(time.Time) error  { return nil }
func (s *sink) SetWriteDeadline(time.Time) error { return nil }

// BenchmarkRequest measures signed requests from the handler down to a store in memory.
func BenchmarkRequest(b *testing.B) {
	h := newSite(b).handler(func(h *handler) { h.Log = zerolog.New(io.Discard) })
	prepare := func(b *testing.B, line, body string) func() {
		r := newRequestTo("http://127.0.0.1", "alice", line, body, fmt.Sprint("Content-Length: ", len(body)))
		w := &sink{header: http.Header{}}
		return func() {
			clear(w.header)
			r.Body = io.NopCloser(strings.NewReader(body))
			h.ServeHTTP(w, r)
			if w.status >= http.StatusMultipleChoices {
				b.Fatalf("%s: %d", line, w.status)
			}
		}
	}
	small := noise(4 << 10)
	prepare(b, "PUT /bucket", "")()
	prepare(b, "PUT /bucket?versioning", versioningXML("Enabled"))()
	for i := range maxPage {
		prepare(b, fmt.Sprintf("PUT /bucket/photos/%06d.jpg", i), small)()
	}
	for _, row := range [][3]string{
		{"Get4KiB", "GET /bucket/photos/000001.jpg", ""},
		{"List1000", "GET /bucket?list-type=2&prefix=photos/", ""},
		{"ListVersions1000", "GET /bucket?versions&prefix=photos/", ""},
		{"Put4KiB", "PUT /bucket/put", small},
		{"Delete", "DELETE /bucket/delete", ""},
	} {
		b.Run(row[0], func(b *testing.B) {
			serve := prepare(b, row[1], row[2])
			b.ReportAllocs()
			for b.Loop() {
				serve()
			}
		})
	}
}

// BenchmarkListingXML measures the encoding of a full page alone.
func BenchmarkListingXML(b *testing.B) {
	q := &request{bucket: &meta.Bucket{}}
	entries := make([]gateway.Entry, maxPage)
	for i := range entries {
		entries[i] = gateway.Entry{Key: fmt.Sprintf("photos/%06d.jpg", i), Version: meta.Version{
			Size: 4096, ETag: option.Unquote(etagOf("")), Modified: meta.TimeOf(time.Now()), Attrs: meta.Attrs{ACL: meta.ACL{Owner: "alice"}},
		}}
	}
	b.ReportAllocs()
	for b.Loop() {
		d := newDocument("ListBucketResult")
		q.writeContents(d, entries, true)
		b.SetBytes(int64(len(d.finish())))
		d.release()
	}
}
