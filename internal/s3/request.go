package s3

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/cors"
	"example.com/varve/internal/s3/s3err"
)

// request is the state of one HTTP request while it is being served.
type request struct {
	*handler
	response
	http  *http.Request
	ctx   context.Context // ends if the client leaves or the store stalls
	id    string
	began time.Time

	// Set by route.
	op          *operation
	virtualHost bool
	bucketName  string
	key         string
	versionID   string
	query       url.Values

	// Set by serve.
	caller  auth.Identity
	payload *auth.Request
	bucket  *meta.Bucket

	// charged is the request's share of handler.documentBytes.
	charged int64

	// Set by fail.
	cause   error
	code    s3err.Code
	lingers bool // the client may still be sending a long body
}

func newRequest(h *handler, w http.ResponseWriter, r *http.Request) *request {
	q := &request{handler: h, id: newRequestID(), began: time.Now(), op: &unknownOperation}
	q.w = w
	q.http = q.pace.start(w, r, h.timeouts)
	q.ctx = q.http.Context()
	if r.ContentLength == 0 && strings.EqualFold(q.header("Expect"), "100-continue") {
		// net/http would skip this, and older versions of botocore then misread
		// the next response on the connection.
		w.WriteHeader(http.StatusContinue)
	}
	q.set(requestIDHeader, q.id)
	return q
}

func newRequestID() string {
	var id [8]byte
	binary.BigEndian.PutUint64(id[:], rand.Uint64())
	return hex.EncodeToString(id[:])
}

// serve makes the checks that all operations share, and then runs the operation.
func (q *request) serve() error {
	if err := q.authenticate(); err != nil {
		if q.header("Origin") != "" {
			_ = q.findBucket() // sets the CORS headers, so that a browser's script can read the error
		}
		return err
	}
	if err := cmp.Or(checkHeaders(q.http.Header), q.checkConditions()); err != nil {
		return err
	}
	if err := q.findBucket(); err != nil {
		return err
	}
	if q.op.action != "" {
		if err := q.authorize(q.op.action); err != nil {
			return err
		}
	}
	return q.op.run(q)
}

func (q *request) authenticate() (err error) {
	if q.op.traits&unsigned != 0 {
		return nil
	}
	hostBucket := ""
	if q.virtualHost {
		hostBucket = q.bucketName
	}
	q.payload, err = q.verifier.Verify(q.http, hostBucket)
	if err == nil {
		q.caller = q.payload.Identity
	}
	return err
}

func (q *request) findBucket() (err error) {
	if q.op.traits&bucketless != 0 {
		return nil
	}
	q.bucket, err = q.lookUp(q.bucketName, q.op.traits&fresh != 0)
	if err != nil {
		return err
	}
	if q.http.Method != http.MethodOptions {
		cors.Annotate(q.bucket.CORS, q.http.Method, q.http.Header, q.w.Header())
	}
	return expectOwner(q.bucket, q.header("X-Amz-Expected-Bucket-Owner"))
}

// finish logs the request, also after a panic.
func (q *request) finish() {
	q.pace.stop()
	q.documentBytes.Add(-q.charged)
	elapsed := time.Since(q.began)
	if q.status == 0 {
		q.status = http.StatusInternalServerError
	}
	if q.Observe != nil {
		q.Observe(q.op.name, q.status, elapsed)
	}

	// The query and the headers hold signatures, so neither is logged.
	level := q.Log.Info
	if q.status >= http.StatusInternalServerError && q.status != http.StatusNotImplemented {
		level = q.Log.Error
	}
	line := level().Str("request_id", q.id).Str("operation", q.op.name).Int("status", q.status)
	for _, field := range [...][2]string{
		{"code", string(q.code)}, {"bucket", q.bucketName}, {"key", q.key},
		{"version_id", q.versionID}, {"user", q.caller.User}, {"remote", q.http.RemoteAddr},
	} {
		if field[1] != "" {
			line.Str(field[0], field[1])
		}
	}
	line.Int64("sent", q.sent).Dur("elapsed", elapsed).Err(q.cause).Msg("request")
}

// header returns a request header, whose name must be in Go's canonical form.
func (q *request) header(name string) string {
	if values := q.http.Header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// parseCount parses a decimal number without a sign.
func parseCount(text string) (int64, bool) {
	n, err := strconv.ParseUint(text, 10, 63)
	return int64(n), err == nil
}

// countOr parses the value of a parameter or header that may be absent.
func countOr(name, text string, absent int64) (int64, error) {
	if text == "" {
		return absent, nil
	}
	n, ok := parseCount(text)
	if !ok {
		return 0, invalidArgument(name, text, "must be a whole number, and not negative")
	}
	return n, nil
}

// boundedCount is countOr for page sizes. A value above most is reduced to most.
func boundedCount(name, text string, absent, most int) (int, error) {
	n, err := countOr(name, text, int64(absent))
	return int(min(n, int64(most))), err
}
