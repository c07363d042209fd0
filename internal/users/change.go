package users

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
)

// Spec describes a user to create. Without keys it gets random ones.
type Spec struct{ Name, Email, Access, Secret string }

// Create adds a user.
func (d *Directory) Create(ctx context.Context, spec Spec) (*User, error) {
	return d.create(ctx, spec, false)
}

var errNotFirst = errors.New("the store has had a user")

// CreateFirst adds a user with random keys to a store that never had one, and
// otherwise returns nil. Of several gateways that start at once, one succeeds.
func (d *Directory) CreateFirst(ctx context.Context, name string) (*User, error) {
	user, err := d.create(ctx, Spec{Name: name}, true)
	// A damaged row under that name also shows that the store has had a user.
	if errors.Is(err, errNotFirst) || errors.As(err, new(*badrow.Row)) {
		return nil, nil
	}
	return user, err
}

func (d *Directory) create(ctx context.Context, spec Spec, first bool) (*User, error) {
	if err := CheckName(spec.Name); err != nil {
		return nil, err
	}
	if err := checkEmail(spec.Email); err != nil {
		return nil, err
	}
	key, err := newKey(d.rt, spec.Access, spec.Secret)
	if err != nil {
		return nil, err
	}
	user := &User{Name: spec.Name, Email: spec.Email, Keys: []Key{key}, Created: meta.TimeOf(d.rt.Now())}
	err = d.commit(ctx, spec.Name, func(s *snapshot) (*User, error) {
		switch {
		case first && s.log.Count > 0:
			return nil, errNotFirst
		case s.user != nil:
			return nil, taken(nameRow(spec.Name))
		}
		return user, nil
	})
	if err != nil {
		return nil, err
	}
	return user, nil
}

func taken(r row) error { return fmt.Errorf("the %s is %w", r.describe(), ErrExists) }

// Delete removes a user. Buckets and grants refer to users by name, so a later user of the same
// name would inherit whatever this one still owns or has been granted. See WasDeleted.
func (d *Directory) Delete(ctx context.Context, name string) error {
	return d.commit(ctx, name, func(s *snapshot) (*User, error) { return nil, s.missing })
}

// Rotate gives a user a new key, a random one if access and secret are empty. The user's other
// keys stop working, unless keepOld is set to give clients time to switch.
func (d *Directory) Rotate(ctx context.Context, name, access, secret string, keepOld bool) (Key, error) {
	key, err := newKey(d.rt, access, secret)
	if err != nil {
		return Key{}, err
	}
	err = d.update(ctx, name, func(u *User) error {
		if !keepOld {
			u.Keys = nil
		}
		if _, ok := u.Key(key.Access); ok {
			return taken(keyRow(key.Access))
		}
		if len(u.Keys) >= maxKeys {
			return fmt.Errorf("%w change: user %q has %d keys already; remove one first", ErrInvalid, name, maxKeys)
		}
		u.Keys = append(u.Keys, key)
		return nil
	})
	if err != nil {
		return Key{}, err
	}
	return key, nil
}

// RemoveKey takes a key from a user who has another.
func (d *Directory) RemoveKey(ctx context.Context, name, access string) error {
	return d.update(ctx, name, func(u *User) error {
		if _, ok := u.Key(access); !ok {
			return fmt.Errorf("%w access key %q: user %q does not have it", ErrInvalid, access, name)
		}
		if len(u.Keys) == 1 {
			return fmt.Errorf("%w change: %q is the last key of user %q; rotate it or suspend the user",
				ErrInvalid, access, name)
		}
		u.Keys = slices.DeleteFunc(u.Keys, func(k Key) bool { return k.Access == access })
		return nil
	})
}

// SetSuspended stops a user's requests, or lets them through again.
func (d *Directory) SetSuspended(ctx context.Context, name string, suspended bool) error {
	return d.update(ctx, name, func(u *User) error {
		u.Suspended = suspended
		return nil
	})
}

// update edits a copy of an existing user.
func (d *Directory) update(ctx context.Context, name string, edit func(*User) error) error {
	return d.commit(ctx, name, func(s *snapshot) (*User, error) {
		if s.missing != nil {
			return nil, s.missing
		}
		user := *s.user
		user.Keys = slices.Clone(user.Keys)
		return &user, edit(&user)
	})
}
