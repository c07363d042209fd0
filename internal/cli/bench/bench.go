// Package bench puts load on any S3 server and checks what comes back: every
// byte of a GET and every key of a listing. A wrong answer ends the run.
//
// The client often shares its cores with the server, so it writes HTTP/1.1 by
// hand, sends bodies as UNSIGNED-PAYLOAD and scans listings without an XML
// parser. It never retries. Start reading at [Workload], which is a value and is
// safe for concurrent use.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// ErrWrong is an answer that claims success and does not match what was written.
var ErrWrong = errors.New("wrong answer")

// Target is a server, or several gateways of one store, and the keys to sign with.
type Target struct {
	Endpoints []string // the clients are divided among these
	Access    string
	Secret    string
	Region    string
}

// Keys says how a workload names its objects.
type Keys string

// The ways of naming objects.
const (
	Scattered Keys = "scattered"
	Ascending Keys = "ascending"
	OneKey    Keys = "one" // each PUT overwrites the same key
)

// Workload is a bucket's worth of objects. Its methods are the phases of a
// run: Create, Put, any of Get, List and ListVersions, Delete, and Remove.
type Workload struct {
	Target
	Bucket    string
	Versioned bool
	Keys      Keys
	Objects   int
	Size      int64
	Clients   int
}

// Validate reports the first setting that cannot work.
func (w Workload) Validate() error {
	switch {
	case len(w.Endpoints) == 0:
		return errors.New("no endpoint given")
	case w.Objects < 1 || w.Clients < 1:
		return errors.New("the numbers of objects and clients must be at least 1")
	case w.Size < 0:
		return errors.New("the object size is negative")
	case w.Keys != Scattered && w.Keys != Ascending && w.Keys != OneKey:
		return fmt.Errorf("keys must be %s, %s or %s, not %q", Scattered, Ascending, OneKey, w.Keys)
	}
	for _, endpoint := range w.Endpoints {
		if _, err := parseEndpoint(endpoint); err != nil {
			return err
		}
	}
	return nil
}

// key names the nth object. Keys need no escaping, in a URL or in XML.
func (w Workload) key(n int) string {
	switch w.Keys {
	case OneKey:
		return "object"
	case Ascending:
		return fmt.Sprintf("%016x", n)
	default:
		return fmt.Sprintf("%016x", uint64(n)*0x9e3779b97f4a7c15) // The factor is odd, so no two keys collide.
	}
}

// Result is what one phase measured.
type Result struct {
	Elapsed   time.Duration
	Bytes     int64           // of object bodies
	Entries   int             // of listings
	Latencies []time.Duration // one for each request, ascending
}

// Requests is how many requests the phase made.
func (r Result) Requests() int { return len(r.Latencies) }

// Quantile is the latency that the fraction q of the requests stayed within.
func (r Result) Quantile(q float64) time.Duration {
	return r.Latencies[min(int(q*float64(len(r.Latencies))), len(r.Latencies)-1)]
}

// run shares the tasks 0 to count-1 among the clients, in order.
func (w Workload) run(ctx context.Context, count int, task func(c *client, n int) error) (Result, error) {
	if err := w.Validate(); err != nil {
		return Result{}, err
	}
	group, ctx := errgroup.WithContext(ctx)
	clients := make([]*client, min(w.Clients, count))
	for i := range clients {
		c, err := newClient(ctx, w.Target, w.Endpoints[i%len(w.Endpoints)])
		if err != nil {
			return Result{}, err
		}
		clients[i] = c
	}
	var next atomic.Int64
	began := time.Now()
	for _, c := range clients {
		group.Go(func() error {
			defer c.hangUp()
			for {
				n := int(next.Add(1)) - 1
				if n >= count {
					return nil
				}
				if err := task(c, n); err != nil {
					return err
				}
			}
		})
	}
	if err := group.Wait(); err != nil {
		return Result{}, err
	}
	total := Result{Elapsed: time.Since(began)}
	for _, c := range clients {
		total.Bytes += c.tally.Bytes
		total.Entries += c.tally.Entries
		total.Latencies = append(total.Latencies, c.tally.Latencies...)
	}
	slices.Sort(total.Latencies)
	return total, nil
}
