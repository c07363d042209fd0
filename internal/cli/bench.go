package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/dustin/go-humanize"

	"example.com/varve/internal/cli/bench"
	"example.com/varve/internal/cli/term"
)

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

func benchWorkload(env Env, opts BenchOptions) (bench.Workload, error) {
	size, err := humanize.ParseBytes(opts.Size)
	w := bench.Workload{
		Target: bench.Target{
			Endpoints: opts.Endpoints, Region: opts.Region,
			Access: opts.AccessKey, Secret: opts.SecretKey,
		},
		Bucket:    "varve-bench-" + strings.ToLower(rand.Text()[:10]),
		Versioned: !opts.Unversioned, Keys: opts.Keys,
		Objects: opts.Objects, Size: int64(size), Clients: opts.Clients,
	}
	if err != nil || size > math.MaxInt64 {
		return w, env.usagef("--size is a size such as 4KiB or 32MiB, not %q", opts.Size)
	}
	if err := w.Validate(); err != nil {
		return w, env.usagef("%v", err)
	}
	if w.Access == "" || w.Secret == "" {
		return w, env.usagef("give --access-key and --secret-key, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	return w, nil
}

// BenchOptions are the arguments and flags of `varve bench`.
type BenchOptions struct {
	Endpoints            []string
	AccessKey, SecretKey string
	Region               string
	Objects              int
	Size                 string
	Clients              int
	Keys                 bench.Keys
	Unversioned          bool
	Keep                 bool
}

// Bench measures an S3 server in a bucket of its own, which it then removes.
func Bench(ctx context.Context, env Env, opts BenchOptions) error {
	w, err := benchWorkload(env, opts)
	if err != nil {
		return err
	}
	if err := w.Create(ctx); err != nil {
		return err
	}
	err = benchPhases(ctx, env, w, opts.Keep)
	if opts.Keep {
		fmt.Fprintln(env.Stderr, "Kept the bucket", w.Bucket)
		return err
	}
	// An interrupted run removes its bucket too. A second signal ends the process at once.
	removeErr := w.Remove(context.WithoutCancel(ctx))
	if removeErr != nil {
		return errors.Join(err, fmt.Errorf("the bucket %s is left behind: %w", w.Bucket, removeErr))
	}
	return err
}

func benchPhases(ctx context.Context, env Env, w bench.Workload, keep bool) error {
	phases := []struct {
		name string
		run  func(context.Context) (bench.Result, error)
	}{{"put", w.Put}, {"get", w.Get}, {"list", w.List}, {"list-versions", w.ListVersions}, {"delete", w.Delete}}
	if keep {
		phases = phases[:len(phases)-1]
	}
	for _, phase := range phases {
		result, err := phase.run(ctx)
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
		err = env.printer().Result(r, "%-13s %7.0f requests/s  median %8.2f ms  p99 %8.2f ms%s",
			r.Operation, r.RequestsPerSecond, r.MedianMS, r.P99MS, volume)
		if err != nil {
			return err
		}
	}
	if keep {
		return nil
	}
	return w.CheckDeleted(ctx)
}
