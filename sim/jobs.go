package sim

import (
	"errors"
	"fmt"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/expiry"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/signer"
	"example.com/varve/internal/rt"
)

// jobs is the background work that runs beside the clients, on the same gateways.
type jobs struct {
	*world
	stopped     rt.Event
	tasks       *rt.Tasks
	follower    *follower
	replication *replication // or nil
	pastReader  *pastReader  // or nil
	signing     bool
}

func (w *world) startJobs(b *meta.Bucket, keys []string) *jobs {
	c := &jobs{world: w, stopped: w.outside.NewEvent(), tasks: rt.NewTasks(w.outside), follower: newFollower(w, b)}
	for range pick(w.scheduler, 0, 1, 2) {
		options := gc.Options{Grace: pick(w.scheduler, 0, 0, 2*time.Second), Full: w.chance(0.3)}
		c.repeat("gc", func(l *incarnation) error {
			_, err := gc.Run(ctx, l.g, options)
			return err
		})
	}
	c.repeat("feed", func(l *incarnation) error { return c.follower.read(l.g) })
	if w.upgrading {
		start := w.clock + w.rng.Int64N(150)
		for range pick(w.scheduler, 1, 2) {
			c.repeat("upgrade", func(l *incarnation) error {
				if w.clock < start {
					return nil
				}
				return upgradeStore(l.g)
			})
		}
	}
	if b.Lifecycle != "" {
		c.repeat("lifecycle", func(l *incarnation) error {
			_, err := expiry.Run(ctx, l.g, expiry.Options{Day: 20 * time.Millisecond})
			return err
		})
	}
	c.signing = w.chance(0.2)
	if c.signing {
		c.repeat("signer", func(l *incarnation) error { return sign(l.g) })
		c.repeat("scrub", func(l *incarnation) error {
			_, err := scrubAll(l.g)
			return err
		})
	}
	if b.LogRetention == 0 && w.chance(0.15) {
		c.replication = &replication{w: w, bucket: b}
		for range pick(w.scheduler, 1, 2) {
			c.repeat("replication", c.replication.sync)
		}
	}
	if w.chance(0.3) {
		h := &pastReader{world: w, keys: keys}
		c.pastReader = h
		c.repeat("history", func(l *incarnation) error { return h.ask(l.g, h.history) })
		c.repeat("a listing of the past", func(l *incarnation) error { return h.ask(l.g, h.list) })
		c.repeat("a read of the past", func(l *incarnation) error { return h.ask(l.g, h.open) })
		c.repeat("restore", func(l *incarnation) error { return h.ask(l.g, h.restore) })
	}
	return c
}

const lifecycleRules = `<LifecycleConfiguration><Rule><ID>all</ID><Status>Enabled</Status><Filter><Prefix></Prefix></Filter>
<Expiration><Days>3</Days></Expiration>
<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays><NewerNoncurrentVersions>1</NewerNoncurrentVersions></NoncurrentVersionExpiration>
<AbortIncompleteMultipartUpload><DaysAfterInitiation>8</DaysAfterInitiation></AbortIncompleteMultipartUpload>
</Rule></LifecycleConfiguration>`

// errFalseAlarm is a report of damage, or a wrong answer. A simulated store has no damage,
// so any error of that class fails the run.
var errFalseAlarm = fmt.Errorf("%w, or an answer is wrong", codec.ErrCorrupt)

func sign(g *gateway.Gateway) error {
	report, err := signer.Run(ctx, g, signer.Options{})
	if report.Damaged > 0 {
		return errFalseAlarm
	}
	return err
}

func scrubAll(g *gateway.Gateway) (unsigned int64, err error) {
	report, err := scrub.Run(ctx, g, scrub.Options{})
	if report.Damaged > 0 {
		return 0, errFalseAlarm
	}
	return report.Unsigned, err
}

// repeat runs pass now and then until the jobs stop. Faults may make it fail,
// but it finds damage only in a run that loses objects.
func (c *jobs) repeat(name string, pass func(*incarnation) error) {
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
			if l.call(func() { err = pass(l) }) && errors.Is(err, codec.ErrCorrupt) && !c.losing {
				c.fail("%s: %w", name, err)
			}
			due, pause = c.clock+c.rng.Int64N(300), 10*time.Millisecond
		}
	})
}

func (c *jobs) stop() {
	c.stopped.Fire()
	c.tasks.Idle().Wait()
}

// check runs after convergence.
func (c *jobs) check() {
	if c.pastReader != nil {
		if err := c.nodes[0].do(c.pastReader.check); !errors.Is(err, meta.ErrNoSuchBucket) {
			c.must(err, "the last restore")
		}
	}
	c.must(c.nodes[0].do(func(g *gateway.Gateway) error { return c.follower.check(g) }), "the feed")
	if c.signing {
		c.must(c.nodes[0].do(func(g *gateway.Gateway) error {
			err := sign(g)
			if unsigned, failure := scrubAll(g); err != nil || failure != nil || unsigned > 0 {
				return errors.Join(err, failure, fmt.Errorf("%d versions are unsigned", unsigned))
			}
			report, err := fsck.Run(ctx, g, fsck.Options{Found: func(f fsck.Finding) error { return fmt.Errorf("%w: %+v", errFalseAlarm, f) }})
			if err == nil && report.Problems > 0 {
				return errFalseAlarm
			}
			return err
		}), "the signer, scrub and fsck")
	}
	if c.replication != nil {
		c.replication.check()
	}
}
