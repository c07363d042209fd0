package sim

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// saboteur is a store that takes a safeguard out of the writes that pass it.
type saboteur struct {
	*link
	write func(l *link, name string, op rados.WriteOp) error
}

func (s saboteur) Write(_ context.Context, name string, op *rados.WriteOp) error {
	return s.write(s.link, name, *op)
}

func without(kind names.Kind, guard func(rados.Guard) bool) func(*link, string, rados.WriteOp) error {
	return func(l *link, name string, op rados.WriteOp) error {
		if names.Parse(name).Kind == kind {
			op.Guards = slices.DeleteFunc(slices.Clone(op.Guards), guard)
		}
		return l.Write(ctx, name, &op)
	}
}

var sabotages = map[string]func(*link, string, rados.WriteOp) error{
	"the fence": func(l *link, name string, op rados.WriteOp) error {
		op.SetXattrs = slices.Clone(op.SetXattrs)
		for i, xattr := range op.SetXattrs {
			if h, err := codec.Decode[shard.Header](xattr.Value); xattr.Name == "header" && err == nil {
				h.Epoch = 0
				op.SetXattrs[i].Value = codec.Encode(h)
			}
		}
		return l.Write(ctx, name, &op)
	},
	"the mark guard":     without(names.KindHead, func(g rados.Guard) bool { return strings.HasPrefix(g.Name, "pending-modify-") }),
	"the version guard":  without(names.KindHead, func(g rados.Guard) bool { return g.Name == "olh_version" }),
	"assert_version":     without(names.KindHead, func(g rados.Guard) bool { return g.Kind == rados.AssertVersion }),
	"the commit's guard": without(names.KindShard, func(rados.Guard) bool { return true }),
	"removal before unmarking": func(l *link, name string, op rados.WriteOp) error {
		if !op.Remove || names.Parse(name).Kind != names.KindInstance {
			return l.Write(ctx, name, &op)
		}
		// It does happen, whatever becomes of the gateway: only the order is wrong.
		l.w.inFlight++
		l.w.after(20*time.Millisecond, func() {
			l.w.inFlight--
			_ = l.pool.Write(ctx, name, &op) // it may be gone already
		})
		if l.p.name == "audit" {
			return l.Write(ctx, name, &op)
		}
		return nil
	},
	"removing a summary": func(l *link, name string, op rados.WriteOp) error {
		if names.Parse(name).Kind == names.KindLayout && len(op.RemoveRows) > 0 && op.RemoveRows[0][0] == 'h' {
			return nil
		}
		return l.Write(ctx, name, &op)
	},
	"removing the copy of an idle shard's header": func(l *link, name string, op rados.WriteOp) error {
		if names.Parse(name).Kind == names.KindLayout && len(op.RemoveRows) == 1 && op.RemoveRows[0][0] == 'q' {
			return nil
		}
		return l.Write(ctx, name, &op)
	},
	"removing a head's rows": func(l *link, name string, op rados.WriteOp) error {
		if names.Parse(name).Kind == names.KindHead {
			op.RemoveRows = nil
		}
		return l.Write(ctx, name, &op)
	},
	"hiding a shard that is being rebuilt": func(l *link, name string, op rados.WriteOp) error {
		if h, err := codec.Decode[shard.Header](xattrOf(&op, "header")); err == nil && h.Rebuilding != 0 {
			h.Rebuilding, op.SetXattrs = 0, slices.Clone(op.SetXattrs)
			op.SetXattrs[0].Value = codec.Encode(h)
		}
		return l.Write(ctx, name, &op)
	},
	// Without the evidence in the header, a repeated commit looks like a conflict.
	"recognising a repeated commit": func(l *link, name string, op rados.WriteOp) error {
		err := l.Write(ctx, name, &op)
		if errors.Is(err, rados.ErrGuard) && names.Parse(name).Kind == names.KindShard {
			eraseStamps(l.pool, name)
		}
		if errors.Is(err, rados.ErrUnknown) {
			l.w.crash(l.p) // so that no lost reply is judged without stamps too
		}
		return err
	},
	"finding out about a lost reply": func(l *link, name string, op rados.WriteOp) error {
		err := l.Write(ctx, name, &op)
		if errors.Is(err, rados.ErrUnknown) && committing(call{object: name, write: &op}) {
			return rados.ErrUnavailable
		}
		return err
	},
}

func xattrOf(op *rados.WriteOp, name string) []byte {
	if i := slices.IndexFunc(op.SetXattrs, func(x rados.Pair) bool { return x.Name == name }); i >= 0 {
		return op.SetXattrs[i].Value
	}
	return nil
}

func eraseStamps(pool rados.Store, object string) {
	res, err := pool.Read(ctx, object, &rados.ReadOp{Xattrs: true})
	if err != nil {
		return
	}
	if h, err := codec.Decode[shard.Header](res.Xattrs["header"]); err == nil {
		h.Stamps = nil
		_ = pool.Write(ctx, object, &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "header", Value: codec.Encode(h)}}}) // it is in memory
	}
}

// No later answer needs to be wrong for this: the gateway's own check ends the run.
func TestABrokenInvariantFailsTheRun(t *testing.T) {
	_, err := runAll(1, 1, nil, onStage(meta.Enabled, func(s *stage) {
		s.ok(s.a.put("k"))
		h := &shard.Header{Seq: 9, Counts: shard.Counts{Versions: -1}}
		negative := &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "header", Value: codec.Encode(h)}}}
		s.must(s.pool.Write(ctx, names.Shard(s.a.bucket.ID, 1), negative), "changing the header")
		s.drain(s.a) // only the trim reads the header, and nobody waits for its error
		s.fail("the run went on")
	}))
	if err == nil || !strings.Contains(err.Error(), "counts is negative") {
		t.Fatalf("got %v, want a broken invariant", err)
	}
}

// The same seeds pass with every safeguard in place, in make sim.
func TestTakingOutASafeguardIsCaught(t *testing.T) {
	const seeds = 1000
	for name, write := range sabotages {
		t.Run(name, func(t *testing.T) {
			_, err := runAll(1, seeds, nil, func(w *world) {
				w.sabotage = func(l *link) rados.Store { return saboteur{l, write} }
				w.random()
			})
			failure, caught := errors.AsType[*Failure](err)
			if !caught || strings.Contains(err.Error(), "timed out") {
				t.Fatalf("%d seeds found no broken promise: %v", seeds, err)
			}
			first, _, _ := strings.Cut(failure.Error(), "\n")
			t.Log(first)
		})
	}
}

func TestTheSameSeedGivesTheSameTrace(t *testing.T) {
	var traces [3]strings.Builder
	var hashes [3]uint64
	for i, seed := range []uint64{1, 1, 4} {
		var err error
		hashes[i], err = Run(seed, 3, &traces[i])
		if err != nil {
			t.Fatal(err)
		}
	}
	if hashes[0] != hashes[1] || traces[0].String() != traces[1].String() {
		t.Error("the same seeds gave two traces")
	}
	if hashes[0] == hashes[2] {
		t.Error("other seeds gave the same hash")
	}
}
