//go:build ceph

package ceph

import (
	"errors"
	"fmt"
	"syscall"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

var (
	errClosing = errors.New("it has been closed")
	errClosed  = fmt.Errorf("%w: %w", rados.ErrUnavailable, errClosing)

	errBlocklisted = errors.New("this client was blocklisted by Ceph, and is connecting anew")
)

// timedOut marks an error where the cluster did not answer, as opposed to refusing.
type timedOut struct{ error }

func (e timedOut) Unwrap() []error { return []error{e.error, syscall.ETIMEDOUT} }

// answers maps the errnos with which an OSD rejects the operation itself.
var answers = map[syscall.Errno]error{
	syscall.ENOENT:       rados.ErrNotFound,
	syscall.EEXIST:       rados.ErrExists,
	syscall.ECANCELED:    rados.ErrGuard,
	syscall.ERANGE:       rados.ErrNewer,
	syscall.EOVERFLOW:    rados.ErrOlder,
	syscall.EINVAL:       rados.ErrInvalid,
	syscall.ENAMETOOLONG: rados.ErrNameTooLong,
	syscall.EMSGSIZE:     rados.ErrTooLarge,
	syscall.EFBIG:        rados.ErrTooLarge,
}

// classify converts an operation's errno to an error of package rados. If the errno leaves
// open whether the operation was applied, the error wraps unanswered.
func (s *Store) classify(errno syscall.Errno, unanswered error) error {
	if err, ok := answers[errno]; ok {
		return err
	}
	switch errno {
	case syscall.ENOSPC, syscall.EDQUOT:
		return s.errFull()
	case syscall.EPERM, syscall.EACCES:
		// A write that is sent again may be refused although the first try has landed.
		return fmt.Errorf("%w: Ceph does not let %s do this; grant it with `ceph auth caps %[2]s %s`", unanswered, s.user, capabilities(s.config.Pool))
	case syscall.EOPNOTSUPP:
		return fmt.Errorf("%w: %w", rados.ErrUnavailable, erasureCoded(s.config.Pool))
	case syscall.EIO:
		if errors.Is(unanswered, rados.ErrUnknown) {
			return fmt.Errorf("%w: the OSD met an I/O error; see `ceph health detail`", unanswered)
		}
		return fmt.Errorf("%w: Ceph has no good copy of the object; see `ceph health detail`", codec.ErrCorrupt)
	case syscall.ETIMEDOUT:
		return timedOut{fmt.Errorf("%w: Ceph did not answer in time; see `ceph status`", unanswered)}
	case syscall.ESHUTDOWN:
		return fmt.Errorf("%w: %w", unanswered, errBlocklisted)
	default:
		return fmt.Errorf("%w: Ceph says: %w", unanswered, errno)
	}
}

func capabilities(pool string) string {
	return fmt.Sprintf("mon 'allow r' osd 'allow rw pool=%s'", pool)
}

func erasureCoded(pool string) error {
	return fmt.Errorf("the pool %q is erasure-coded, so it has no omap for the index: use a replicated pool", pool)
}
