package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"syscall"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/maintenance"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/s3"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:        "serve",
		Usage:       "run the S3 endpoint",
		Description: "The first start on a store without users makes one, and prints an aws command with its keys.",
		Flags: []cli.Flag{
			serveFlag("listen", "127.0.0.1:7480", "the `ADDRESS` of the S3 endpoint; port 0 takes a free one"),
			serveFlag("tls-cert", "", "serve HTTPS with the certificate chain in this PEM `FILE`"),
			serveFlag("tls-key", "", "the PEM `FILE` with the certificate's private key"),
			&cli.StringSliceFlag{
				Name: "domain", EnvVars: envVar("domain"),
				Usage: "also take BUCKET.`DOMAIN` as the name of a bucket; may be repeated",
			},
			serveFlag("admin-listen", "", "offer /healthz, /readyz and /metrics at this `ADDRESS`, without authentication"),
			&cli.BoolFlag{
				Name: "pprof", EnvVars: envVar("pprof"), DisableDefaultText: true,
				Usage: "also offer Go's profiles there, under /debug/pprof/",
			},
			&cli.IntFlag{
				Name: "max-requests", EnvVars: envVar("max-requests"), Value: s3.DefaultMaxRequests,
				Usage: "answer SlowDown with more than `N` requests in flight",
			},
			serveFlag("shutdown-timeout", "20s", "on SIGTERM, give running requests this `DURATION` to finish"),
			serveFlag("stale-window", formatDuration(stall.DefaultWindow), "while the users or the buckets do not answer, serve from what was last known for this `DURATION`; 0 refuses"),
			serveFlag("lifecycle-day", "1d", "the `DURATION` of a day in lifecycle rules; shorten it for tests only"),
			serveFlag("gc-grace", formatDuration(gc.DefaultGrace), "let reads of a deleted version go on for this `DURATION`"),
			serveFlag("scrub-every", formatDuration(maintenance.DefaultScrubEvery), "read all data back, with this `DURATION` between passes"),
			serveFlag("background-rate", fmt.Sprint(maintenance.DefaultRate>>20, "MiB"), "each background job reads this `SIZE` in a second at most; 0 leaves them to other gateways"),
		},
		Action: serve,
	}
}

func serveFlag(name, value, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, EnvVars: envVar(name), Value: value, Usage: usage}
}

// server is a running serve.
type server struct {
	*session
	serveConfig
	metrics  *metrics
	stopping atomic.Bool
}

func serve(c *cli.Context) error {
	config, err := readServeConfig(c)
	if err != nil {
		return err
	}
	defer tuneRuntime(c.String("store"))()
	log, err := logger(c)
	if err != nil {
		return err
	}
	return awaitStore(c.Context, log, func() error {
		wiring := &serving{metrics: newMetrics(), staleWindow: config.staleWindow}
		return withSession(c, c.String("store"), wiring, func(s *session) error {
			wiring.metrics.watch(s.gw)
			return (&server{session: s, serveConfig: config, metrics: wiring.metrics}).run(c.Context)
		})
	})
}

// run serves until ctx ends or a listener fails.
func (s *server) run(ctx context.Context) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	listener, err := listen(ctx, "listen", s.listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	endpoint := localURL("http", listener)
	if s.tls != nil {
		listener, endpoint = tls.NewListener(listener, s.tls), localURL("https", listener)
	} else {
		listener = s3.Listener(listener)
	}
	if s.adminListen != "" {
		adminListener, err := listen(ctx, "admin-listen", s.adminListen)
		if err != nil {
			return err
		}
		admin := s.adminServer()
		defer admin.Close()
		go func() { fail(admin.Serve(adminListener)) }()
		s.log.Info().Str("admin_address", adminListener.Addr().String()).Msg("offering health and metrics")
	}
	// Only now, so that a start that fails does not use up the one showing of the keys.
	if err := s.welcome(ctx, endpoint); err != nil {
		return err
	}

	web := s3.NewServer(s3.New(s3.Config{
		Gateway:      s.gw,
		Users:        s.users,
		Log:          s.log,
		Domains:      s.domains,
		LifecycleDay: s.lifecycleDay,
		MaxRequests:  s.maxRequests,
		Observe:      s.metrics.observe,
	}), s.log)
	go func() { fail(web.Serve(listener)) }()
	s.log.Info().Str("address", listener.Addr().String()).Str("url", endpoint).Str("store", s.spec).Msg("serving S3")

	defer s.startJobs(ctx)()

	<-ctx.Done()
	s.shutDown(web)
	if cause := context.Cause(ctx); s.cli.Err() == nil {
		return fmt.Errorf("a listener failed: %w", cause)
	}
	return nil
}

// shutDown lets the running requests finish, within the time allowed.
func (s *server) shutDown(web *http.Server) {
	s.stopping.Store(true)
	s.log.Info().Msg("stopping")
	ctx, cancel := context.WithTimeout(context.Background(), s.shutdownTimeout)
	defer cancel()
	if err := web.Shutdown(ctx); err != nil {
		s.log.Warn().Err(errors.Join(err, web.Close())).Msg("cut off the requests that were still running")
	}
}

func listen(ctx context.Context, flag, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, advised{err, "stop what is listening there, or choose another address with --" + flag}
	}
	if err != nil {
		return nil, advised{err, "give --" + flag + " an address of this machine, as HOST:PORT"}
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

// welcome makes the first user. Its keys go to standard output, never to the log.
func (s *server) welcome(ctx context.Context, endpoint string) error {
	user, err := s.users.CreateFirst(ctx, firstUser)
	if user == nil {
		return err
	}
	key := user.Keys[0]
	return s.out.Document(keyRecord{Name: user.Name, AccessKey: key.Access, SecretKey: key.Secret}, fmt.Sprintf(
		"Made the user %s. Its secret key is shown only this once. Try:\n\n"+
			"  AWS_ACCESS_KEY_ID=%s AWS_SECRET_ACCESS_KEY=%s aws --endpoint-url %s --region us-east-1 s3 ls",
		user.Name, key.Access, key.Secret, endpoint))
}
