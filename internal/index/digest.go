package index

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/names"
	"example.com/varve/internal/once"
	"example.com/varve/rados"
)

// Old versions and delete markers can leave a shard thin: too few of its rows
// are current objects to fill a page. Where thin shards lie side by side, the
// layout keeps a digest of each, a copy of those rows, so that a listing gets
// many shards' objects with one read. A small voucher says what each digest covers.
//
// Unlike the rest of the layout, a digest must never be wrong. Its voucher is
// reserved first, then the shard records the nonce in a write that reads the
// rows, and only then are both filled in, guarded on the reservation. A shard
// with a nonce withdraws them before it changes those rows or its range. Losing
// a digest costs only reads.
const (
	voucherRows space = "h"
	digestRows  space = "i"

	thinObjects = 1000
	// A shard gets its digest back once it has been quiet for this many TrimDelays,
	// so a busy one pays nothing.
	quietTrims = 10
)

// errBulky leaves a shard without a digest, as if it had stopped being thin.
var errBulky = fmt.Errorf("%w: its current rows are too large for a digest", errOvertaken)

type voucherRow struct {
	Nonce   uint64          `cbor:"1,keyasint"`
	Vouched bool            `cbor:"2,keyasint,omitempty"` // false for a reservation
	Low     string          `cbor:"3,keyasint,omitempty"`
	High    string          `cbor:"4,keyasint,omitempty"`
	Right   journal.ShardID `cbor:"5,keyasint,omitempty"` // a hint
	Objects int             `cbor:"6,keyasint,omitempty"` // with none, no digest is needed
}

type digestRow struct {
	Nonce  uint64   `cbor:"1,keyasint"` // its voucher's
	Names  []string `cbor:"2,keyasint,omitempty"`
	Values [][]byte `cbor:"3,keyasint,omitempty"`
}

// thin leaves out the first and the last shard: a page begins or ends there.
func (h *Header) thin() bool {
	return h.Counts.Objects <= thinObjects && h.Low != "" && h.High != "" && h.Move == nil && h.Into == 0 && !h.Rules.Sealed
}

// digestLater gives a thin shard a digest, unless it changes again from h.
func (x *Index) digestLater(bucket meta.BucketID, h *Header) {
	x.digests.Add(shard{bucket, h.ID}, h)
}

func (x *Index) digestWhenQuiet(s shard, seen []*Header) {
	var last *Header
	for len(seen) > 0 {
		for _, h := range seen {
			if last == nil || h.Seq > last.Seq {
				last = h
			}
		}
		before := last.Log.Last
		x.mu.Lock()
		hurry := x.hurry
		x.mu.Unlock()
		hurry.WaitFor(quietTrims * x.limits.TrimDelay)
		if seen = x.digests.Steal(s, 1<<30); len(seen) > 0 && seen[len(seen)-1].Log.Last == before {
			break // only trims and listings came
		}
	}
	// GC and listings repeat whatever fails here.
	if err := x.digestInRun(context.Background(), s, last); err != nil && !errors.Is(err, errOvertaken) && !errors.Is(err, ErrMissing) {
		x.log.Debug().Err(err).Str("shard", s.object()).Msg("postponed: writing a digest")
	}
}

// digestInRun gives digests to a shard and its thin neighbours, if it has any. A
// lone thin shard is as quickly read as a digest.
func (x *Index) digestInRun(ctx context.Context, s shard, seen *Header) error {
	var run []*Header
	for _, key := range []string{justBelow(seen.Low), seen.High} {
		if r, ok := x.routes.lookup(s.bucket, key); ok && (r.low == "" || r.high == "") {
			continue
		}
		h, _, err := x.find(ctx, s.bucket, key, 0, rados.ReadOp{})
		if err != nil {
			return err
		} else if h.thin() {
			run = append(run, h)
		}
	}
	if len(run) == 0 {
		return nil
	}
	h, _, err := x.read(ctx, s, rados.ReadOp{})
	if err != nil || !h.thin() || h.Log.Last != seen.Log.Last || h.Digest != seen.Digest {
		return err // whoever changed it has taken this over
	}
	if err := x.digest(ctx, s, h); err != nil {
		return err
	}
	for _, h := range run {
		if h.Digest == 0 {
			x.digestLater(s.bucket, h)
		}
	}
	return nil
}

// digest puts a shard's digest in the layout page that a lookup of it reaches.
func (x *Index) digest(ctx context.Context, s shard, h *Header) error {
	hit, err := x.consultLayout(ctx, s.bucket, justBelow(h.High))
	if err != nil {
		return err
	}
	page, voucherName, digestName := names.Layout(s.bucket, hit.page), voucherRows.ending(h.High), digestRows.ending(h.High)
	voucher := voucherRow{Nonce: x.rt.Random() | 1}
	reserved := codec.Encode(&voucher)
	if err := x.store.Write(ctx, page, &rados.WriteOp{SetRows: []rados.Pair{{Name: voucherName, Value: reserved}}}); err != nil {
		return err
	}
	var digest *digestRow
	err = x.pin(s, func(t *txn) (err error) {
		if !t.head.thin() || t.head.High != h.High {
			return errOvertaken
		}
		digest, err = t.digest(voucher.Nonce, hit.page)
		return err
	})
	op := &rados.WriteOp{Guards: []rados.Guard{names.RowIs(voucherName, reserved)}}
	if err == nil {
		voucher.Vouched, voucher.Low, voucher.High, voucher.Right, voucher.Objects = true, h.Low, h.High, h.Right, len(digest.Names)
		op.SetRows = []rados.Pair{{Name: voucherName, Value: codec.Encode(&voucher)}, {Name: digestName, Value: codec.Encode(digest)}}
	} else {
		op.RemoveRows = []string{voucherName, digestName}
	}
	if failure := x.store.Write(ctx, page, op); !errors.Is(failure, rados.ErrGuard) && !errors.Is(failure, rados.ErrNotFound) {
		return errors.Join(err, failure)
	}
	return err
}

// digest reads the current rows, and records that page may hold them.
func (t *txn) digest(nonce, page uint64) (*digestRow, error) {
	h, digest := t.head, &digestRow{Nonce: nonce}
	for _, row := range t.scan(string(currents), int(h.Counts.Objects)+1) {
		if h.Owns(keyOf(row)) {
			digest.Names, digest.Values = append(digest.Names, row), append(digest.Values, t.rows[row])
		}
	}
	if int64(len(digest.Names)) != h.Counts.Objects {
		return nil, fmt.Errorf("%w: %s miscounts its objects", codec.ErrCorrupt, t.shard.object())
	} else if len(codec.Encode(digest)) > maxRow {
		return nil, errBulky
	}
	if h.DigestPage != page {
		t.withdraw()
	}
	t.edit().Digest, h.DigestPage = nonce, page
	return digest, nil
}

// outdatesDigest reports whether the txn makes a digest of the shard wrong.
func (t *txn) outdatesDigest() bool {
	return t.head.Digest != 0 && (!t.head.thin() || slices.ContainsFunc(t.order, func(row string) bool { return space(row[:1]) == currents }))
}

// withdraw removes the shard's digest or its reservation, if it has one.
func (t *txn) withdraw() {
	h := t.head
	if h.Digest == 0 || t.err != nil {
		return
	}
	if err := t.x.store.Write(t.ctx, names.Layout(t.shard.bucket, h.DigestPage), withdrawal(h.High)); !errors.Is(err, rados.ErrNotFound) {
		t.fail(once.Definite(err))
	}
	h.Digest, h.DigestPage = 0, 0
}

func withdrawal(high string) *rados.WriteOp {
	return &rados.WriteOp{RemoveRows: []string{voucherRows.ending(high), digestRows.ending(high)}}
}

// tidyDigests writes the digests that the chain lacks.
func (x *Index) tidyDigests(ctx context.Context, bucket meta.BucketID, chain []*Header) (err error) {
	var known *catalog
	for i, h := range chain {
		if !h.thin() || !chain[max(i-1, 0)].thin() && !chain[min(i+1, len(chain)-1)].thin() {
			continue
		}
		if !known.covers(h.Low) {
			if known, err = x.survey(ctx, bucket, h.Low); err != nil {
				return err
			}
		}
		if known.find(h.Low) == nil {
			if err := x.digest(ctx, shard{bucket, h.ID}, h); err != nil && !errors.Is(err, errOvertaken) {
				return err
			}
		}
	}
	return nil
}
