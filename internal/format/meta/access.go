package meta

// Permission is a set of the rights that an ACL can grant.
type Permission uint8

// The rights.
const (
	Read Permission = 1 << iota
	Write
	ReadACP
	WriteACP
	FullControl = Read | Write | ReadACP | WriteACP
)

// Group is one of S3's predefined groups of callers.
type Group uint8

// The groups.
const (
	AllUsers Group = iota + 1
	AuthenticatedUsers
	LogDelivery
)

// Grant gives a permission to a user or to a group.
type Grant struct {
	User       string     `cbor:"1,keyasint,omitempty"`
	Group      Group      `cbor:"2,keyasint,omitempty"`
	Permission Permission `cbor:"3,keyasint"`
}

// ACL says who owns a bucket or a version, and who else may use it.
type ACL struct {
	Owner string `cbor:"1,keyasint,omitempty"`
	// Explicit is false for the default ACL, which has no Grants and gives the
	// owner full control.
	Explicit bool    `cbor:"2,keyasint,omitempty"`
	Grants   []Grant `cbor:"3,keyasint,omitempty"`
}

// LockMode says who can shorten a retention. Its values are S3's.
type LockMode string

// The modes.
const (
	Governance LockMode = "GOVERNANCE" // a caller who may bypass it
	Compliance LockMode = "COMPLIANCE" // nobody
)

// Retention protects a version from removal until a time. Zero means none.
type Retention struct {
	Mode  LockMode `cbor:"1,keyasint,omitempty"`
	Until Time     `cbor:"2,keyasint,omitempty"`
}

// Binds reports whether r still holds against the caller.
func (r Retention) Binds(now Time, bypassGovernance bool) bool {
	return r.Until > now && (r.Mode == Compliance || !bypassGovernance)
}

// LegalHold protects a version from removal while it is on. Its values are
// S3's, and "" if it was never set.
type LegalHold string

// The states of a legal hold.
const (
	HoldOn  LegalHold = "ON"
	HoldOff LegalHold = "OFF"
)

// Attrs is the part of a version that can change after its commit.
type Attrs struct {
	ACL       ACL       `cbor:"1,keyasint,omitzero"`
	Tags      []Field   `cbor:"2,keyasint,omitempty"`
	Retention Retention `cbor:"3,keyasint,omitzero"`
	LegalHold LegalHold `cbor:"4,keyasint,omitempty"`
}

// Locked reports whether object lock forbids removing the version.
func (a *Attrs) Locked(now Time, bypassGovernance bool) bool {
	return a.LegalHold == HoldOn || a.Retention.Binds(now, bypassGovernance)
}
