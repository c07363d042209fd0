package embedded

import (
	"encoding/binary"
	"reflect"
	"testing"

	"example.com/varve/internal/format/codec"
)

// slowRecord has the fields of a record, and not its quick decoder.
type slowRecord record

func TestARecordDecodesQuicklyAsTheLibraryDoes(t *testing.T) {
	stored := codec.Encode(&record{Version: 1 << 40, Omap: 300, Data: value{File: 7, Offset: 70000, Length: 4096}, Xattrs: []xattr{
		{Name: "empty"}, {Name: "inline", Value: value{Inline: []byte("text")}}, {Name: "shared", Value: value{File: 1, Length: 300}},
	}})
	body := stored[:len(stored)-4]
	// The last round flips nothing. The others make changes that the checksum does not catch.
	for bit := range 8*len(body) + 1 {
		data := append([]byte{}, body...)
		if bit < 8*len(body) {
			data[bit/8] ^= 1 << (bit % 8)
		}
		data = binary.BigEndian.AppendUint32(data, codec.CRC(0, data))
		quick, quickErr := codec.Decode[record](data)
		slow, slowErr := codec.Decode[slowRecord](data)
		if (quickErr == nil) != (slowErr == nil) || slowErr == nil && !reflect.DeepEqual(quick, (*record)(slow)) {
			t.Fatalf("%x\nquickly: %+v, %v\n slowly: %+v, %v", data, quick, quickErr, slow, slowErr)
		}
	}
}
