package meta

import "time"

// BucketID identifies a bucket permanently, even if the bucket is renamed.
type BucketID uint64

// Versioning is a bucket's versioning state. Its values are S3's.
type Versioning string

// The states. A bucket never goes back to Unversioned.
const (
	Unversioned Versioning = ""
	Enabled     Versioning = "Enabled"
	Suspended   Versioning = "Suspended"
)

// Rules is the part of a bucket's configuration that a commit depends on. Every shard has a
// copy, so that a commit is never decided from a gateway's cache.
type Rules struct {
	// Generation rises with every change; a shard keeps the highest it has seen.
	Generation uint64     `cbor:"1,keyasint,omitempty"`
	Name       string     `cbor:"2,keyasint,omitempty"`
	Versioning Versioning `cbor:"3,keyasint,omitempty"`
	// Sealed stops all changes while the bucket is being deleted, and after.
	Sealed bool `cbor:"4,keyasint,omitempty"`
	// Replica makes the bucket read-only to all but replication.
	Replica bool `cbor:"5,keyasint,omitempty"`
	// Format is the one in which commits are to be made. Zero stands for format 1.
	Format int `cbor:"6,keyasint,omitempty"`
}

// InHead reports whether a version has a row in its key's head. The head's xattrs have the latest
// version and the null version. In format 1, a row is only for a version whose id does not lead
// to an instance. From format 2 on, the head has every version.
func (r *Rules) InHead(v *Version, latest bool) bool {
	return !v.Null && (v.Marker || !v.Origin.IsZero() || r.Format >= 2 && !latest)
}

// IndexState is what upgrades and repairs have done to a bucket.
type IndexState struct {
	// Backfill is set while an upgrade has yet to give some heads their rows.
	Backfill *Backfill `cbor:"1,keyasint,omitempty"`
	// Rebuilds counts the rebuilds that were begun.
	Rebuilds uint64 `cbor:"2,keyasint,omitempty"`
	// LogLost is when a part of the log was last found to be lost.
	LogLost Time `cbor:"3,keyasint,omitempty"`
	// DocumentsLost says that the bucket's documents were lost, and none has been set since.
	DocumentsLost bool `cbor:"4,keyasint,omitempty"`
}

// Backfill says how far an upgrade has come in a bucket.
type Backfill struct {
	After string `cbor:"1,keyasint,omitempty"` // the keys up to this one are done
}

// HeadsComplete reports whether the head of key should have its whole history.
func (b *Bucket) HeadsComplete(key string) bool {
	return b.Format >= 2 && (b.Index.Backfill == nil || key <= b.Index.Backfill.After)
}

// ObjectLock is a bucket's object lock configuration.
type ObjectLock struct {
	Enabled bool `cbor:"1,keyasint,omitempty"`
	// The retention that new versions get by default, if Mode is set.
	Mode  LockMode `cbor:"2,keyasint,omitempty"`
	Days  int      `cbor:"3,keyasint,omitempty"`
	Years int      `cbor:"4,keyasint,omitempty"`
}

// PublicAccessBlock is S3's configuration of that name.
type PublicAccessBlock struct {
	BlockPublicACLs       bool `cbor:"1,keyasint,omitempty"`
	IgnorePublicACLs      bool `cbor:"2,keyasint,omitempty"`
	BlockPublicPolicy     bool `cbor:"3,keyasint,omitempty"`
	RestrictPublicBuckets bool `cbor:"4,keyasint,omitempty"`
}

// DefaultLogRetention is how long a bucket's log is kept unless it says otherwise.
const DefaultLogRetention = 7 * 24 * time.Hour

// Settings is the part of a bucket that a gateway may cache for a second.
// Documents are kept as validated text, and "" means none.
type Settings struct {
	ACL          ACL                `cbor:"1,keyasint,omitzero"`
	Ownership    string             `cbor:"2,keyasint,omitempty"` // S3's ObjectOwnership
	PublicAccess *PublicAccessBlock `cbor:"3,keyasint,omitempty"`
	Policy       string             `cbor:"4,keyasint,omitempty"` // JSON
	CORS         string             `cbor:"5,keyasint,omitempty"` // XML
	Lifecycle    string             `cbor:"6,keyasint,omitempty"` // XML
	Tags         []Field            `cbor:"7,keyasint,omitempty"`
	Lock         ObjectLock         `cbor:"8,keyasint,omitzero"`
	Location     string             `cbor:"9,keyasint,omitempty"`
	LogRetention time.Duration      `cbor:"10,keyasint,omitempty"` // zero: the default
}

// Bucket is a bucket as it was at one moment.
type Bucket struct {
	ID      BucketID `cbor:"1,keyasint"`
	Created Time     `cbor:"2,keyasint"`
	// Salt is mixed into the check bytes of version ids. A replica has its source's salt, so
	// that the ids are the same in both.
	Salt     uint64 `cbor:"3,keyasint"`
	Rules    `cbor:"4,keyasint"`
	Settings `cbor:"5,keyasint"`
	Index    IndexState `cbor:"6,keyasint,omitzero"`
}

// Retention returns how long the bucket's log is kept.
func (b *Bucket) Retention() time.Duration {
	if b.LogRetention == 0 {
		return DefaultLogRetention
	}
	return b.LogRetention
}
