package cli

import (
	"context"
)

// RotateKeyOptions are the arguments and flags of `varve user rotate-key`.
type RotateKeyOptions struct {
	Name                 string
	AccessKey, SecretKey string // both "" for random ones
	KeepOld              bool
}

// RotateKey gives a user a new key, and prints it.
func RotateKey(ctx context.Context, s *Session, opts RotateKeyOptions) error {
	key, err := s.users.Rotate(ctx, opts.Name, opts.AccessKey, opts.SecretKey, opts.KeepOld)
	if err != nil {
		return err
	}
	return s.printKey(opts.Name, key)
}

// RemoveKeyOptions are the arguments and flags of `varve user remove-key`.
type RemoveKeyOptions struct {
	Name, AccessKey string
}

// RemoveKey revokes one of a user's keys.
func RemoveKey(ctx context.Context, s *Session, opts RemoveKeyOptions) error {
	if err := s.users.RemoveKey(ctx, opts.Name, opts.AccessKey); err != nil {
		return err
	}
	user, err := s.users.ByName(ctx, opts.Name)
	if err != nil {
		return err
	}
	return s.out.Result(newUserRecord(user), "Removed key %s of user %s", opts.AccessKey, user.Name)
}
