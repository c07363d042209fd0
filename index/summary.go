package index

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Old versions and delete markers can leave a shard sparse: it has too few current objects to
// fill a page of a listing. Where sparse shards lie side by side, the layout keeps a summary
// of each, which is a copy of its current rows. A listing then gets many shards' objects with
// one read. A small descriptor says what each summary covers.
//
// Unlike the rest of the layout, a summary must never be wrong. So it is made in three writes.
// The first reserves the descriptor under a random nonce. The second records that nonce in the
// shard, and is guarded on the shard as it was when the rows were read. The third fills in the
// descriptor and the summary, if the reservation is still there. A shard that has a nonce
// removes both before it changes its current rows or its range. Losing a summary only costs
// reads.
const (
	descriptorRows space = "h"
	summaryRows    space = "i"

	// A shard gets its summary back once it has been quiet for this many TrimDelays,
	// so a busy one pays nothing.
	quietTrims = 10
)

// errSummaryTooLarge leaves a shard without a summary, as if it had stopped being sparse.
var errSummaryTooLarge = fmt.Errorf("%w: its current rows are too large for a summary", errOvertaken)

type descriptorRow struct {
	Nonce    uint64          `cbor:"1,keyasint"`
	Complete bool            `cbor:"2,keyasint,omitempty"` // false for a reservation
	Low      string          `cbor:"3,keyasint,omitempty"`
	High     string          `cbor:"4,keyasint,omitempty"`
	Right    journal.ShardID `cbor:"5,keyasint,omitempty"` // a hint
	Objects  int             `cbor:"6,keyasint,omitempty"` // with none, no summary is needed
}

type summaryRow struct {
	Nonce  uint64   `cbor:"1,keyasint"` // its descriptor's
	Names  []string `cbor:"2,keyasint,omitempty"`
	Values [][]byte `cbor:"3,keyasint,omitempty"`
}

// summarizeLater gives a sparse shard a summary, unless it changes again from h.
func (x *index) summarizeLater(bucket meta.BucketID, h *shard.Header) {
	x.summaries.Add(shardRef{bucket, h.ID}, h)
}

func (x *index) summarizeWhenQuiet(s shardRef, seen []*shard.Header) {
	var last *shard.Header
	for len(seen) > 0 {
		for _, h := range seen {
			if last == nil || h.Seq > last.Seq {
				last = h
			}
		}
		before := last.Log.Last
		x.mu.Lock()
		flush := x.flush
		x.mu.Unlock()
		flush.WaitFor(quietTrims * x.limits.TrimDelay)
		seen = x.summaries.Steal(s, 1<<30)
		if len(seen) > 0 && seen[len(seen)-1].Log.Last == before {
			break // only trims and listings came
		}
	}
	// If this fails, GC or a listing tries again.
	if err := x.summarizeRun(context.Background(), s, last); err != nil && !errors.Is(err, errOvertaken) && !errors.Is(err, ErrMissing) {
		x.log.Debug().Err(err).Str("shard", s.object()).Msg("postponed: writing a summary")
	}
}

// summarizeRun writes summaries of a shard and its sparse neighbours, if it has any. A sparse
// shard without such neighbours is read as quickly as a summary would be.
func (x *index) summarizeRun(ctx context.Context, s shardRef, seen *shard.Header) error {
	var run []*shard.Header
	for _, key := range []string{shard.JustBelow(seen.Low), seen.High} {
		if r, ok := x.routes.lookup(s.bucket, key); ok && (r.low == "" || r.high == "") {
			continue
		}
		h, _, err := x.find(ctx, s.bucket, key, 0, rados.ReadOp{})
		if err != nil {
			return err
		} else if h.Sparse() {
			run = append(run, h)
		}
	}
	if len(run) == 0 {
		return nil
	}
	h, _, err := x.read(ctx, s, rados.ReadOp{})
	if err != nil || !h.Sparse() || h.Log.Last != seen.Log.Last || h.Summary != seen.Summary {
		return err // whoever changed it will summarize it
	}
	if err := x.writeSummary(ctx, s, h); err != nil {
		return err
	}
	for _, h := range run {
		if h.Summary == 0 {
			x.summarizeLater(s.bucket, h)
		}
	}
	return nil
}

// writeSummary writes a shard's summary, to the page of the layout where a listing will look for
// it.
func (x *index) writeSummary(ctx context.Context, s shardRef, h *shard.Header) error {
	hit, err := x.lookUpLayout(ctx, s.bucket, shard.JustBelow(h.High))
	if err != nil {
		return err
	}
	page, descriptorName, summaryName := names.Layout(s.bucket, hit.page), descriptorRows.ending(h.High), summaryRows.ending(h.High)
	descriptor := descriptorRow{Nonce: x.rt.Random() | 1}
	reserved := codec.Encode(&descriptor)
	if err := x.store.Write(ctx, page, &rados.WriteOp{SetRows: []rados.Pair{{Name: descriptorName, Value: reserved}}}); err != nil {
		return err
	}
	var summary *summaryRow
	err = x.onShard(s, func(t *txn) (err error) {
		if !t.header.Sparse() || t.header.High != h.High {
			return errOvertaken
		}
		summary, err = t.buildSummary(descriptor.Nonce, hit.page)
		return err
	})
	op := &rados.WriteOp{Guards: []rados.Guard{names.RowIs(descriptorName, reserved)}}
	if err == nil {
		descriptor.Complete, descriptor.Low, descriptor.High, descriptor.Right, descriptor.Objects = true, h.Low, h.High, h.Right, len(summary.Names)
		op.SetRows = []rados.Pair{{Name: descriptorName, Value: codec.Encode(&descriptor)}, {Name: summaryName, Value: codec.Encode(summary)}}
	} else {
		op.RemoveRows = []string{descriptorName, summaryName}
	}
	if failure := x.store.Write(ctx, page, op); !errors.Is(failure, rados.ErrGuard) && !errors.Is(failure, rados.ErrNotFound) {
		return errors.Join(err, failure)
	}
	return err
}

// buildSummary reads the current rows, and records that page may hold them.
func (t *txn) buildSummary(nonce, page uint64) (*summaryRow, error) {
	h, summary := t.header, &summaryRow{Nonce: nonce}
	for _, row := range t.scan(string(currents), int(h.Counts.Objects)+1) {
		if h.Owns(keyOf(row)) {
			summary.Names, summary.Values = append(summary.Names, row), append(summary.Values, t.rows[row])
		}
	}
	if int64(len(summary.Names)) != h.Counts.Objects {
		return nil, fmt.Errorf("%w: %s miscounts its objects", codec.ErrCorrupt, t.ref.object())
	} else if len(codec.Encode(summary)) > maxRow {
		return nil, errSummaryTooLarge
	}
	if h.SummaryPage != page {
		t.removeSummary()
	}
	t.edit().Summary, h.SummaryPage = nonce, page
	return summary, nil
}

// outdatesSummary reports whether the txn makes a summary of the shard wrong.
func (t *txn) outdatesSummary() bool {
	return t.header.Summary != 0 && (!t.header.Sparse() || slices.ContainsFunc(t.order, func(row string) bool { return space(row[:1]) == currents }))
}

// removeSummary removes the shard's summary or its reservation, if it has one.
func (t *txn) removeSummary() {
	h := t.header
	if h.Summary == 0 || t.err != nil {
		return
	}
	if err := t.x.store.Write(t.ctx, names.Layout(t.ref.bucket, h.SummaryPage), summaryRemoval(h.High)); !errors.Is(err, rados.ErrNotFound) {
		t.fail(once.Definite(err))
	}
	h.Summary, h.SummaryPage = 0, 0
}

func summaryRemoval(high string) *rados.WriteOp {
	return &rados.WriteOp{RemoveRows: []string{descriptorRows.ending(high), summaryRows.ending(high)}}
}

// maintainSummaries writes the summaries that the chain lacks.
func (x *index) maintainSummaries(ctx context.Context, bucket meta.BucketID, chain []*shard.Header) (err error) {
	var known *catalog
	for i, h := range chain {
		if !h.Sparse() || !chain[max(i-1, 0)].Sparse() && !chain[min(i+1, len(chain)-1)].Sparse() {
			continue
		}
		if !known.covers(h.Low) {
			known, err = x.readCatalog(ctx, bucket, h.Low)
			if err != nil {
				return err
			}
		}
		if known.find(h.Low) == nil {
			if err := x.writeSummary(ctx, shardRef{bucket, h.ID}, h); err != nil && !errors.Is(err, errOvertaken) {
				return err
			}
		}
	}
	return nil
}
