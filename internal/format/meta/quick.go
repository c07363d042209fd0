package meta

import (
	"math"

	"example.com/varve/internal/format/codec"
)

// DecodeQuickly implements codec.Quick, since a listing decodes a version for each
// entry. It declines grants, tags and locks.
func (v *Version) DecodeQuickly(f *codec.Fields) {
	for field := range f.Struct {
		switch field {
		case 1:
			v.Counter = f.Uint(math.MaxUint64)
		case 2:
			v.Instance.decode(f)
		case 3:
			v.Origin.decode(f)
		case 4:
			v.Tails.decode(f)
		case 5:
			v.Null = f.True()
		case 6:
			v.Marker = f.True()
		case 7:
			v.Size = int64(f.Uint(math.MaxInt64))
		case 8:
			v.ETag = f.Text()
		case 9:
			v.Checksum.decode(f)
		case 10:
			v.Parts = int(f.Uint(math.MaxInt32))
		case 11:
			v.Created = Time(f.Uint(math.MaxInt64))
		case 12:
			v.Committed = Time(f.Uint(math.MaxInt64))
		case 13:
			v.Modified = Time(f.Uint(math.MaxInt64))
		case 14:
			v.Attrs.decodeOwner(f)
		case 15:
			v.Presigned = f.True()
		default:
			f.Decline()
		}
	}
}

func (id *InstanceID) decode(f *codec.Fields) {
	f.Array(2)
	id.Writer, id.Number = f.Uint(math.MaxUint64), uint32(f.Uint(math.MaxUint32))
}

func (c *Checksum) decode(f *codec.Fields) {
	for field := range f.Struct {
		switch field {
		case 1:
			c.Algorithm = f.Text()
		case 2:
			c.Sum = []byte(f.Text())
		case 3:
			c.Composite = f.True()
		default:
			f.Decline()
		}
	}
}

func (a *Attrs) decodeOwner(f *codec.Fields) {
	for field := range f.Struct {
		if field != 1 {
			f.Decline()
		}
		for field := range f.Struct {
			a.ACL.Owner = f.Text()
			if field != 1 {
				f.Decline()
			}
		}
	}
}
