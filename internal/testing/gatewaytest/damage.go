package gatewaytest

import (
	"maps"
	"slices"

	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// Change writes to an object behind the gateway's back.
func (s *Site) Change(object string, op rados.WriteOp) {
	s.T.Helper()
	s.Must(s.Store.Write(s.T.Context(), object, &op))
}

// Lose removes an object.
func (s *Site) Lose(object string) {
	s.T.Helper()
	s.Change(object, rados.WriteOp{Remove: true})
}

// Rows returns the names of an object's rows that have one of the prefixes.
func (s *Site) Rows(object string, prefixes ...string) (found []string) {
	s.T.Helper()
	for _, prefix := range prefixes {
		rows, err := names.Rows(s.T.Context(), s.Store, object, prefix)
		s.Must(err)
		for _, row := range rows {
			found = append(found, row.Name)
		}
	}
	return found
}

// Snapshot returns the write that makes an object as it is now.
func (s *Site) Snapshot(object string) rados.WriteOp {
	s.T.Helper()
	res, err := s.Store.Read(s.T.Context(), object, &rados.ReadOp{Xattrs: true, Length: 1 << 20})
	s.Must(err)
	op := rados.WriteOp{Data: res.Data}
	for _, name := range slices.Sorted(maps.Keys(res.Xattrs)) {
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: name, Value: res.Xattrs[name]})
	}
	op.SetRows, err = names.Rows(s.T.Context(), s.Store, object, "")
	s.Must(err)
	return op
}

// Replace makes an object what a Snapshot was.
func (s *Site) Replace(object string, snapshot rados.WriteOp) {
	s.T.Helper()
	s.Must(names.Remove(s.T.Context(), s.Store, object))
	s.Change(object, snapshot)
}

// Flip flips a bit of an object's data.
func (s *Site) Flip(object string) {
	s.T.Helper()
	data := s.Snapshot(object).Data
	data[len(data)/2] ^= 1
	s.Change(object, rados.WriteOp{Data: data})
}

// Truncate cuts the last byte off an object's data.
func (s *Site) Truncate(object string) {
	s.T.Helper()
	data := s.Snapshot(object).Data
	s.Change(object, rados.WriteOp{Data: data[:len(data)-1]})
}

// SetXattr overwrites an xattr.
func (s *Site) SetXattr(object, name, value string) {
	s.T.Helper()
	s.Change(object, rados.WriteOp{SetXattrs: []rados.Pair{{Name: name, Value: []byte(value)}}})
}

// BackUp copies a small store, and returns how to put it back under a new gateway.
func (s *Site) BackUp() (putBack func()) {
	s.MustDrain()
	saved := map[string]rados.WriteOp{}
	for _, object := range s.Objects() {
		saved[object] = s.Snapshot(object)
	}
	return func() {
		s.Must(s.Close(s.T.Context()))
		for _, object := range s.Objects() {
			s.Lose(object)
		}
		for object, snapshot := range saved {
			s.Change(object, snapshot)
		}
		*s = *s.Another(nil)
	}
}
