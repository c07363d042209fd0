package sim

import (
	"context"
	"fmt"
	"io"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/rados"
)

// stepBudget bounds a whole run, convergence included.
const stepBudget = 2_000_000

// checkerTime is how long the checker may take over one key. Longer is a failure.
var checkerTime = time.Minute

// ctx never ends: a simulated caller gives up by dying.
var ctx = context.Background()

// world is one run: the pools, the gateways on them, and what clients have seen.
type world struct {
	*scheduler
	outside   *process // clients and checkers, which no fault touches
	options   gateway.Options
	pool      rados.Store
	remote    rados.Store // holds replicas
	nodes     []*node
	processes []*process

	faultRates faultRates
	faulted    bool // faults have been injected
	inFlight   int
	// needsSweep says that a write may land after GC has forgotten its lease,
	// where only a full sweep finds it.
	needsSweep bool
	// losing says that parts of the index may be lost, and upgrading that the store is being upgraded.
	losing, upgrading bool
	// script and sabotage are for tests: to steer single calls, and to take a
	// safeguard out.
	script   func(call, *delivery)
	sabotage func(*link) rados.Store

	recorder
}

// node is a gateway, started again whenever it is needed and dead.
type node struct {
	w    *world
	name string
	*incarnation
}

// incarnation is one process of a node.
type incarnation struct {
	*process
	g       *gateway.Gateway
	replica *gateway.Gateway // on the remote pool
}

func newWorld(seed uint64, pool, remote rados.Store, trace io.Writer) *world {
	w := &world{scheduler: newScheduler(seed, trace), pool: pool, remote: remote, recorder: newRecorder()}
	w.outside = &process{s: w.scheduler, name: "outside"}
	w.options = gateway.Options{Format: meta.Format, Chunk: 16, MinPart: 4, Limits: shard.Limits{
		ShardRows: 1 << 10, EmptiedRows: 64, SegmentEntries: 8, LayoutRows: 2, IdleShards: 2, TrimDelay: 5 * time.Millisecond,
	}}
	return w
}

func (w *world) addNode() *node {
	n := &node{w: w, name: string(rune('A' + len(w.nodes)))}
	w.nodes = append(w.nodes, n)
	return n
}

// up returns the node's present process, and starts one if it has none.
func (n *node) up() *incarnation {
	w := n.w
	for n.incarnation == nil || n.dead {
		l := &incarnation{process: &process{s: w.scheduler, name: fmt.Sprint(n.name, len(w.processes))}}
		if w.faultRates.jump > 0 {
			l.skew = w.skew()
		}
		w.processes = append(w.processes, l.process)
		var err error
		if l.call(func() { l.g, err = w.open(l.process, w.pool) }) && err == nil && (n.incarnation == nil || n.dead) {
			n.incarnation = l
		} else {
			l.kill()
		}
	}
	return n.incarnation
}

func (w *world) open(p *process, pool rados.Store) (*gateway.Gateway, error) {
	l, options := &link{w: w, p: p, pool: pool}, w.options
	options.Runtime = p
	if w.sabotage != nil {
		return gateway.Open(ctx, w.sabotage(l), options)
	}
	return gateway.Open(ctx, l, options)
}

// errDied is the outcome of a request whose gateway died.
var errDied = fmt.Errorf("%w: the gateway died", rados.ErrUnknown)

// do runs a request on the node.
func (n *node) do(request func(*gateway.Gateway) error) (err error) {
	if l := n.up(); !l.call(func() { err = request(l.g) }) {
		return errDied
	}
	return err
}

func (w *world) sleep(d time.Duration) { _ = w.outside.Sleep(ctx, d) } // ctx never ends

// run runs main outside the gateways, and returns the first failure.
func (w *world) run(main func()) error {
	done := false
	w.outside.Go(func() {
		main()
		done = true
	})
	w.runUntil(func() bool { return done }, stepBudget)
	for _, p := range append(w.processes, w.outside) {
		p.unwind()
	}
	for _, t := range w.idle {
		t.stop()
	}
	if w.failure != nil {
		return w.failure
	}
	if err := linearize.Check(w.identified(), "", checkerTime); err != nil {
		return err
	}
	return w.checkNames()
}

// must fails the run unless err is nil, and then does not return.
func (w *world) must(err error, what string) {
	if err != nil {
		w.fail("%s: %w", what, err)
		w.outside.NewEvent().Wait()
	}
}
