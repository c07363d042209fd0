package lease

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// All returns the leases that exist, revoked or not. Those that are damaged are
// among them, because their writers may still commit.
func All(ctx context.Context, store rados.Store) ([]*Record, error) {
	rows, err := names.Rows(ctx, store, names.Writers, "")
	if err != nil {
		return nil, err
	}
	var records []*Record
	for _, row := range rows {
		if writer, ok := writerOf(row.Name, recordRow); ok {
			records = append(records, decode(writer, row.Value))
		}
	}
	// A writer whose record is lost takes its lease for valid while the other row is there.
	for _, row := range rows {
		writer, ok := writerOf(row.Name, aliveRow)
		if !ok || slices.ContainsFunc(records, func(r *Record) bool { return r.Writer == writer }) {
			continue
		}
		// The listing may have taken several reads, with the lease's end between them.
		res, err := store.Read(ctx, names.Writers, &rados.ReadOp{Rows: []string{row.Name, recordRow(writer)}})
		if err != nil {
			return nil, err
		} else if len(res.Rows) > 0 {
			records = append(records, decode(writer, res.Rows[recordRow(writer)]))
		}
	}
	return records, nil
}

// writerOf is the inverse of rowOf.
func writerOf(row string, rowOf func(uint64) string) (uint64, bool) {
	writer, err := strconv.ParseUint(strings.TrimPrefix(row, rowOf(0)[:1]), 16, 64)
	return writer, err == nil && rowOf(writer) == row
}

func decode(writer uint64, value []byte) *Record {
	r, err := codec.Decode[Record](value)
	if err != nil || r.Writer != writer {
		r = &Record{Writer: writer, Damage: damaged(writer, value)}
	}
	r.stored = value
	return r
}

// damaged describes a lease that does not say what its writer has left. The repair
// revokes it, and leaves the record of a crash, after which GC sweeps the pool.
func damaged(writer uint64, value []byte) *badrow.Row {
	repair := badrow.Replace(rados.Pair{Name: recordRow(writer), Value: value}, codec.Encode(&Record{Writer: writer}))
	repair.RemoveRows = []string{aliveRow(writer)}
	return &badrow.Row{
		Object: names.Writers, Name: recordRow(writer), Holds: "a gateway's lease",
		Repair: repair, Remedy: "it can be revoked, and until then GC keeps all that the gateway wrote",
	}
}

// Check returns the damaged rows, with their repairs. Held says that one of them is
// of a lease that has not been revoked: if its writer is alive, the next renewal
// repairs it, while a repair would fail the writes under way.
func Check(ctx context.Context, store rados.Store) (damage badrow.List, held bool, err error) {
	records, err := All(ctx, store)
	if err != nil {
		return nil, false, err
	}
	for _, r := range records {
		name := aliveRow(r.Writer)
		res, err := store.Read(ctx, names.Writers, &rados.ReadOp{Rows: []string{name}})
		if err != nil {
			return nil, false, err
		}
		alive := badrow.Value(res.Rows, name)
		switch {
		case r.Damage != nil:
			damage, held = append(damage, r.Damage), held || isOrdinal(alive)
		case alive != nil && !isOrdinal(alive):
			damage = append(damage, &badrow.Row{
				Object: names.Writers, Name: name, Holds: "a lease's last renewal",
				Repair: badrow.Replace(rados.Pair{Name: name, Value: alive}, nil), Remedy: "the lease can be revoked",
			})
		}
	}
	return damage, held, nil
}

func isOrdinal(value []byte) bool {
	n, err := strconv.ParseUint(string(value), 16, 64)
	return err == nil && codec.Ordinal(n) == string(value)
}
