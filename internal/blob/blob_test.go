package blob_test

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

const chunk = 16

var (
	must, wantError, noise = gatewaytest.Must, gatewaytest.WantError, gatewaytest.Bytes

	id    = meta.InstanceID{Writer: 1, Number: 1}
	owner = blob.Owner{Bucket: 1, Key: "key"}
)

// fixture is an empty Store with tiny chunks. Its helpers concern the instance id.
type fixture struct {
	*blob.Store
	t    *testing.T
	pool rados.Store
}

func newStore(t *testing.T) *fixture {
	pool, err := embedded.OpenMemory()
	must(t, err)
	t.Cleanup(func() { must(t, pool.Close()) })
	return &fixture{blob.New(pool, rt.System(), chunk), t, pool}
}

// put stores data as a gateway does: first its tails, if it needs any, and then the instance.
func (s *fixture) put(data []byte) *blob.Instance {
	s.t.Helper()
	inline, tails, err := s.Ingest(s.t.Context(), blob.Source{Reader: bytes.NewReader(data), Owner: owner, ID: id})
	must(s.t, err)
	inst := &blob.Instance{Meta: blob.Meta{Owner: owner, Version: meta.Version{Instance: id, Size: int64(len(data))}, Ongoing: 1}, Data: inline}
	if tails.Size > 0 {
		inst.Version.Tails, inst.PartList = id, []meta.Part{{Blob: tails}}
	}
	must(s.t, s.Write(s.t.Context(), inst))
	return inst
}

func (s *fixture) read() *blob.Instance {
	s.t.Helper()
	inst, err := s.Read(s.t.Context(), id)
	must(s.t, err)
	return inst
}

func (s *fixture) get(offset, length int) ([]byte, error) {
	r := s.NewReader(s.t.Context(), s.read(), int64(offset), int64(length))
	defer r.Close()
	return io.ReadAll(r)
}

func (s *fixture) wantObjects(n int) {
	s.t.Helper()
	objects, _, err := s.pool.List(s.t.Context(), "", 1000)
	must(s.t, err)
	if len(objects) != n {
		s.t.Errorf("the store holds %q, want %d objects", objects, n)
	}
}

// copyObject overwrites one object with the data and the metadata of another.
func (s *fixture) copyObject(from, to string) {
	res, err := s.pool.Read(s.t.Context(), from, &rados.ReadOp{Xattrs: true, Length: 1 << 10})
	must(s.t, err)
	s.change(to, rados.WriteOp{Data: res.Data, SetXattrs: []rados.Pair{{Name: "meta", Value: res.Xattrs["meta"]}}})
}

func (s *fixture) change(object string, op rados.WriteOp) {
	must(s.t, s.pool.Write(s.t.Context(), object, &op))
}

func TestBytesOfAnySizeComeBack(t *testing.T) {
	for _, size := range []int{0, 1, chunk - 1, chunk, chunk + 1, 20 * chunk} {
		s := newStore(t)
		s.put(noise(size))
		if got, err := s.get(0, size); err != nil || !bytes.Equal(got, noise(size)) {
			t.Errorf("%d bytes came back as %x and %v", size, got, err)
		}
	}
}

func TestLessThanAChunkStaysInTheInstance(t *testing.T) {
	s := newStore(t)
	s.put(noise(chunk - 1))
	s.wantObjects(1)
}

func TestMoreBytesTakeATailForEachChunk(t *testing.T) {
	s := newStore(t)
	s.put(noise(2*chunk + 1))
	s.wantObjects(1 + 3)
}

func TestASizeThatIsTooSmallCutsNoStreamShort(t *testing.T) {
	_, tails, err := newStore(t).Ingest(t.Context(), blob.Source{Reader: bytes.NewReader(noise(3 * chunk)), Size: 2, ID: id})
	if err != nil || tails.Size != 3*chunk {
		t.Errorf("got %+v and %v", tails, err)
	}
}

func TestAStreamThatBreaksOffIsAnErrorThatNamesItsTails(t *testing.T) {
	s := newStore(t)
	broken := io.MultiReader(bytes.NewReader(noise(2*chunk+1)), iotest.ErrReader(io.ErrUnexpectedEOF))
	_, tails, err := s.Ingest(t.Context(), blob.Source{Reader: broken, ID: id})
	wantError(t, "the stream", err, io.ErrUnexpectedEOF)
	s.wantObjects(2)
	must(t, s.RemoveTails(t.Context(), id, tails.Chunks()))
	s.wantObjects(0)
}

func TestEveryRangeHasItsBytes(t *testing.T) {
	s, data := newStore(t), noise(2*chunk+3)
	s.put(data)
	for from := range data {
		for to := from; to <= len(data); to++ {
			if got, err := s.get(from, to-from); err != nil || !bytes.Equal(got, data[from:to]) {
				t.Fatalf("from %d to %d: got %x and %v", from, to, got, err)
			}
		}
	}
}

func TestARangePastTheEndIsAnError(t *testing.T) {
	s := newStore(t)
	s.put(noise(5))
	if got, err := s.get(3, 3); err == nil {
		t.Errorf("got %x", got)
	}
}

func TestNoByteOfADamagedTailIsGivenOut(t *testing.T) {
	data, second := noise(3*chunk), names.Tail(id, 1)
	for name, damage := range map[string]func(*fixture){
		"other bytes":  func(s *fixture) { s.change(second, rados.WriteOp{Data: make([]byte, chunk)}) },
		"cut short":    func(s *fixture) { s.change(second, rados.WriteOp{Data: data[chunk : 2*chunk-1]}) },
		"missing":      func(s *fixture) { s.change(second, rados.WriteOp{Remove: true}) },
		"another tail": func(s *fixture) { s.copyObject(names.Tail(id, 0), second) },
	} {
		s := newStore(t)
		s.put(data)
		damage(s)
		if got, err := s.get(0, len(data)); !errors.Is(err, codec.ErrCorrupt) || !bytes.Equal(got, data[:chunk]) {
			t.Errorf("%s: got %x and %v, want the first chunk and an error", name, got, err)
		}
	}
}

func TestAnInstanceWithOtherBytesIsDamaged(t *testing.T) {
	s := newStore(t)
	s.put([]byte("right"))
	s.change(names.Instance(id), rados.WriteOp{Data: []byte("wrong")})
	_, err := s.Read(t.Context(), id)
	wantError(t, "the read", err, codec.ErrCorrupt)
}

func TestAnInstanceUnderAnotherNameIsDamaged(t *testing.T) {
	s, other := newStore(t), meta.InstanceID{Writer: 2}
	s.put([]byte("bytes"))
	s.copyObject(names.Instance(id), names.Instance(other))
	_, err := s.Read(t.Context(), other)
	wantError(t, "the read", err, codec.ErrCorrupt)
}

func TestAnInstanceIsNeverOverwritten(t *testing.T) {
	s := newStore(t)
	inst := s.put([]byte("first"))
	inst.Data = []byte("other")
	wantError(t, "the second write", s.Write(t.Context(), inst), rados.ErrExists)
	if got := s.read().Data; string(got) != "first" {
		t.Errorf("the instance holds %q", got)
	}
}

func TestAttributesNeverGoBack(t *testing.T) {
	s := newStore(t)
	s.put(nil)
	must(t, s.SetAttrs(t.Context(), id, 16, &meta.Attrs{LegalHold: meta.HoldOn}))
	must(t, s.SetAttrs(t.Context(), id, 9, &meta.Attrs{LegalHold: meta.HoldOff}))
	if got := s.read().Version.Attrs; got.LegalHold != meta.HoldOn {
		t.Errorf("the attributes are %+v", got)
	}
}

func TestALateChangeDoesNotBringARemovedInstanceBack(t *testing.T) {
	s, ctx := newStore(t), t.Context()
	inst := s.put(nil)
	must(t, s.Remove(ctx, id))
	must(t, s.SetAttrs(ctx, id, 1, &meta.Attrs{}), s.Sign(ctx, inst, []byte("hash")), s.Hide(ctx, id), s.Remove(ctx, id))
	s.wantObjects(0)
}

func TestADeletedInstanceStillListsItsTailsForGC(t *testing.T) {
	s := newStore(t)
	s.put(noise(2 * chunk))
	must(t, s.Hide(t.Context(), id))
	if inst := s.read(); !inst.Deleted || len(inst.Blobs()) != 1 || inst.Blobs()[0].Chunks() != 2 {
		t.Errorf("got %+v", inst)
	}
}

func TestASignatureIsTrustedOnlyForTheBytesThatItWasMadeOf(t *testing.T) {
	s := newStore(t)
	must(t, s.Sign(t.Context(), s.put([]byte("bytes")), []byte("hash")))
	signed := s.read()
	appended := *signed
	appended.Ongoing++
	if !signed.Signed() || appended.Signed() {
		t.Errorf("signed: %t, and after an append: %t", signed.Signed(), appended.Signed())
	}
}

// Four chunks are written at a time, so a crash leaves a gap of three at most.
func TestAProbeFindsAnUnfinishedBlobAcrossItsGaps(t *testing.T) {
	s := newStore(t)
	s.put(noise(6 * chunk))
	for _, unwritten := range []int{2, 3, 4} {
		s.change(names.Tail(id, unwritten), rados.WriteOp{Remove: true})
	}
	if whose, chunks, err := s.Probe(t.Context(), id); err != nil || whose != owner || chunks != 6 {
		t.Errorf("got %+v, %d chunks and %v", whose, chunks, err)
	}
}

func TestAHeadsCopyServesOnlyItsOwnVersion(t *testing.T) {
	inst := newStore(t).put([]byte("small"))
	if got := blob.FromCopy(inst.Copy(), &inst.Version); got == nil || string(got.Data) != "small" {
		t.Errorf("its own version gets %+v", got)
	}
	if got := blob.FromCopy(inst.Copy(), &meta.Version{Instance: meta.InstanceID{Writer: 2}}); got != nil {
		t.Errorf("another version gets %+v", got)
	}
}

func TestAVersionWithTailsHasNoCopy(t *testing.T) {
	if got := newStore(t).put(noise(chunk)).Copy(); got != nil {
		t.Errorf("got %x", got)
	}
}
