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

// chores is the work that runs beside the clients, on the same gateways.
type chores struct {
	*world
	stopped   rt.Event
	tasks     *rt.Tasks
	follower  *follower
	mirror    *mirror    // or nil
	historian *historian // or nil
	signing   bool
}

func (w *world) startChores(b *meta.Bucket, keys []string) *chores {
	c := &chores{world: w, stopped: w.outside.NewEvent(), tasks: rt.NewTasks(w.outside), follower: newFollower(w, b)}
	for range pick(w.scheduler, 0, 1, 2) {
		options := gc.Options{Grace: pick(w.scheduler, 0, 0, 2*time.Second), Full: w.chance(0.3)}
		c.repeat("gc", func(l *life) error {
			_, err := gc.Run(ctx, l.g, options)
			return err
		})
	}
	c.repeat("feed", func(l *life) error { return c.follower.read(l.g) })
	if b.Lifecycle != "" {
		c.repeat("lifecycle", func(l *life) error {
			_, err := expiry.Run(ctx, l.g, expiry.Options{Day: 20 * time.Millisecond})
			return err
		})
	}
	if c.signing = w.chance(0.2); c.signing {
		c.repeat("signer", func(l *life) error { return sign(l.g) })
		c.repeat("scrub", func(l *life) error {
			_, err := scrubAll(l.g)
			return err
		})
	}
	if b.LogRetention == 0 && w.chance(0.15) {
		c.mirror = &mirror{w: w, bucket: b}
		for range pick(w.scheduler, 1, 2) {
			c.repeat("replication", c.mirror.sync)
		}
	}
	if w.chance(0.3) {
		h := &historian{world: w, keys: keys}
		c.historian = h
		c.repeat("history", func(l *life) error { return h.consult(l.g, h.history) })
		c.repeat("a listing of the past", func(l *life) error { return h.consult(l.g, h.list) })
		c.repeat("a read of the past", func(l *life) error { return h.consult(l.g, h.open) })
		c.repeat("restore", func(l *life) error { return h.consult(l.g, h.restore) })
	}
	return c
}

const lifecycleRules = `<LifecycleConfiguration><Rule><ID>all</ID><Status>Enabled</Status><Filter><Prefix></Prefix></Filter>
<Expiration><Days>3</Days></Expiration>
<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays><NewerNoncurrentVersions>1</NewerNoncurrentVersions></NoncurrentVersionExpiration>
<AbortIncompleteMultipartUpload><DaysAfterInitiation>8</DaysAfterInitiation></AbortIncompleteMultipartUpload>
</Rule></LifecycleConfiguration>`

// errAlarm fails a run as damage would, of which a simulated store has none: it is
// a false report of damage, or a wrong answer.
var errAlarm = fmt.Errorf("%w, or an answer is wrong", codec.ErrCorrupt)

func sign(g *gateway.Gateway) error {
	report, err := signer.Run(ctx, g, signer.Options{})
	if report.Damaged > 0 {
		return errAlarm
	}
	return err
}

func scrubAll(g *gateway.Gateway) (unsigned int64, err error) {
	report, err := scrub.Run(ctx, g, scrub.Options{})
	if report.Damaged > 0 {
		return 0, errAlarm
	}
	return report.Unsigned, err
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
	if c.historian != nil {
		if err := c.nodes[0].do(c.historian.check); !errors.Is(err, meta.ErrNoSuchBucket) {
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
			report, err := fsck.Run(ctx, g, fsck.Options{Found: func(f fsck.Finding) error { return fmt.Errorf("%w: %+v", errAlarm, f) }})
			if err == nil && report.Problems > 0 {
				return errAlarm
			}
			return err
		}), "the signer, scrub and fsck")
	}
	if c.mirror != nil {
		c.mirror.check()
	}
}
