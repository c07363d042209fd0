package users

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	logRow      = "log"
	logLength   = 128
	maxAttempts = 64 // of a change that loses races
	backoffUnit = 2 * time.Millisecond
)

// changeLog puts all changes of users in one order. Each change is guarded on the log that it
// read, so it is applied at most once. It also adds a random token to the log, from which its
// writer can find out the outcome after a lost reply.
type changeLog struct {
	Count  uint64     `cbor:"1,keyasint"`
	Tokens once.Trail `cbor:"2,keyasint"` // of the last logLength changes, oldest first
	// Format is the one in which changes write records, once an upgrade has set it.
	Format int `cbor:"3,keyasint,omitempty"`
}

func (l *changeLog) with(token uint64) *changeLog {
	return &changeLog{Count: l.Count + 1, Tokens: l.Tokens.With(token, logLength), Format: l.Format}
}

// snapshot is what a change is decided on.
type snapshot struct {
	log     changeLog
	stored  []byte // the log row; nil before the first change
	user    *User
	missing error // why user is nil
}

func (d *Directory) snapshot(ctx context.Context, name string) (*snapshot, error) {
	rows, err := d.read(ctx, logRow, nameRow(name))
	if err != nil {
		return nil, err
	}
	s := &snapshot{stored: badrow.Value(rows, logRow)}
	s.user, s.missing = decodeUser(rows, nameRow(name))
	if errors.Is(s.missing, codec.ErrCorrupt) {
		return nil, s.missing
	}
	if err := codec.DecodeInto(s.stored, &changeLog{}); errors.Is(err, codec.ErrNewer) {
		return nil, err
	}
	s.log, _ = decodeLog(s.stored)
	return s, nil
}

// commit replaces the named user by what decide returns; nil removes it.
func (d *Directory) commit(ctx context.Context, name string, decide func(*snapshot) (*User, error)) error {
	defer d.forget()
	for attempt := range maxAttempts {
		s, err := d.snapshot(ctx, name)
		if err != nil {
			return err
		}
		user, err := decide(s)
		if err != nil {
			return err
		}
		if err := d.checkFree(ctx, name, user); err != nil {
			return err
		}
		landed, err := d.write(ctx, s, user)
		if landed || err != nil {
			return err
		}
		if err := rt.Backoff(ctx, d.rt, backoffUnit, attempt); err != nil {
			return err
		}
	}
	return meta.ErrBusy
}

// checkFree fails if another user has one of user's access keys or its email address. If one is
// taken after this check, the log changes too, and the guard of the write fails.
func (d *Directory) checkFree(ctx context.Context, name string, user *User) error {
	rows, err := d.read(ctx, user.rows()...)
	if err != nil {
		return err
	}
	for _, r := range user.rows() {
		holder, err := decodeUser(rows, r)
		switch {
		case errors.Is(err, ErrNotFound):
		case err != nil:
			return err
		case holder.Name != name:
			return taken(r)
		}
	}
	return nil
}

// write reports whether the change landed. If it did not, it never will.
func (d *Directory) write(ctx context.Context, s *snapshot, user *User) (bool, error) {
	token := d.rt.Random()
	write := once.Write{Object: names.Users, Op: s.replace(user, token), Resend: true}
	write.Check = func(ctx context.Context) (once.Outcome, error) {
		now, err := d.snapshot(ctx, "")
		if err != nil {
			return once.Forgotten, err
		}
		return now.log.Tokens.Outcome(token, s.log.Count+1, now.log.Count), nil
	}
	err := write.Do(context.WithoutCancel(ctx), d.store, d.rt)
	switch {
	case errors.Is(err, rados.ErrUnknown):
		return false, fmt.Errorf("changing users: %w; list them to see", err)
	case errors.Is(err, rados.ErrGuard), errors.Is(err, rados.ErrExists):
		return false, nil
	case err != nil:
		return false, fmt.Errorf("changing users: %w", err)
	}
	return true, nil
}

// setLog returns a write of the log, which is guarded on the one that s has seen.
func (s *snapshot) setLog(log *changeLog) *rados.WriteOp {
	op := &rados.WriteOp{Exclusive: s.stored == nil, SetRows: []rados.Pair{{Name: logRow, Value: codec.EncodeAs(log.Format, log)}}}
	if s.stored != nil {
		op.Guards = []rados.Guard{names.RowIs(logRow, s.stored)}
	}
	return op
}

// replace returns the write that puts user in the place of s.user.
func (s *snapshot) replace(user *User, token uint64) *rados.WriteOp {
	op := s.setLog(s.log.with(token))
	switch {
	case user == nil:
		gone := &User{Name: s.user.Name, Created: s.user.Created}
		op.SetRows = append(op.SetRows, rados.Pair{Name: string(deletedRow(gone.Name)), Value: codec.EncodeAs(s.log.Format, gone)})
	case s.user == nil:
		op.RemoveRows = []string{string(deletedRow(user.Name))}
	}
	rows := user.rows()
	op.Frees = len(rows) < len(s.user.rows()) // so a key can be removed from a full cluster
	for _, r := range rows {
		op.SetRows = append(op.SetRows, rados.Pair{Name: string(r), Value: codec.EncodeAs(s.log.Format, user)})
	}
	for _, r := range s.user.rows() {
		if !slices.Contains(rows, r) {
			op.RemoveRows = append(op.RemoveRows, string(r))
		}
	}
	return op
}
