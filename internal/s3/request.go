package s3

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/cors"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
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
	op          *operation.Operation
	virtualHost bool
	bucketName  string
	key         string
	query       option.Query

	// Set by admit. Operations read options, and never the headers or the query.
	caller  access.Caller
	options option.Options
	payload *auth.Request // nil for a form
	form    *auth.Form
	bucket  *meta.Bucket
	// barred says that the caller can delete none of the keys that a batch may name.
	barred bool

	documentSum [sha256.Size]byte // of the body, if that is a document

	place, memory loan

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
	if r.ContentLength == 0 && strings.EqualFold(r.Header.Get("Expect"), "100-continue") {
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
func (q *request) serve() (err error) {
	q.caller.Client, err = q.TrustedProxies.Client(q.http)
	if err := cmp.Or(q.route(), err, option.CheckSize(q.http.Header)); err != nil {
		return err
	}
	q.caller.Op, q.caller.Options, q.caller.Now = q.op, &q.options, q.began
	if err := q.enter(q.arriving); err != nil {
		return err
	}
	if err := q.admit(); err != nil {
		return err
	}
	if err := q.enter(q.serving); err != nil {
		return err
	}
	return handlers[q.op.Name](q)
}

// enter gives up the request's place for one in b.
func (q *request) enter(b *budget) error {
	q.place.repay()
	if !b.lend(&q.place, q.holder(), 1) {
		return s3err.SlowDown.Errorf("The gateway is serving %d requests already. Send fewer at once.", b.limit)
	}
	return nil
}

func (q *request) holder() holder { return holderOf(q.caller.User, q.caller.Client.Addr) }

// admit finds out who asks for what, and refuses what cannot be allowed.
func (q *request) admit() error {
	if q.op.Is(operation.Unsigned) {
		return q.findBucket()
	}
	if err := q.authenticate(); err != nil {
		// The bucket gives the CORS headers, without which a browser's script cannot read the
		// error, and the region that HeadBucket always tells.
		if q.http.Header["Origin"] != nil || q.tellsRegion() {
			_ = q.findBucket()
		}
		return err
	}
	in := option.Request{Header: q.http.Header, Query: q.query, Now: q.began}
	if q.form != nil {
		in.Form = q.form.Fields
	}
	invalid := q.options.Parse(&in, q.op.Rules())
	if err := q.findBucket(); err != nil {
		return err
	}
	return cmp.Or(q.screen(), invalid)
}

func (q *request) authenticate() (err error) {
	if q.op.Is(operation.Form) {
		return q.authenticateForm()
	}
	hostBucket := ""
	if q.virtualHost {
		hostBucket = q.bucketName
	}
	q.payload, err = q.verifier.Verify(q.http, q.query, hostBucket)
	if err == nil {
		q.caller.Identity = q.payload.Identity
	}
	return err
}

func (q *request) findBucket() (err error) {
	if q.op.Is(operation.Bucketless) {
		return nil
	}
	q.bucket, err = q.lookUp(q.bucketName, q.op.Is(operation.Fresh))
	if err == nil && q.http.Method != http.MethodOptions {
		cors.Annotate(q.bucket.CORS, q.http.Method, q.http.Header, q.w.Header())
	}
	return err
}

// finish logs the request, also after a panic.
func (q *request) finish() {
	q.pace.stop()
	q.place.repay()
	q.memory.repay()
	elapsed := time.Since(q.began)
	if q.status == 0 {
		q.status = http.StatusInternalServerError
	}
	if q.Observe != nil {
		q.Observe(q.op.Name, q.status, elapsed)
	}

	// The query and the headers hold signatures, so neither is logged.
	level := q.Log.Info
	if q.status >= http.StatusInternalServerError && q.status != http.StatusNotImplemented {
		level = q.Log.Error
	}
	remote, proxy := q.http.RemoteAddr, ""
	if client := q.caller.Client; client.Proxied {
		remote, proxy = "unknown", remote
		if client.Addr.IsValid() {
			remote = client.Addr.String()
		}
	}
	line := level().Str("request_id", q.id).Str("operation", q.op.Name).Int("status", q.status)
	for _, field := range [...][2]string{
		{"code", string(q.code)}, {"bucket", clip(q.bucketName, maxEchoedName)}, {"key", clip(q.key, meta.MaxKey)},
		{"version_id", clip(q.options.VersionID, maxEchoedName)}, {"user", q.caller.User}, {"remote", remote}, {"proxy", proxy},
	} {
		if field[1] != "" {
			line.Str(field[0], field[1])
		}
	}
	line.Int64("sent", q.sent).Dur("elapsed", elapsed).Err(q.cause).Msg("request")
}
