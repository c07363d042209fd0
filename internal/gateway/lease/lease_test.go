package lease

import (
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

func TestALeaseWithAnUnknownFieldCanBeRevoked(t *testing.T) {
	store, err := embedded.OpenMemory()
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	later := struct {
		Writer uint64 `cbor:"1,keyasint"`
		Novel  string `cbor:"99,keyasint"`
	}{7, "from a later release"}
	rows := []rados.Pair{{Name: recordRow(7), Value: codec.Encode(&later)}, {Name: aliveRow(7), Value: []byte("1")}}
	if err := store.Write(t.Context(), names.Writers, &rados.WriteOp{SetRows: rows}); err != nil {
		t.Fatal(err)
	}
	records, err := All(t.Context(), store)
	if err != nil || len(records) != 1 {
		t.Fatalf("got %v, %v", records, err)
	}
	if revoked, err := Revoke(t.Context(), store, records[0]); !revoked {
		t.Fatalf("not revoked: %v", err)
	}
}
