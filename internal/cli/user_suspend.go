package cli

import (
	"context"

	"example.com/varve/internal/users"
)

// SetSuspended suspends a user, or lifts the suspension.
func SetSuspended(ctx context.Context, s *Session, name string, suspended bool) error {
	if err := s.users.SetSuspended(ctx, name, suspended); err != nil {
		return err
	}
	user, err := s.users.ByName(ctx, name)
	if err != nil {
		return err
	}
	return s.out.Result(newUserRecord(user), "User %s is %s", user.Name, userState(user))
}

func userState(user *users.User) string {
	if user.Suspended {
		return "suspended"
	}
	return "active"
}
