package sim

import (
	"errors"
	"fmt"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/journal"
)

// restoring is a step of a restore that may commit.
type restoring struct {
	history.Step
	commits int // of its key, when the plan had begun
}

// restore plans and applies a restore beside the clients.
func (h *pastReader) restore(v history.View) error {
	_, err := h.restoreAll(v)
	return err
}

// restoreAll returns the steps of the plan.
func (h *pastReader) restoreAll(v history.View) (steps []history.Step, err error) {
	began := h.commits.now()
	var planned moment
	err = v.Plan(ctx, "", func(step history.Step) error {
		steps = append(steps, step)
		if planned == nil {
			planned = h.commits.now()
		}
		return nil
	})
	horizon, failure := v.Horizon(ctx)
	if err != nil || failure != nil {
		return nil, errors.Join(err, failure)
	}
	for _, step := range steps {
		if step.Action == history.Revive && v.At >= horizon {
			if err := h.judge(&history.Key{Name: step.Key, Then: step.Version}, v.At, began); err != nil {
				return nil, err
			}
		}
		who := h.label("r")
		h.restores[who] = restoring{step, planned[step.Key]}
		if err := v.Apply(ctx, step, who); err != nil && !errors.Is(err, history.ErrLost) && !errors.Is(err, history.ErrWritten) {
			return nil, err
		}
	}
	return steps, nil
}

// restored judges a commit of a restore, and adds it to the history at this instant.
func (w *world) restored(step restoring, r *journal.Record) {
	op := w.committedOp(r)
	switch {
	case r.Kind == journal.Updated:
		op.Kind, op.ID, op.Data = linearize.Tag, op.Saw[0].ID, tagOf(&r.Version.Attrs)
	case r.Kind == journal.Removed || r.Was != nil:
		w.fail("a restore destroyed a version: %+v", r)
	case len(w.commits[r.Key]) != step.commits:
		w.fail("a restore overwrote %q, which was written meanwhile", r.Key)
	case !r.Version.Marker:
		op.Kind, op.ID = linearize.Revive, w.firstBucket.VersionID(r.Key, step.Version)
	}
	w.record(op)
}

// check restores the bucket once nothing else happens. Every key must then look as
// it did or be reported as lost, and a second restore must find no more to do.
func (h *pastReader) check(g *gateway.Gateway) error {
	return h.ask(g, func(v history.View) error {
		if horizon, err := v.Horizon(ctx); err != nil || v.At < horizon || v.Bucket.Versioning != meta.Enabled {
			return err
		}
		before := h.commits.now()
		steps, err := h.restoreAll(v)
		if err != nil {
			return err
		}
		actions := map[string]history.Action{}
		for _, step := range steps {
			actions[step.Key] = step.Action
		}
		for _, key := range h.keys {
			if err := looksAsThen(v, key, h.commits[key][:before[key]], actions[key]); err != nil {
				return fmt.Errorf("%q after a restore to %d: %w", key, v.At, err)
			}
		}
		return v.Plan(ctx, "", func(step history.Step) error {
			if step.Action != history.Lost {
				return fmt.Errorf("a second restore has more to do: %+v", step)
			}
			return nil
		})
	})
}

func looksAsThen(v history.View, key string, records []journal.Record, action history.Action) error {
	then, lost := asOf(records, v.At)
	lost = lost && then.Exists()
	if lost || action == history.Lost {
		if !lost || action != history.Lost {
			return fmt.Errorf("whether %+v is lost is %t, and the action was %d", then, lost, action)
		}
		return nil
	}
	object, err := v.Gateway.Get(ctx, v.Bucket, key, "")
	switch {
	case errors.Is(err, meta.ErrNoSuchKey) && !then.Exists():
		return nil
	case err == nil && (!then.Exists() || object.ETag != then.ETag || tagOf(&object.Attrs) != tagOf(&then.Attrs)):
		return fmt.Errorf("it is %+v, and was %+v", object.Version, then)
	}
	return err
}
