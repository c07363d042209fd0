// Package server is what `varve serve` runs around a gateway: the S3 listener,
// the admin listener with its health checks and metrics, and the background jobs.
// Requests are handled in internal/s3, and flags are checked in internal/cli,
// which this package must not import.
//
// The caller makes a [Server] with [New], opens a gateway on the store that
// [Server.Wrap] returns, and calls [Server.Run]. Start reading at Run, which
// starts everything in order and stops it again.
//
// A new listener gets its address in [Config] and its handler in a file of its
// own, as admin.go has. Open it in Run before Parts.Listening is called, and pass
// its failure to fail, so that it stops the whole server. A new metric goes in
// metrics.go, and a new background job in internal/maintenance.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance"
	"example.com/varve/internal/s3"
	"example.com/varve/internal/s3/peer"
	"example.com/varve/internal/users"
)

// Config holds a server's settings, which the caller has checked.
type Config struct {
	Listen         string
	Certificate    *Certificate // nil for plain HTTP
	Domains        []string
	TrustedProxies peer.Proxies
	MaxRequests    int
	AdminListen    string // "" for no admin listener
	Pprof          bool

	ShutdownTimeout time.Duration
	StaleWindow     time.Duration
	LifecycleDay    time.Duration
	Jobs            maintenance.Options // with a Rate of zero, no background job runs
}

// Parts are what a server runs on. The caller opens and closes them.
type Parts struct {
	StoreName string // for the log
	Gateway   *gateway.Gateway
	Users     *users.Directory
	Log       zerolog.Logger
	// Listening is called with the S3 endpoint's URL once every listener is open,
	// and before the first S3 request is served. An error from it ends the run.
	Listening func(ctx context.Context, endpoint string) error
}

// Server is one run of a gateway's listeners and background jobs.
type Server struct {
	config   Config
	metrics  *metrics
	load     loadMeter
	stopping atomic.Bool

	// Run sets these.
	gw  *gateway.Gateway
	log zerolog.Logger
}

// New returns a server that has opened nothing yet.
func New(config Config) *Server { return &Server{config: config, metrics: newMetrics()} }

// Run serves until ctx ends or a listener fails. It may be called only once.
func (s *Server) Run(ctx context.Context, parts Parts) error {
	s.gw, s.log = parts.Gateway, parts.Log
	s.metrics.watch(s.gw)
	caller := ctx
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	listener, err := listen(ctx, "listen", s.config.Listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	endpoint := localURL("http", listener)
	if s.config.Certificate != nil {
		listener, endpoint = tls.NewListener(listener, s.config.Certificate.tlsConfig()), localURL("https", listener)
		go s.config.Certificate.watch(ctx, s.log)
	} else {
		listener = s3.Listener(listener)
	}
	if s.config.AdminListen != "" {
		adminListener, err := listen(ctx, "admin-listen", s.config.AdminListen)
		if err != nil {
			return err
		}
		admin := s.adminServer()
		defer admin.Close()
		go func() { fail(admin.Serve(adminListener)) }()
		s.log.Info().Str("admin_address", adminListener.Addr().String()).Msg("offering health and metrics")
	}
	// The first user's keys are shown only once, so that waits until no listener can fail to open.
	if err := parts.Listening(ctx, endpoint); err != nil {
		return err
	}

	for _, network := range s.config.TrustedProxies {
		if network.Bits() == 0 {
			s.log.Warn().Stringer("network", network).Msg("every client is a trusted proxy, and can claim any address and TLS")
		}
	}
	web := s3.NewServer(s.load.watch(s3.New(s3.Config{
		Gateway:        s.gw,
		Users:          parts.Users,
		Log:            s.log,
		Domains:        s.config.Domains,
		TrustedProxies: s.config.TrustedProxies,
		LifecycleDay:   s.config.LifecycleDay,
		MaxRequests:    s.config.MaxRequests,
		Observe:        s.metrics.observe,
	})), s.log)
	go func() { fail(web.Serve(listener)) }()
	s.log.Info().Str("address", listener.Addr().String()).Str("url", endpoint).Str("store", parts.StoreName).Msg("serving S3")

	waitForJobs := s.startJobs(ctx)
	defer waitForJobs()

	<-ctx.Done()
	s.shutDown(web)
	if cause := context.Cause(ctx); caller.Err() == nil {
		return fmt.Errorf("a listener failed: %w", cause)
	}
	return nil
}

// shutDown lets the running requests finish, within the time allowed.
func (s *Server) shutDown(web *http.Server) {
	s.stopping.Store(true)
	s.log.Info().Msg("stopping")
	ctx, cancel := context.WithTimeout(context.Background(), s.config.ShutdownTimeout)
	defer cancel()
	if err := web.Shutdown(ctx); err != nil {
		s.log.Warn().Err(errors.Join(err, web.Close())).Msg("cut off the requests that were still running")
	}
}

// ListenError says that a listener could not be opened.
type ListenError struct {
	Flag string // the flag of serve that gave the address
	Err  error
}

func (e *ListenError) Error() string { return e.Err.Error() }

func (e *ListenError) Unwrap() error { return e.Err }

func listen(ctx context.Context, flag, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, &ListenError{Flag: flag, Err: err}
	}
	return listener, nil
}

// localURL returns a URL by which this machine reaches the listener.
func localURL(scheme string, listener net.Listener) string {
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return scheme + "://" + address.String()
}
