package meta

import (
	"encoding/binary"
	"math/rand/v2"
	"reflect"
	"testing"

	"example.com/varve/internal/format/codec"
)

// slowVersion has the fields of a Version, and not its quick decoder.
type slowVersion Version

// scramble gives some of a value's fields random contents, whatever fields it has.
func scramble(random *rand.Rand, v reflect.Value) {
	switch number := random.Uint64() >> random.IntN(64); {
	case !v.CanSet() || random.IntN(4) == 0:
	case v.CanUint():
		v.SetUint(number)
	case v.CanInt():
		v.SetInt(int64(number))
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.String:
		v.SetString(string(make([]byte, random.IntN(300))) + "é")
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		scramble(random, v.Index(0))
	default:
		for _, field := range v.Fields() {
			scramble(random, field)
		}
	}
}

func TestQuickDecodingAgreesWithTheLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 5000 {
		var v Version
		scramble(random, reflect.ValueOf(&v).Elem())
		if round%2 == 0 {
			v.Attrs = Attrs{ACL: ACL{Owner: v.Attrs.ACL.Owner}}
		}
		data := codec.Encode(&v)
		if round%4 < 2 { // a change that the checksum does not catch
			body := data[:len(data)-4-random.IntN(2)]
			if len(body) > 0 {
				body[random.IntN(len(body))] ^= 1 << random.IntN(8)
			}
			data = binary.BigEndian.AppendUint32(body, codec.CRC(0, body))
		}
		quick, quickErr := codec.Decode[Version](data)
		slow, slowErr := codec.Decode[slowVersion](data)
		if (quickErr == nil) != (slowErr == nil) || slowErr == nil && !reflect.DeepEqual(quick, (*Version)(slow)) {
			t.Fatalf("%x\nquickly: %+v, %v\n slowly: %+v, %v", data, quick, quickErr, slow, slowErr)
		}
	}
}

func TestAUsualVersionIsDecodedQuickly(t *testing.T) {
	data := codec.Encode(&Version{
		Counter: 1, Instance: InstanceID{Writer: 1}, Size: 1, ETag: "etag", Checksum: Checksum{Algorithm: "CRC32", Sum: []byte("1234")},
		Created: 1, Committed: 1, Modified: 1, Attrs: Attrs{ACL: ACL{Owner: "owner"}}, Presigned: true,
	})
	var v Version
	var slow slowVersion
	quickly := testing.AllocsPerRun(10, func() { v = Version{}; _ = codec.DecodeInto(data, &v) })
	slowly := testing.AllocsPerRun(10, func() { slow = slowVersion{}; _ = codec.DecodeInto(data, &slow) })
	if quickly >= slowly || v.ETag != "etag" {
		t.Errorf("%v allocations, against the library's %v, gave %+v", quickly, slowly, v)
	}
}
