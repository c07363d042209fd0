package main

import (
	"fmt"

	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/cli"
	"example.com/varve/internal/maintenance"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/s3"
)

func serveCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "serve",
		Usage:       "run the S3 endpoint",
		Description: "The first start on a store without users makes one, and prints an aws command with its keys.",
		Flags: []urfave.Flag{
			serveFlag("listen", "127.0.0.1:7480", "the `ADDRESS` of the S3 endpoint; port 0 takes a free one"),
			serveFlag("tls-cert", "", "serve HTTPS with the certificate chain in this PEM `FILE`, which is read again when it changes"),
			serveFlag("tls-key", "", "the PEM `FILE` with the certificate's private key"),
			&urfave.StringSliceFlag{
				Name: "domain", EnvVars: envVar("domain"),
				Usage: "also take BUCKET.`DOMAIN` as the name of a bucket; may be repeated",
			},
			&urfave.StringSliceFlag{
				Name: "trusted-proxy", EnvVars: envVar("trusted-proxy"),
				Usage: "believe X-Forwarded-For, X-Forwarded-Proto and Forwarded from this `CIDR` or address; may be repeated",
			},
			serveFlag("admin-listen", "", "offer /healthz, /readyz and /metrics at this `ADDRESS`, without authentication"),
			&urfave.BoolFlag{
				Name: "pprof", EnvVars: envVar("pprof"), DisableDefaultText: true,
				Usage: "also offer Go's profiles there, under /debug/pprof/",
			},
			&urfave.IntFlag{
				Name: "max-requests", EnvVars: envVar("max-requests"), Value: s3.DefaultMaxRequests,
				Usage: "answer SlowDown with more than `N` requests in flight",
			},
			serveFlag("shutdown-timeout", "20s", "on SIGTERM, give running requests this `DURATION` to finish"),
			serveFlag("stale-window", cli.FormatDuration(stall.DefaultWindow), "while the users or the buckets do not answer, serve from what was last known for this `DURATION`; 0 refuses"),
			serveFlag("lifecycle-day", "1d", "the `DURATION` of a day in lifecycle rules; shorten it for tests only"),
			serveFlag("gc-grace", cli.FormatDuration(gc.DefaultGrace), "let reads of a deleted version go on for this `DURATION`"),
			serveFlag("scrub-every", cli.FormatDuration(maintenance.DefaultScrubEvery), "read all data back, with this `DURATION` between passes"),
			serveFlag("background-rate", fmt.Sprint(maintenance.DefaultRate>>20, "MiB"), "each background job reads this `SIZE` in a second at most; 0 leaves them to other gateways"),
		},
		Action: func(c *urfave.Context) error {
			return cli.Serve(c.Context, env(c), cli.ServeOptions{
				Listen:          c.String("listen"),
				TLSCert:         c.String("tls-cert"),
				TLSKey:          c.String("tls-key"),
				Domains:         c.StringSlice("domain"),
				TrustedProxies:  c.StringSlice("trusted-proxy"),
				AdminListen:     c.String("admin-listen"),
				Pprof:           c.Bool("pprof"),
				MaxRequests:     c.Int("max-requests"),
				ShutdownTimeout: c.String("shutdown-timeout"),
				StaleWindow:     c.String("stale-window"),
				LifecycleDay:    c.String("lifecycle-day"),
				GCGrace:         c.String("gc-grace"),
				ScrubEvery:      c.String("scrub-every"),
				BackgroundRate:  c.String("background-rate"),
			})
		},
	}
}

func serveFlag(name, value, usage string) urfave.Flag {
	return &urfave.StringFlag{Name: name, EnvVars: envVar(name), Value: value, Usage: usage}
}
