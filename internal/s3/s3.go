// Package s3 serves S3's REST API on top of a gateway.
//
// Start reading at handler.answer, in this file. A request goes through these steps:
//
//   - Admission: beyond Config.MaxRequests in flight, the answer is SlowDown.
//   - Routing (route.go): the host, path, method and subresource select one entry in the
//     tables of operations.go.
//   - Shared checks (request.serve in request.go): the request signature is verified,
//     headers that ask for unimplemented features are refused, the bucket is looked up, and
//     the entry's action is authorized (authorize.go).
//   - The operation: a method of request, such as putObject in put.go. It parses its input,
//     calls package gateway, and either writes the answer (response.go, xml.go) or returns
//     an error. Only errors.go translates errors into S3's.
//
// # Adding an operation
//
// An operation is one table entry and one method:
//
//   - Add the entry to serviceOperations, bucketOperations or objectOperations in
//     operations.go, under a key such as "GET?tagging".
//   - Write the method in the file of its family (buckets.go, settings.go, multipart.go,
//     tagging.go and so on), or in a new file. Whatever reads or changes the store belongs
//     in package gateway.
//   - If it has a new subresource, remove that from missingSubresources in unsupported.go,
//     and make sure that subresources in auth/v2.go lists it. Other new query parameters go
//     into parameters in operations.go.
//   - If it needs a new permission, declare the action in access/action.go. A new error
//     code goes into s3err/codes.go.
//
// # Conditional writes
//
// If-Match and If-None-Match on a write are parsed here (conditions.go), but they are not
// decided here. They become a function that the gateway passes to the commit in package
// index, which calls it on the key's state and writes only if that state is still
// unchanged. So a condition is atomic across all gateways. The same goes for permissions
// that depend on the version being changed.
//
// # Guarantees
//
// A request for something that is not implemented is refused, never ignored. If a response
// cannot be finished, the connection is cut, so that the client cannot mistake a part for
// the whole.
//
// The handler's only state is its counts of requests and bytes in flight, and it is safe
// for concurrent use. A request's fields are changed only by the goroutine that serves it.
// The checks that it passes to the gateway may run on another goroutine, and only read
// them.
//
// The subpackages are the parts of S3 that need no gateway: auth (request signatures),
// access (ACLs and policies), checksum, cors, lifecycle, s3err (error codes), xmlsafe and
// jsonsafe (parsers for untrusted documents), and memo (a cache of parsed documents).
package s3

import (
	"cmp"
	"log"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/peer"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
)

// DefaultMaxRequests is how many requests may be in flight unless Config says otherwise.
const DefaultMaxRequests = 512

// Config is what a handler needs.
type Config struct {
	Gateway *gateway.Gateway
	Users   *users.Directory
	// Log gets one line for each request.
	Log zerolog.Logger
	// Domains are the host names under which BUCKET.DOMAIN names a bucket.
	Domains []string
	// TrustedProxies are believed about the address and the protocol of their clients.
	TrustedProxies peer.Proxies
	// LifecycleDay is the length of a day in lifecycle rules; zero is a real one.
	LifecycleDay time.Duration
	// MaxRequests bounds the requests in flight. Further ones get SlowDown.
	MaxRequests int
	// Observe, if set, is told of each request when it has ended. The names of
	// operations are a small fixed set.
	Observe func(operation string, status int, elapsed time.Duration)
}

type handler struct {
	Config
	verifier *auth.Verifier
	timeouts timeouts

	inFlight      atomic.Int64
	documentBytes atomic.Int64 // charged to documentBudget
}

// New returns the S3 endpoint. It must see paths as clients send them, so do
// not put it behind an http.ServeMux, which cleans them.
func New(config Config) http.Handler {
	config.MaxRequests = cmp.Or(max(config.MaxRequests, 0), DefaultMaxRequests)
	config.Domains = normalizeDomains(config.Domains)
	return &handler{Config: config, verifier: auth.New(config.Users, time.Now), timeouts: defaultTimeouts}
}

// NewServer returns a server for handler, with limits on headers and idle connections. A
// body has no overall deadline. Instead the handler requires steady progress (see pace.go).
func NewServer(handler http.Handler, logger zerolog.Logger) *http.Server {
	// Like S3, speak HTTP/1 only: its deadlines and aborts act on one request.
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	return &http.Server{
		Handler:           handler,
		ConnContext:       withCork,
		Protocols:         &protocols,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(serverLog{logger}, "", 0),
	}
}

// serverLog passes on what net/http has to say, such as a failed TLS handshake.
type serverLog struct{ zerolog.Logger }

func (l serverLog) Write(line []byte) (int, error) {
	l.Warn().Str("detail", strings.TrimSpace(string(line))).Msg("HTTP server")
	return len(line), nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	q := newRequest(h, w, r)
	h.answer(q)
	if q.lingers {
		q.pace.linger()
	}
	q.uncork()
}

func (h *handler) answer(q *request) {
	defer q.finish()
	admitted := h.inFlight.Add(1) <= int64(h.MaxRequests)
	defer h.inFlight.Add(-1)

	err := q.route()
	switch {
	case !admitted:
		err = s3err.SlowDown.Errorf("The gateway is serving %d requests already. Send fewer at once.", h.MaxRequests)
	case err == nil:
		err = q.serve()
	}
	if err != nil {
		q.fail(err)
	}
}
