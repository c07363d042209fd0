package embedded

import (
	"math"

	"example.com/varve/internal/format/codec"
)

// DecodeQuickly implements codec.Quick, since every read and write decodes a record.
func (r *record) DecodeQuickly(f *codec.Fields) {
	for field := range f.Struct {
		switch field {
		case 1:
			r.Version = f.Uint(math.MaxUint64)
		case 2:
			r.Omap = f.Uint(math.MaxUint64)
		case 3:
			r.Data.decode(f)
		case 4:
			r.Xattrs = make([]xattr, f.Length())
			for i := range r.Xattrs {
				r.Xattrs[i].decode(f)
			}
		default:
			f.Decline()
		}
	}
}

func (x *xattr) decode(f *codec.Fields) {
	for field := range f.Struct {
		switch field {
		case 1:
			x.Name = f.Text()
		case 2:
			x.Value.decode(f)
		default:
			f.Decline()
		}
	}
}

func (v *value) decode(f *codec.Fields) {
	for field := range f.Struct {
		switch field {
		case 1:
			v.Inline = []byte(f.Text())
		case 2:
			v.File = fileID(f.Uint(math.MaxUint64))
		case 3:
			v.Offset = int(f.Uint(math.MaxInt))
		case 4:
			v.Length = int(f.Uint(math.MaxInt))
		default:
			f.Decline()
		}
	}
}
