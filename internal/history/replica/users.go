package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// covers reports whether u is the user that c claims. Either may be nil.
func (c *userClaim) covers(u *users.User) bool { return c != nil && u != nil && c.Created == u.Created }

// syncUsers makes the target's copies like the source's users. It returns only what keeps it
// from looking at them.
func (r *round) syncUsers(ctx context.Context) error {
	claims, _, err := readClaims[userClaim](ctx, r.Target.Store, userRows)
	if err != nil {
		return err
	}
	theirs, err := usersByName(ctx, r.from)
	if badrow.Ignore(err) != nil {
		return err
	}
	r.fail(OfStore, names.Users, badrow.IgnoreCopied(err))
	r.summary.Users = len(theirs)
	ours, err := usersByName(ctx, r.to)
	if badrow.Ignore(err) != nil { // a change that meets a damaged row reports it
		return err
	}

	// Deletions come first, because they free keys and addresses.
	var due, blocked []string
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		if theirs[name] == nil {
			due = append(due, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(theirs)) {
		if !claims[name].covers(ours[name]) || !ours[name].Equal(theirs[name]) {
			due = append(due, name)
		}
	}
	for _, name := range due {
		err := r.syncUser(ctx, name, false)
		taken := errors.Is(err, users.ErrExists)
		if taken {
			// Two users may have swapped keys, so each first gives up what it has lost.
			blocked = append(blocked, name)
			err = r.syncUser(ctx, name, true)
		}
		if errors.Is(err, ErrPromoted) || errors.Is(err, rados.ErrUnavailable) || ctx.Err() != nil {
			return err
		} else if !taken {
			r.fail(OfUser, name, err)
		}
	}
	for _, name := range blocked {
		r.fail(OfUser, name, r.syncUser(ctx, name, false))
	}
	return nil
}

func usersByName(ctx context.Context, d *users.Directory) (map[string]*users.User, error) {
	all, err := d.List(ctx)
	byName := make(map[string]*users.User, len(all))
	for _, u := range all {
		byName[u.Name] = u
	}
	return byName, err
}

// syncUser makes, changes or deletes the copy of one user. With shrink, the copy gains no key
// or address.
//
// Everything is read inside the change. So a slow backup cannot undo what a faster one has
// copied, nor change a user after Promote has fenced them.
func (r *round) syncUser(ctx context.Context, name string, shrink bool) error {
	var action Action
	var again bool
	var unused []byte // the claim, if it has no user on either side
	err := r.to.Replace(ctx, name, func(ours *users.User) (*users.User, error) {
		action, again, unused = "", false, nil
		if err := checkUnpromoted(ctx, r.Target.Store); err != nil {
			return nil, err
		}
		claim, stored, err := readRecord[userClaim](ctx, r.Target.Store, userRows+name)
		if err != nil {
			return nil, err
		}
		own := stored != nil && claim.covers(ours)
		theirs, deleted, err := r.from.Fresh(ctx, name)
		switch {
		case err != nil:
			return nil, fmt.Errorf("in the source: %w", err)
		case theirs == nil && !own:
			unused = stored
			return ours, nil
		case theirs == nil && !deleted:
			return nil, ErrVanished
		case ours != nil && !own:
			return nil, ErrUnrelatedUser
		case theirs == nil, ours != nil && ours.Created != theirs.Created:
			// A claim is for one user, so one who was deleted and made again takes two steps.
			action, again = Deleted, true
			return nil, nil
		case shrink:
			return r.to.Within(ours, theirs), nil
		case ours == nil:
			action = Created
			value := codec.Encode(&userClaim{Created: theirs.Created})
			return theirs, putClaims(ctx, r.Target.Store, rados.Pair{Name: userRows + name, Value: value})
		case !ours.Equal(theirs):
			action = Changed
		}
		return theirs, nil
	})
	if err != nil {
		return err
	}
	if action != "" {
		r.notify(Event{Kind: OfUser, Action: action, Name: name})
	}
	if again {
		return r.syncUser(ctx, name, shrink)
	} else if unused == nil {
		return nil
	}
	err = r.Target.Store.Write(ctx, names.Jobs, badrow.Replace(rados.Pair{Name: userRows + name, Value: unused}, nil))
	if errors.Is(err, rados.ErrGuard) {
		return nil // another backup has claimed a new user of that name
	}
	return err
}
