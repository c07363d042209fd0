// Package s3 serves S3's REST API on top of a gateway.
//
// A request is admitted, routed, authenticated and handed to its operation;
// each family of operations has a file. An operation either answers or returns
// an error, and errors.go alone turns errors into S3's.
//
// Whatever depends on the state of a key (preconditions, the permissions of a
// version) is decided at the commit, so it is atomic across gateways. What is
// not implemented is refused, never ignored. A response that cannot be finished
// is cut off, never passed off as whole.
//
// The handler keeps no state but counts of what is in flight, and is safe
// for concurrent use. A request belongs to its goroutine; the checks that it
// hands to the gateway only read it.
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

// NewServer returns a server for handler, with limits on headers and idle
// connections. Bodies have no overall deadline; the handler paces them.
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
