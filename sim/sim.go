// Package sim tests the protocol by deterministic simulation.
//
// A run is several gateways, the real code, over an in-memory store, with
// clients and background work. A seeded scheduler releases one storage call at
// a time, and brings on crashes, stalls, lost replies, late writes, wrong
// clocks and the loss of parts of the index. Some runs upgrade their store meanwhile. What the clients saw must be linearizable; and once the faults stop,
// one pass of GC must leave exactly the objects that the live state needs.
//
// The same seed gives the same trace. Runs share nothing, so they run in parallel.
package sim

import (
	"fmt"
	"io"
	"runtime"
	"sync"
	"sync/atomic"

	"example.com/varve/internal/format/invariant"
	"example.com/varve/rados/embedded"
)

// Failure is a run that broke a promise.
type Failure struct {
	Seed uint64
	Err  error
}

func (f *Failure) Error() string { return fmt.Sprintf("seed %d: %v", f.Seed, f.Err) }
func (f *Failure) Unwrap() error { return f.Err }

// Run simulates the seeds from first on, and returns a hash of their traces. It
// writes the steps to trace unless that is nil. A broken promise is a *Failure,
// that of the lowest seed.
func Run(first uint64, runs int, trace io.Writer) (uint64, error) {
	return runAll(first, runs, trace, (*world).random)
}

func runAll(first uint64, runs int, trace io.Writer, main func(*world)) (uint64, error) {
	defer invariant.Panic()()
	var next atomic.Int64
	var mu sync.Mutex
	var sum uint64
	var failure *Failure
	var workers sync.WaitGroup
	for worker := range runtime.GOMAXPROCS(0) {
		if worker > 0 && trace != nil {
			break
		}
		workers.Go(func() {
			var pools pools
			defer pools.close()
			for n := next.Add(1); n <= int64(runs); n = next.Add(1) {
				seed := first + uint64(n-1)
				hash, err := pools.run(seed, trace, main)
				mu.Lock()
				sum += hash * (2*seed + 1) // whatever order they end in
				if err != nil && (failure == nil || seed < failure.Seed) {
					failure = &Failure{Seed: seed, Err: err}
					next.Store(int64(runs))
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	if failure != nil {
		return 0, failure
	}
	return sum, nil
}

// pools gives each run empty pools, in a store that serves several runs because
// opening one costs as much as a run.
type pools struct {
	store *embedded.Store
	runs  int
}

func (p *pools) run(seed uint64, trace io.Writer, main func(*world)) (_ uint64, err error) {
	p.runs++
	if p.runs%8 == 1 {
		p.close()
		p.store, err = embedded.OpenMemory()
		if err != nil {
			return 0, err
		}
	}
	w := newWorld(seed, p.store.Namespace(fmt.Sprint("main", p.runs)), p.store.Namespace(fmt.Sprint("remote", p.runs)), trace)
	err = w.run(func() { main(w) })
	return w.hash.Sum64(), err
}

func (p *pools) close() {
	if p.store != nil {
		_ = p.store.Close() // it holds nothing that anybody wants
	}
}
