package sim

import (
	"errors"
	"time"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gc"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/rt"
)

// chores is the work that runs beside the clients, on the same gateways.
type chores struct {
	*world
	stopped  rt.Event
	tasks    *rt.Tasks
	follower *follower
}

func (w *world) startChores(b *meta.Bucket, l *workload) *chores {
	c := &chores{world: w, stopped: w.outside.NewEvent(), tasks: rt.NewTasks(w.outside), follower: newFollower(w, b)}
	for range pick(w.scheduler, 0, 1, 2) {
		options := gc.Options{Grace: pick(w.scheduler, 0, 0, 2*time.Second), Full: w.chance(0.3)}
		c.repeat("gc", func(l *life) error {
			_, err := gc.Run(ctx, l.g, options)
			return err
		})
	}
	c.repeat("feed", func(l *life) error { return c.follower.read(l.g) })
	return c
}

// repeat runs pass now and then until the chores stop. Faults may make it fail,
// but it never finds damage.
func (c *chores) repeat(name string, pass func(*life) error) {
	c.tasks.Go(func() {
		// Passes follow the clients' progress, or they would fill every stall.
		for due, pause := int64(0), time.Millisecond; !c.stopped.WaitFor(c.upTo(pause)); {
			if c.clock < due {
				pause = min(2*pause, 4*time.Second)
				continue
			}
			n := pick(c.scheduler, c.nodes...)
			l := n.up()
			c.note(l.name, "starts", name)
			var err error
			if l.call(func() { err = pass(l) }) && errors.Is(err, codec.ErrCorrupt) {
				c.fail("%s: %w", name, err)
			}
			due, pause = c.clock+c.rng.Int64N(300), 10*time.Millisecond
		}
	})
}

func (c *chores) stop() {
	c.stopped.Fire()
	c.tasks.Idle().Wait()
}

// check runs after convergence.
func (c *chores) check() {
	c.must(c.nodes[0].do(func(g *gateway.Gateway) error { return c.follower.check(g) }), "the feed")
}
