package users

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
)

// Equal reports whether two users, either of which may be nil, are the same in every respect.
func (u *User) Equal(other *User) bool {
	if u == nil || other == nil {
		return u == other
	}
	return bytes.Equal(codec.Encode(u), codec.Encode(other))
}

// Fresh looks a user up past the cache. If there is none, the user is nil, and deleted tells
// whether the store has a record of its deletion.
func (d *Directory) Fresh(ctx context.Context, name string) (user *User, deleted bool, err error) {
	rows, err := d.read(ctx, nameRow(name), deletedRow(name))
	if err != nil {
		return nil, false, err
	}
	user, err = decodeUser(rows, nameRow(name))
	if !errors.Is(err, ErrNotFound) {
		return user, false, err
	}
	_, err = decodeUser(rows, deletedRow(name))
	if errors.Is(err, ErrNotFound) {
		return nil, false, nil
	}
	return nil, err == nil, err
}

var errUnchanged = errors.New("the user is as it should be")

// Replace puts what decide returns in the place of the named user, as it is; nil stands for no
// user. It is for copying users from another store. Decide may run more than once, and its
// result takes effect only if no user has changed since it was called.
func (d *Directory) Replace(ctx context.Context, name string, decide func(*User) (*User, error)) error {
	err := d.commit(ctx, name, func(s *snapshot) (*User, error) {
		user, err := decide(s.user)
		if err == nil && user.Equal(s.user) {
			return nil, errUnchanged
		}
		return user, err
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

// Within returns next without the keys and the address that u lacks, or nil if u is nil. Putting
// that in u's place cannot collide with another user. If no key is left, it has one whose
// secret nobody knows, since a user needs a key.
func (d *Directory) Within(u, next *User) *User {
	if u == nil {
		return nil
	}
	within := *next
	if emailRow(u.Email) != emailRow(next.Email) {
		within.Email = ""
	}
	within.Keys = slices.DeleteFunc(slices.Clone(next.Keys), func(k Key) bool {
		_, kept := u.Key(k.Access)
		return !kept
	})
	if len(within.Keys) == 0 {
		key, ok := u.Key("unusable." + u.Name)
		if !ok {
			key = Key{Access: "unusable." + u.Name, Secret: randomText(d.rt, "0123456789abcdef", 64)}
		}
		within.Keys = []Key{key}
	}
	return &within
}

// Fence makes every change that is under way decide again, by writing one user as it is. It
// does nothing in a store without users, where no change can overwrite one.
func (d *Directory) Fence(ctx context.Context) error {
	all, err := d.List(ctx)
	if badrow.Ignore(err) != nil {
		return err
	}
	for _, u := range all {
		err = d.update(ctx, u.Name, func(*User) error { return nil })
		if !errors.Is(err, ErrNotFound) && !errors.Is(err, codec.ErrCorrupt) {
			break
		}
	}
	return err
}
