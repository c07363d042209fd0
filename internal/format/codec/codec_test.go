package codec

import (
	"errors"
	"math"
	"slices"
	"testing"
)

type older struct {
	Key string `cbor:"1,keyasint"`
}

type newer struct {
	Key  string `cbor:"1,keyasint"`
	Size uint64 `cbor:"2,keyasint,omitempty"`
}

func TestRecordsRoundTripAcrossAddedFields(t *testing.T) {
	want := newer{Key: "\x00\xff not UTF-8", Size: math.MaxUint64}
	if got, err := Decode[newer](Encode(&want)); err != nil || *got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := Decode[older](Encode(&want)); err != nil || got.Key != want.Key {
		t.Errorf("an older reader got %+v, %v", got, err)
	}
	if got, err := Decode[newer](Encode(&older{Key: "k"})); err != nil || *got != (newer{Key: "k"}) {
		t.Errorf("a newer reader got %+v, %v", got, err)
	}
}

func TestTheStoredFormIsFixed(t *testing.T) {
	const body = "\xa2\x01\x41k\x02\x05" // {1: h'6b', 2: 5}
	if got := Encode(&newer{Key: "k", Size: 5}); string(got[:len(got)-4]) != body {
		t.Errorf("got %x, want %x and a checksum", got, body)
	}
	if got := CRC(CRC(0, []byte("1234")), []byte("56789")); got != 0xe3069283 {
		t.Errorf("the check value of CRC32C came out as %x", got)
	}
}

func TestARecordNamesTheFormatThatItNeeds(t *testing.T) {
	want := newer{Key: "k", Size: 5}
	for format := 1; format <= Format; format++ {
		data := EncodeAs(format, &want)
		if got, err := Decode[newer](data); err != nil || *got != want || FormatOf(data) != format {
			t.Errorf("format %d: got %+v of format %d, %v", format, got, FormatOf(data), err)
		}
	}
	const body = "\x02\xa2\x01\x41k\x02\x05"
	if got := EncodeAs(2, &want); string(got[:len(got)-4]) != body {
		t.Errorf("got %x, want %x and a checksum", got, body)
	}
	if _, err := Decode[newer](EncodeAs(Format+1, &want)); !errors.Is(err, ErrNewer) || errors.Is(err, ErrCorrupt) {
		t.Errorf("a later format: got %v", err)
	}
}

func TestDamageIsFound(t *testing.T) {
	good := Encode(&newer{Key: "key", Size: 5})
	damaged := [][]byte{Encode(new("another type"))}
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 1
		damaged = append(damaged, flipped, good[:i])
	}
	for _, data := range damaged {
		if _, err := Decode[newer](data); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%x: got %v", data, err)
		}
	}
}

func TestOrdinalsSortAsNumbers(t *testing.T) {
	var ordinals []string
	for _, n := range []uint64{0, 9, 10, 15, 16, 1 << 32, math.MaxUint64} {
		ordinals = append(ordinals, Ordinal(n))
	}
	if !slices.IsSorted(ordinals) || ordinals[2] != "000000000000000a" {
		t.Errorf("got %q", ordinals)
	}
}
