// Package s3 serves S3's REST API on top of a gateway.
//
// Start reading at request.serve, in request.go. A request goes through these steps:
//
//   - Routing (route.go): the host, path, method and subresource select one entry in the
//     table of package operation.
//   - Admission (request.admit): the request signature is verified, the options are parsed
//     once (package option), the bucket is looked up, and a caller who cannot be allowed is
//     refused (authorize.go). Only then does the request take one of the places that
//     Config.MaxRequests bounds (budget.go).
//   - The operation: a method of request, such as putObject in put.go. It finishes the
//     decision if that depends on a version or a body, calls package gateway, and either
//     writes the answer (response.go, xml.go) or returns an error. Only errors.go translates
//     errors into S3's.
//
// # Adding an operation
//
//   - Add its entry to operation.All, with the options that it takes and the actions that it
//     needs. A new option goes into the table of package option, and a new error code into
//     s3err/codes.go.
//   - Write its method in the file of its family (buckets.go, settings.go, multipart.go,
//     tagging.go and so on), and add that to handlers in operations.go. Whatever reads or
//     changes the store belongs in package gateway.
//   - If it has a new subresource, list that in auth/v2.go.
//
// The tests that go through operation.All fail if a step is missing, or if a Deny does not
// bind the new operation.
//
// # Conditional writes
//
// If-Match and If-None-Match on a write are not decided here. They become a
// function (conditions.go) that the gateway passes to the commit in package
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
// The subpackages are the parts of S3 that need no gateway: operation, option, auth (request
// signatures), peer (the client behind a proxy), access (ACLs and policies), checksum, cors,
// lifecycle, s3err (error codes), xmlsafe, jsonsafe and dates (parsers for untrusted text),
// and memo (a cache of parsed documents).
package s3

import (
	"cmp"
	"log"
	"net/http"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/peer"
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
	// MaxRequests bounds the requests in flight. Further ones get SlowDown, except for a
	// reserve for callers who have few.
	MaxRequests int
	// Observe, if set, is told of each request when it has ended. The names of
	// operations are a small fixed set.
	Observe func(operation string, status int, elapsed time.Duration)
}

type handler struct {
	Config
	verifier *auth.Verifier
	timeouts timeouts

	arriving  *budget // places for requests whose callers are not known yet
	serving   *budget // places for those that have been admitted
	documents *budget // bytes
}

// New returns the S3 endpoint. It must see paths as clients send them, so do
// not put it behind an http.ServeMux, which cleans them.
func New(config Config) http.Handler {
	config.MaxRequests = cmp.Or(max(config.MaxRequests, 0), DefaultMaxRequests)
	config.Domains = normalizeDomains(config.Domains)
	return &handler{
		Config: config, verifier: auth.New(config.Users, time.Now), timeouts: defaultTimeouts,
		arriving: newBudget(int64(max(config.MaxRequests, minArriving))), serving: newBudget(int64(config.MaxRequests)),
		documents: newBudget(documentBudget),
	}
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
	if err := q.serve(); err != nil {
		q.fail(err)
	}
}
