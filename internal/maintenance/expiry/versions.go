package expiry

import (
	"context"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/shard"
)

const (
	// batch is how many deletes are sent together. A pass can pause only between batches.
	batch = 64
	// rowsPerStep scanned rows count as one piece of work.
	rowsPerStep = 256
)

// maxProposals limits the proposals that are held for one key. A key with more is scanned again
// after those have been applied. A dry run has no limit, because a second scan would find the
// same ones.
var maxProposals = 1 << 14

// proposal is a change that the scan found due.
type proposal struct {
	Action
	counter uint64    // the version's counter, which tells a null version from the one that replaces it
	since   meta.Time // when it became noncurrent
	older   int64     // how many older versions the key had; the number can only fall
}

// history is one key's versions as the scan meets them, newest first.
type history struct {
	key       string
	head      *meta.Version
	seen      int64
	successor meta.Time // when the version seen last was committed, which made the next one noncurrent
	due       []proposal
	more      bool // some that are due did not fit
}

func (w *worker) versions(ctx context.Context, cursor *shard.Cursor[meta.Version]) error {
	var h history
	rows := 0
	for key, v := range cursor.All() {
		if key != h.key {
			if err := w.conclude(ctx, &h); err != nil {
				return err
			}
			h = history{key: key}
		}
		w.consider(&h, v)
		rows++
		if rows%rowsPerStep == 0 {
			if err := w.Step(ctx, 0); err != nil {
				return err
			}
		}
	}
	if err := cursor.Err(); err != nil {
		return err // do not conclude the last key, since some of its versions may not have been seen
	}
	if err := w.conclude(ctx, &h); err != nil {
		return err
	}
	return w.flush(ctx)
}

func (w *worker) consider(h *history, v *meta.Version) {
	if h.seen == 0 {
		h.head = v
	} else if rule := w.dueRule(w.rules.Noncurrent(h.key, v, h.successor, int(h.seen-1))); rule != "" {
		switch {
		case v.Attrs.Locked(w.g.Now(), false):
			w.report.Locked++
		case len(h.due) == maxProposals && !w.DryRun:
			h.more = true
		default:
			p := w.propose(Noncurrent, rule, h.key, v)
			p.since, p.older = h.successor, -h.seen-1 // conclude adds the total
			h.due = append(h.due, p)
		}
	}
	h.seen, h.successor = h.seen+1, v.Committed
}

func (w *worker) propose(kind Kind, rule, key string, v *meta.Version) proposal {
	return proposal{Action: Action{Kind: kind, Rule: rule, Key: key, ID: w.bucket.VersionID(key, v)}, counter: v.Counter}
}

// conclude queues what is due for a key, once the scan has seen all its versions.
func (w *worker) conclude(ctx context.Context, h *history) error {
	if h.head == nil {
		return nil
	}
	for i := range h.due {
		h.due[i].older += h.seen
	}
	w.queue = append(w.queue, h.due...)
	if h.more {
		before := w.report.Noncurrent
		err := w.flush(ctx)
		if err != nil || w.report.Noncurrent == before {
			return err
		}
		return w.versions(ctx, shard.Versions.Of(ctx, w.g.Index, w.bucket.ID, h.key))
	}
	if rule := w.dueRule(w.rules.Current(h.key, h.head)); rule != "" {
		w.queue = append(w.queue, w.propose(Current, rule, h.key, h.head))
	} else if rule := w.dueRule(w.rules.LoneMarker(h.key, h.head)); rule != "" && int64(len(h.due)) == h.seen-1 {
		w.queue = append(w.queue, w.propose(Marker, rule, h.key, h.head))
	}
	if len(w.queue) >= batch {
		if err := w.flush(ctx); err != nil {
			return err
		}
	}
	if len(w.queue) == 0 {
		w.Reach(walk.Place{Bucket: w.bucket.ID, Key: h.key})
	}
	return nil
}

func (w *worker) flush(ctx context.Context) error {
	queue := w.queue
	w.queue = nil
	for proposals := range slices.Chunk(queue, batch) {
		errs, err := w.commit(ctx, proposals)
		for i := 0; i < len(proposals) && err == nil; i++ {
			err = w.note(proposals[i].Action, errs[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// commit applies proposals, and returns the error of each.
func (w *worker) commit(ctx context.Context, proposals []proposal) ([]error, error) {
	if w.DryRun {
		return make([]error, len(proposals)), nil
	}
	deletes := make([]gateway.DeleteInput, len(proposals))
	for i := range proposals {
		if err := w.Step(ctx, 0); err != nil {
			return nil, err
		}
		p := &proposals[i]
		deletes[i] = gateway.DeleteInput{Key: p.Key, Request: gateway.Request{Who: Who, Check: func(k gateway.KeyState) error {
			if !w.stillDue(p, k) {
				return meta.ErrPrecondition
			}
			return nil
		}}}
		if p.Kind != Current {
			deletes[i].VersionID = p.ID
		}
	}
	if err := w.refresh(ctx); err != nil {
		return nil, err
	}
	_, errs := w.g.DeleteMany(ctx, w.bucket, deletes)
	return errs, nil
}

// stillDue reports whether a proposal still meets its rule, given the key's state at the
// commit.
func (w *worker) stillDue(p *proposal, k gateway.KeyState) bool {
	switch {
	case k.Target == nil || k.Target.Counter != p.counter:
		return false
	case p.Kind == Current:
		return w.dueRule(w.rules.Current(p.Key, k.Target)) != ""
	case p.Kind == Marker:
		return k.Versions == 1
	case k.Latest.Counter == p.counter:
		return false
	}
	// Since the scan, somebody may have removed newer noncurrent versions that
	// NewerNoncurrentVersions counted. So count them again: they are all the key's versions
	// except the current one, the target and the older ones.
	newer, since := max(k.Versions-2-p.older, 0), p.since
	if newer == 0 {
		since = max(since, k.Latest.Committed)
	}
	return w.dueRule(w.rules.Noncurrent(p.Key, k.Target, since, int(newer))) != ""
}
