package users

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	maxAge = time.Second
	// From refreshAge on, one caller reads the row again while the others still
	// use the cache, so that a busy key costs one read and not one per client.
	refreshAge = maxAge * 8 / 10
)

// Directory is a gateway's view of the users.
type Directory struct {
	store rados.Store
	rt    rt.Runtime
	// cache maps a row to its *cached. A change replaces the whole map, so a read that began
	// before the change stores its outdated result in a map that is no longer used.
	cache atomic.Pointer[sync.Map]
}

type cached struct {
	user       *User
	asked      time.Duration // the uptime before the read
	refreshing atomic.Bool
}

// New returns the directory kept in store.
func New(store rados.Store, runtime rt.Runtime) *Directory {
	d := &Directory{store: store, rt: runtime}
	d.forget()
	return d
}

func (d *Directory) forget() { d.cache.Store(new(sync.Map)) }

// ByName looks a user up by name.
func (d *Directory) ByName(ctx context.Context, name string) (*User, error) {
	return d.lookup(ctx, nameRow(name))
}

// ByEmail looks a user up by email address.
func (d *Directory) ByEmail(ctx context.Context, email string) (*User, error) {
	return d.lookup(ctx, emailRow(email))
}

// ByAccessKey looks a user up by one of its access keys.
func (d *Directory) ByAccessKey(ctx context.Context, access string) (*User, error) {
	return d.lookup(ctx, keyRow(access))
}

// WasDeleted reports whether the last user of this name has been deleted, and
// so may have left things that a new one would inherit.
func (d *Directory) WasDeleted(ctx context.Context, name string) (bool, error) {
	rows, err := d.read(ctx, deletedRow(name))
	return len(rows) > 0, err
}

func (d *Directory) lookup(ctx context.Context, r row) (*User, error) {
	cache, now := d.cache.Load(), d.rt.Uptime()
	value, _ := cache.Load(r)
	if hit, ok := value.(*cached); ok {
		age := now - hit.asked
		if age < refreshAge {
			return hit.user, nil
		}
		if age < maxAge {
			alreadyRefreshing := hit.refreshing.Swap(true)
			if alreadyRefreshing {
				return hit.user, nil
			}
		}
	}
	if !r.possible() {
		return decodeUser(nil, r)
	}
	rows, err := d.read(stall.AllowStale(ctx), r)
	if err != nil {
		return nil, err
	}
	user, err := decodeUser(rows, r)
	if err != nil {
		cache.Delete(r)
		return nil, err
	}
	cache.Store(r, &cached{user: user, asked: now})
	return user, nil
}

// read returns those of the rows that exist. The names come from clients' requests, so it
// leaves out any that no user could have, such as an overlong one.
func (d *Directory) read(ctx context.Context, rows ...row) (map[string][]byte, error) {
	var op rados.ReadOp
	for _, r := range rows {
		if r.possible() {
			op.Rows = append(op.Rows, string(r))
		}
	}
	res, err := d.store.Read(ctx, names.Users, &op)
	if errors.Is(err, rados.ErrNotFound) {
		return map[string][]byte{}, nil
	} else if err != nil {
		return nil, fmt.Errorf("reading users: %w", err)
	}
	return res.Rows, nil
}

func decodeUser(rows map[string][]byte, r row) (*User, error) {
	data, ok := rows[string(r)]
	if !ok {
		return nil, fmt.Errorf("%w with the %s", ErrNotFound, r.describe())
	}
	user := decode(r, data)
	if user == nil {
		if _, err := codec.Decode[User](data); errors.Is(err, codec.ErrNewer) {
			return nil, err
		}
		return nil, damagedUser(r)
	}
	return user, nil
}
