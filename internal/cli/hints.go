package cli

import (
	"cmp"
	"errors"

	"example.com/varve/index"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/history"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// objectError remembers the object that an error is about, so that a hint can name it.
type objectError struct {
	error
	path string // BUCKET/KEY, unquoted
}

func (e objectError) Unwrap() error { return e.error }

// aboutObject names the object that err is about.
func aboutObject(b *meta.Bucket, key string, err error) error {
	if err == nil {
		return nil
	}
	return objectError{about(objectPath(b, key), err), b.Name + "/" + key}
}

// advise adds a hint to an error that has none of its own. The bucket is the one that the command
// named, or "".
func (env Env) advise(err error, bucket string) error {
	if err == nil || errors.As(err, new(advised)) {
		return err
	}
	bucket = cmp.Or(bucket, "BUCKET")
	path := bucket + "/KEY"
	if object, ok := errors.AsType[objectError](err); ok {
		path = object.path
	}
	if hint := env.hint(err, bucket, path); hint != "" {
		return advised{err, hint}
	}
	return err
}

// hint says what to do next about each class of error, with commands that can be pasted.
func (env Env) hint(err error, bucket, path string) string {
	if marker, ok := errors.AsType[*meta.MarkerError](err); ok {
		return "read an older one with --version-id, or undelete with `" + env.commandLine("object rm", []string{path}, "--version-id", marker.VersionID) + "`"
	}
	versions := env.cite("object list-versions", path)
	switch is := func(class error) bool { return errors.Is(err, class) }; {
	case errors.As(err, new(*badrow.Row)), errors.As(err, new(badrow.List)):
		return env.cite("fsck --dry-run") + " shows whether --repair can mend it"
	case is(meta.ErrNoSuchBucket):
		return "see " + env.cite("bucket list") + ", or make it with " + env.cite("bucket create", bucket)
	case is(meta.ErrNoSuchKey):
		return env.cite("object list-versions", bucket) + " shows what there is"
	case is(meta.ErrNoSuchVersion), is(meta.ErrInvalidVersionID):
		return versions + " shows the ids"
	case is(meta.ErrBucketExists):
		return "choose another name"
	case is(meta.ErrBucketNotEmpty):
		return "old versions and delete markers count too, and --force removes them all"
	case is(meta.ErrReplica):
		return "write to its source, or make it writable with " + env.cite("bucket promote", bucket)
	case is(meta.ErrLocked):
		return env.lockHint(path)
	case is(history.ErrLost):
		return env.cite("object history", path) + " shows who deleted it, and " + versions + " what is left"
	case is(history.ErrNotVersioned):
		return "run " + env.cite("bucket versioning", bucket, "enable") + " first"
	case is(users.ErrNotFound):
		return "see " + env.cite("user list") + ", or make one with " + env.cite("user create", "NAME")
	case is(users.ErrExists):
		return "see " + env.cite("user list")
	case is(index.ErrMissing), is(buckets.ErrListLost):
		return "run " + env.cite("fsck") + " to see what is lost, and " + env.cite("fsck --repair") + " to rebuild it"
	case is(codec.ErrCorrupt):
		return "run " + env.cite("scrub") + " and " + env.cite("fsck") + " to see what is affected"
	case is(rados.ErrNoSpace):
		return "add space, or remove versions and run " + env.cite("gc")
	case is(rados.ErrUnknown):
		return "check whether it took effect before trying again"
	}
	return ""
}

func (env Env) lockHint(path string, flags ...string) string {
	return "`" + env.commandLine("object stat", []string{path}, flags...) + "` shows the lock, and --bypass-governance overrides governance mode only"
}
