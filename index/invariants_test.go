package index_test

import (
	"errors"
	"maps"
	"math"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// These are the stored names and fields that docs/format.md gives, for the key "key".
const headerXattr, keyRowName, journalRowName = "header", "kkey\x01", "Jkey\x01"

type keyRow struct {
	Last     journal.Number   `cbor:"1,keyasint"`
	Versions int64            `cbor:"2,keyasint,omitempty"`
	Latest   *journal.Version `cbor:"3,keyasint,omitempty"`
}

// withKey returns an index in which "key" has one version and an untrimmed journal.
func withKey(t *testing.T) *fixture {
	x := newFixture(t)
	x.add("key", version(1))
	return x
}

// edited returns a record as edit leaves it, with a checksum that is right.
func edited[T any](t *testing.T, stored []byte, edit func(*T)) []byte {
	record, err := codec.Decode[T](stored)
	must(t, err)
	edit(record)
	return codec.Encode(record)
}

func storeHeader(x *fixture, edit func(*shard.Header)) {
	header := rados.Pair{Name: headerXattr, Value: edited(x.t, x.raw().Xattrs[headerXattr], edit)}
	must(x.t, x.store.Write(x.t.Context(), firstShard, &rados.WriteOp{SetXattrs: []rados.Pair{header}}))
}

func storeRow[T any](x *fixture, name string, edit func(*T)) {
	row := rados.Pair{Name: name, Value: edited(x.t, x.raw(name).Rows[name], edit)}
	must(x.t, x.store.Write(x.t.Context(), firstShard, &rados.WriteOp{SetRows: []rados.Pair{row}}))
}

func (x *fixture) wantReadsAndCommitsToFail() {
	x.t.Helper()
	_, err := x.Read(x.t.Context(), bucket, "key", journal.Ref{})
	wantError(x.t, "a read", err, invariant.ErrBroken)
	x.wantNoWrite(invariant.ErrBroken, func() error { return x.try(adding("key", version(2))) })
}

var brokenHeaders = map[string]func(*shard.Header){
	"a range without a right neighbour":      func(h *shard.Header) { h.High = "z" },
	"a right neighbour of the last shard":    func(h *shard.Header) { h.Right = 2 },
	"a range out of order":                   func(h *shard.Header) { h.Low, h.High, h.Right = "z", "a", 2 },
	"a negative count":                       func(h *shard.Header) { h.Counts.Markers = -1 },
	"a log expired before it is archived":    func(h *shard.Header) { h.Log.Expired = h.Log.Archived + 1 },
	"a log archived before it is closed":     func(h *shard.Header) { h.Log.Archived = h.Log.Closed + 1 },
	"a log closed after its last entry":      func(h *shard.Header) { h.Log.Closed = h.Log.Last + 1 },
	"a log entry of a write that is to come": func(h *shard.Header) { h.Log.Last = h.Seq + 1 },
}

func TestAStoredHeaderThatBreaksAnInvariantFailsTheRequest(t *testing.T) {
	for name, edit := range brokenHeaders {
		t.Run(name, func(t *testing.T) {
			x := withKey(t)
			storeHeader(x, edit)
			x.wantReadsAndCommitsToFail()
		})
	}
}

func TestAStoredKeyThatBreaksAnInvariantFailsTheRequest(t *testing.T) {
	for name, edit := range map[string]func(*keyRow){
		"a negative number of versions":        func(r *keyRow) { r.Versions = -1 },
		"versions without a latest":            func(r *keyRow) { r.Latest = nil },
		"a latest version of none":             func(r *keyRow) { r.Versions = 0 },
		"a version ahead of the key's counter": func(r *keyRow) { r.Latest.Counter = r.Last.Counter + 1 },
	} {
		t.Run(name, func(t *testing.T) {
			x := withKey(t)
			storeRow(x, keyRowName, edit)
			x.wantReadsAndCommitsToFail()
			x.add("other", version(1)) // The shard's other keys are not affected.
		})
	}
}

func TestAStoredJournalThatBreaksAnInvariantFailsTheRequest(t *testing.T) {
	for name, effects := range map[string][]journal.Effect{
		"effects out of order":                 {{Seq: 1}, {Seq: 0}},
		"an effect of a write that is to come": {{Seq: 100}},
	} {
		t.Run(name, func(t *testing.T) {
			x := withKey(t)
			storeRow(x, journalRowName, func(j *journal.Journal) { j.Effects = effects })
			x.wantReadsAndCommitsToFail()
		})
	}
}

func TestAHeaderThatWouldBreakAnInvariantIsNotWritten(t *testing.T) {
	x := withKey(t)
	must(t, index.EditHeader(x.Index, bucket, func(h *shard.Header) { h.Epoch, h.Floor, h.Rules.Generation = 5, 5, 5 }))
	edits := map[string]func(*shard.Header){
		"a sequence number that does not rise": func(h *shard.Header) { h.Seq-- },
		"an epoch that goes back":              func(h *shard.Header) { h.Epoch-- },
		"a floor that goes back":               func(h *shard.Header) { h.Floor-- },
		"rules that go back":                   func(h *shard.Header) { h.Rules.Generation-- },
		"another lowest key":                   func(h *shard.Header) { h.Low = "a" },
	}
	maps.Copy(edits, brokenHeaders)
	for name, edit := range edits {
		t.Run(name, func(t *testing.T) {
			x := &fixture{x.Index, t, x.store}
			x.wantNoWrite(invariant.ErrBroken, func() error { return index.EditHeader(x.Index, bucket, edit) })
		})
	}
}

func TestARemovalThatWouldMakeACountNegativeWritesNothing(t *testing.T) {
	x := withKey(t)
	storeHeader(x, func(h *shard.Header) { h.Counts.Versions = 0 })
	x.wantNoWrite(invariant.ErrBroken, func() error { return x.try(removingLatest()) })
	x.wantKey("key", 1, 1)
}

func TestACommitThatWouldTakeAKeysCounterBackWritesNothing(t *testing.T) {
	x := withKey(t)
	storeRow(x, keyRowName, func(r *keyRow) { r.Last.Counter = math.MaxUint64 }) // The next counter wraps around.
	x.wantNoWrite(invariant.ErrBroken, func() error { return x.try(removingLatest()) })
	x.wantKey("key", 1, 1)
}

func TestACommitThatWouldPutAVersionAheadOfItsKeysCounterWritesNothing(t *testing.T) {
	x := withKey(t)
	x.wantNoWrite(invariant.ErrBroken, func() error {
		return x.try(&index.Commit{Key: "key", Epoch: &index.Epoch{}, Tag: "mark", Decide: func(k index.Key) error {
			k.Add(version(2), "tester")
			k.Latest().Counter += 10
			return nil
		}})
	})
	x.wantKey("key", 1, 1)
}

func TestACommitThatBreaksItsOwnRulesWritesNothing(t *testing.T) {
	refusesTooLate, unmarked := adding("key", version(2)), adding("key", version(2))
	add := refusesTooLate.Decide
	refusesTooLate.Decide = func(k index.Key) error { return errors.Join(add(k), errors.New("refused")) }
	unfenceable := adding("key", version(2))
	unmarked.Tag, unfenceable.Epoch = "", nil
	for name, c := range map[string]*index.Commit{
		"a refusal after a change":      refusesTooLate,
		"a change without a mark":       unmarked,
		"a change without an epoch":     unfenceable,
		"a version without an instance": adding("key", journal.Version{Size: 1}),
	} {
		t.Run(name, func(t *testing.T) {
			x := withKey(t)
			x.wantNoWrite(invariant.ErrBroken, func() error { return x.try(c) })
		})
	}
}
