package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/bench"
	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
)

func benchCommand() *cli.Command {
	return &cli.Command{
		Name:  "bench",
		Usage: "measure any S3 server, and check what it returns",
		Description: "Makes a bucket of its own, times PUT, GET, both listings and DELETE, and removes the bucket. " +
			"An error, a wrong byte or a wrong listing ends the run.",
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "endpoint", Usage: "the server's `URL`; repeat it to spread the clients over several gateways"},
			&cli.StringFlag{Name: "access-key", EnvVars: []string{"AWS_ACCESS_KEY_ID"}, Usage: "the access `KEY`"},
			&cli.StringFlag{Name: "secret-key", EnvVars: []string{"AWS_SECRET_ACCESS_KEY"}, Usage: "the secret `KEY`"},
			&cli.StringFlag{Name: "region", EnvVars: []string{"AWS_REGION"}, Value: "us-east-1", Usage: "the `REGION` to sign for"},
			&cli.IntFlag{Name: "objects", Value: 2000, Usage: "write `N` objects"},
			&cli.StringFlag{Name: "size", Value: "4KiB", Usage: "the `SIZE` of each object"},
			&cli.IntFlag{Name: "clients", Value: 32, Usage: "make `N` requests at once"},
			&cli.StringFlag{Name: "keys", Value: string(bench.Scattered), Usage: "the `PATTERN` of keys: scattered, ascending or one"},
			switchFlag("unversioned", "leave the bucket's versioning off"),
			switchFlag("keep", "keep the bucket, and leave DELETE out"),
		},
		Action: runBench,
	}
}

type benchRecord struct {
	Bucket            string  `json:"bucket"`
	Operation         string  `json:"operation"`
	Requests          int     `json:"requests"`
	Seconds           float64 `json:"seconds"`
	RequestsPerSecond float64 `json:"requests_per_second"`
	BytesPerSecond    float64 `json:"bytes_per_second"`
	EntriesPerSecond  float64 `json:"entries_per_second"`
	MedianMS          float64 `json:"median_ms"`
	P99MS             float64 `json:"p99_ms"`
}

func benchWorkload(c *cli.Context) (bench.Workload, error) {
	size, err := humanize.ParseBytes(c.String("size"))
	w := bench.Workload{
		Target: bench.Target{
			Endpoints: c.StringSlice("endpoint"), Region: c.String("region"),
			Access: c.String("access-key"), Secret: c.String("secret-key"),
		},
		Bucket:    "varve-bench-" + strings.ToLower(rand.Text()[:10]),
		Versioned: !c.Bool("unversioned"), Keys: bench.Keys(c.String("keys")),
		Objects: c.Int("objects"), Size: int64(size), Clients: c.Int("clients"),
	}
	if err != nil || size > math.MaxInt64 {
		return w, cmdline.Usagef(c, "--size is a size such as 4KiB or 32MiB, not %q", c.String("size"))
	}
	if err := w.Validate(); err != nil {
		return w, cmdline.Usagef(c, "%v", err)
	}
	if w.Access == "" || w.Secret == "" {
		return w, cmdline.Usagef(c, "give --access-key and --secret-key, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	return w, nil
}

func runBench(c *cli.Context) error {
	w, err := benchWorkload(c)
	if err != nil {
		return err
	}
	if err := w.Create(c.Context); err != nil {
		return err
	}
	err = benchPhases(c, w)
	if c.Bool("keep") {
		fmt.Fprintln(c.App.ErrWriter, "Kept the bucket", w.Bucket)
		return err
	}
	// An interrupted run tidies up too; a second signal ends the process.
	if removeErr := w.Remove(context.WithoutCancel(c.Context)); removeErr != nil {
		return errors.Join(err, fmt.Errorf("the bucket %s is left behind: %w", w.Bucket, removeErr))
	}
	return err
}

func benchPhases(c *cli.Context, w bench.Workload) error {
	phases := []struct {
		name string
		run  func(context.Context) (bench.Result, error)
	}{{"put", w.Put}, {"get", w.Get}, {"list", w.List}, {"list-versions", w.ListVersions}, {"delete", w.Delete}}
	if c.Bool("keep") {
		phases = phases[:len(phases)-1]
	}
	for _, phase := range phases {
		result, err := phase.run(c.Context)
		if err != nil {
			return err
		}
		seconds := result.Elapsed.Seconds()
		r := benchRecord{
			Bucket: w.Bucket, Operation: phase.name, Requests: result.Requests(), Seconds: seconds,
			RequestsPerSecond: float64(result.Requests()) / seconds,
			BytesPerSecond:    float64(result.Bytes) / seconds,
			EntriesPerSecond:  float64(result.Entries) / seconds,
			MedianMS:          result.Quantile(0.5).Seconds() * 1000,
			P99MS:             result.Quantile(0.99).Seconds() * 1000,
		}
		var volume string
		if result.Entries > 0 {
			volume = "  " + humanize.Comma(int64(r.EntriesPerSecond)) + " entries/s"
		} else if result.Bytes > 0 {
			volume = "  " + term.Size(int64(r.BytesPerSecond)) + "/s"
		}
		err = printer(c).Result(r, "%-13s %7.0f requests/s  median %8.2f ms  p99 %8.2f ms%s",
			r.Operation, r.RequestsPerSecond, r.MedianMS, r.P99MS, volume)
		if err != nil {
			return err
		}
	}
	if c.Bool("keep") {
		return nil
	}
	return w.CheckDeleted(c.Context)
}
