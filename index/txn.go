package index

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// txn builds one write to a shard from one consistent view of it.
//
// A failed read is not returned but kept in err, which voids the whole txn.
// Decisions can therefore be written as if reads never failed.
type txn struct {
	ctx context.Context
	x   *index
	ref shardRef
	now meta.Time

	base   shard.Header // as it was read
	header *shard.Header
	// rows is what is known of the rows, this txn's writes included; nil for a
	// row known to be absent.
	rows    map[string][]byte
	written map[string]bool
	order   []string // the keys of written
	entry   journal.Entry

	// loggedBytes is at least what the log entry, or any one key's journal, has gained.
	loggedBytes, rowBytes int

	changed bool     // there is something to write
	use     spaceUse // the greatest of its requests'
	err     error
}

func (x *index) begin(ctx context.Context, s shardRef, rows []string) (*txn, error) {
	h, res, err := x.read(ctx, s, rados.ReadOp{Rows: rows})
	if err != nil {
		return nil, err
	}
	x.routes.learn(s.bucket, h)
	t := x.view(ctx, s, h, rows, res)
	h.Seq++
	return t, nil
}

// view returns a txn that starts from the result of reading rows.
func (x *index) view(ctx context.Context, s shardRef, h *shard.Header, rows []string, res *rados.Result) *txn {
	t := &txn{
		ctx: ctx, x: x, ref: s, now: x.now(), base: *h, header: h,
		rows: make(map[string][]byte, 2*len(rows)), written: map[string]bool{},
	}
	for _, row := range rows {
		t.rows[row] = res.Rows[row]
	}
	return t
}

func (t *txn) fail(err error) {
	if t.err == nil && err != nil {
		t.err = fmt.Errorf("%s: %w", t.ref.object(), err)
	}
}

// read reads more of the same view.
func (t *txn) read(op *rados.ReadOp) *rados.Result {
	if t.err == nil {
		op.Guards = atSeq(t.base.Seq)
		res, err := t.x.store.Read(t.ctx, t.ref.object(), op)
		if err == nil {
			return res
		}
		t.fail(err)
	}
	return &rados.Result{Pages: make([]rados.Page, len(op.Scans))}
}

func (t *txn) get(row string) []byte {
	value, known := t.rows[row]
	if !known {
		value = t.read(&rados.ReadOp{Rows: []string{row}}).Rows[row]
		t.rows[row] = value
	}
	return value
}

// load returns a row decoded, or nil if it is absent.
func load[T any](t *txn, row string) *T {
	value := t.get(row)
	if value == nil {
		return nil
	}
	record, err := codec.Decode[T](value)
	t.fail(err)
	if err != nil {
		return nil
	}
	return record
}

// scan returns the names of the first rows with a prefix, at most limit.
func (t *txn) scan(prefix string, limit int) []string {
	var found []string
	removed := 0
	for _, row := range t.order {
		if strings.HasPrefix(row, prefix) {
			if t.rows[row] != nil {
				found = append(found, row)
			} else {
				removed++
			}
		}
	}
	scan := rados.Scan{Prefix: prefix}
	for stored, more := 0, true; more && stored < limit; {
		scan.Limit = min(limit-stored+removed, rados.MaxScan)
		page := t.read(&rados.ReadOp{Scans: []rados.Scan{scan}}).Pages[0]
		for _, row := range page.Rows {
			scan.After = row.Name
			if !t.written[row.Name] {
				t.rows[row.Name] = row.Value
				found = append(found, row.Name)
				stored++
			}
		}
		more = page.More && len(page.Rows) > 0
	}
	slices.Sort(found)
	return found[:min(len(found), limit)]
}

// put sets a row about a key, or with a nil value removes it, and keeps the counts.
func (t *txn) put(row string, value []byte) {
	old := t.get(row)
	if old == nil && value == nil {
		return
	}
	before, err := countsOf(row, old)
	t.fail(err)
	after, err := countsOf(row, value)
	t.fail(err)
	t.header.Counts.Add(before, -1)
	t.header.Counts.Add(after, 1)
	t.write(row, value)
}

// insert is put for a row whose name has never been used, which saves the read.
func (t *txn) insert(row string, value []byte) {
	if _, known := t.rows[row]; !known {
		t.rows[row] = nil
	}
	t.put(row, value)
}

// write sets or removes a row that does not count.
func (t *txn) write(row string, value []byte) {
	if !t.written[row] {
		t.written[row] = true
		t.order = append(t.order, row)
	}
	t.rows[row] = value
	t.rowBytes += len(row) + len(value)
	t.changed = true
}

// full reports whether the txn should take no further change.
func (t *txn) full() bool {
	return t.loggedBytes >= t.x.limits.CommitBytes || t.rowBytes >= t.x.limits.WriteBytes()
}

// edit returns the header for changing.
func (t *txn) edit() *shard.Header {
	t.changed = true
	return t.header
}

// finish returns the write, and the stamp that it leaves. It can still set t.err.
func (t *txn) finish() (*rados.WriteOp, shard.Stamp) {
	h := t.header
	if h.Move.Copying() {
		t.noteDirty()
	}
	t.appendLog()
	h.Peak = max(h.Peak, h.Counts.Held())
	mine := shard.NewStamp(t.x.self, uint32(t.x.rt.Random()), h.Seq)
	h.AddStamp(mine)
	t.fail(checkSuccessor(&t.base, h))

	op := &rados.WriteOp{Guards: atSeq(t.base.Seq), SetXattrs: xattrsOf(h), SetRows: make([]rados.Pair, 0, len(t.order))}
	for _, row := range t.order {
		if value := t.rows[row]; value != nil {
			op.SetRows = append(op.SetRows, rados.Pair{Name: row, Value: value})
		} else {
			op.RemoveRows = append(op.RemoveRows, row)
		}
	}
	return op, mine
}
