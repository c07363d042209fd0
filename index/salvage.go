package index

import (
	"context"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
)

// Salvage returns, by key, the versions and markers that any sound row of a shard
// names. It needs no header, and a version may be there more than once.
func (x *index) Salvage(ctx context.Context, object string) (map[string][]meta.Version, error) {
	found := map[string][]meta.Version{}
	for _, s := range []space{versions, currents, keys} {
		rows, err := names.Rows(ctx, x.store, object, string(s))
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			for _, v := range versionsIn(s, row.Value) {
				if v != nil && v.Counter != 0 {
					found[keyOf(row.Name)] = append(found[keyOf(row.Name)], *v)
				}
			}
		}
	}
	return found, nil
}

func versionsIn(s space, value []byte) []*meta.Version {
	if s == keys {
		if row, err := codec.Decode[keyRow](value); err == nil {
			return []*meta.Version{row.Latest, row.Null}
		}
	} else if v, err := codec.Decode[meta.Version](value); err == nil {
		return []*meta.Version{v}
	}
	return nil
}
