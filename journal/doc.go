// Package journal defines the two records that a commit leaves in its index shard.
//
// # The journal
//
// A change of a key touches several RADOS objects: the shard, the key's head, and
// sometimes instances. RADOS is atomic on one object only, so a change has two phases.
// First it commits, with one write to the shard that also appends an [Effect] to the key's
// [Journal]: a note of what remains to be done elsewhere. Then it is rolled forward:
// the effect is applied to the instances and the head, and is trimmed from the journal.
//
// Applying an effect again does no harm. So if a writer dies between the phases, anybody
// may read the journal and finish its work.
//
// # The log
//
// The journal is short-lived. The log stays for the bucket's retention, and is what the
// history, the change feed and replication read. Each shard has a log of its own, with an
// [Entry] for each write and a [Record] for each change. A key's records are chained, so
// its history can be followed across splits and merges. Older entries are moved out of
// the shard into objects of their own, called segments.
//
// Everything here is stored, so a field never changes its meaning. Fields may be added.
package journal

import "example.com/varve/internal/format/meta"

// The vocabulary that the journal shares with packages index and olh.
type (
	// BucketID names a bucket for good, whatever it is called.
	BucketID = meta.BucketID
	// InstanceID names the object that holds a version's bytes: a Writer that is not
	// zero, and a Number.
	InstanceID = meta.InstanceID
	// Version is a version or a delete marker. To add one, set Instance, Size and ETag, or
	// else Marker, and set Null if its id is "null". The commit sets Counter. The method
	// Exists reports whether it is neither nil nor a delete marker, and Ref returns its
	// address.
	Version = meta.Version
	// Attrs is the part of a version that can change: its ACL, tags and lock.
	Attrs = meta.Attrs
	// Ref addresses a version, whose Ref method returns it. The zero Ref is the latest version.
	Ref = meta.Ref
	// Time is an instant in nanoseconds since 1970. It never orders changes.
	Time = meta.Time
)
