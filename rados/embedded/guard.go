package embedded

import (
	"bytes"

	"example.com/varve/rados"
)

// checkGuards returns the error of the first guard that fails on r.
func checkGuards(from view, keys keyspace, r *record, guards []rados.Guard) error {
	for i := range guards {
		if err := checkGuard(from, keys, r, &guards[i]); err != nil {
			return err
		}
	}
	return nil
}

func checkGuard(from view, keys keyspace, r *record, guard *rados.Guard) (err error) {
	var stored []byte
	order := 0
	switch guard.Kind {
	case rados.AssertExists:
		return nil
	case rados.AssertVersion:
		if r.Version > guard.Version {
			return rados.ErrNewer
		} else if r.Version < guard.Version {
			return rados.ErrOlder
		}
		return nil
	case rados.CmpXattr:
		if i, found := r.find(guard.Name); found {
			stored, err = contents(from, r.Xattrs[i].Value)
		}
		order = bytes.Compare(guard.Value, stored)
	case rados.CmpOmap:
		stored, err = from.get(keys.rows(r) + guard.Name)
		order = bytes.Compare(stored, guard.Value)
	}
	if err == nil && !holds(guard.Cmp, order) {
		return rados.ErrGuard
	}
	return err
}

func holds(cmp rados.Cmp, order int) bool {
	switch cmp {
	case rados.EQ:
		return order == 0
	case rados.NE:
		return order != 0
	case rados.GT:
		return order > 0
	case rados.GTE:
		return order >= 0
	case rados.LT:
		return order < 0
	case rados.LTE:
		return order <= 0
	}
	return false
}
