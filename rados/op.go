package rados

// Pair is an xattr or an omap row.
type Pair struct {
	Name  string
	Value []byte
}

// Cmp is a comparison of byte strings, so "10" is less than "5".
type Cmp uint8

// The comparisons, numbered as librados numbers them.
const (
	EQ Cmp = iota + 1
	NE
	GT
	GTE
	LT
	LTE
)

// GuardKind says what a Guard looks at.
type GuardKind uint8

// The kinds of guard.
const (
	// AssertExists holds if the object exists.
	AssertExists GuardKind = iota + 1
	// AssertVersion holds if the object's version is Version. It fails with
	// ErrNewer or ErrOlder.
	AssertVersion
	// CmpXattr holds if the comparison "Value Cmp stored" is true.
	CmpXattr
	// CmpOmap holds if "stored Cmp Value" is true. As in Ceph, the operands are in the
	// opposite order to CmpXattr's. Only EQ, GT and LT are allowed, and any other comparison
	// is ErrInvalid. So is GT or LT with a Value that is not ASCII, because Ceph orders
	// rows' values as signed bytes.
	CmpOmap
)

// Guard is a condition on the object as it was before the operation. A missing
// xattr or row compares as the empty string. A comparison that fails is
// ErrGuard, and any guard on a missing object is ErrNotFound, even if a pool
// snapshot still holds the object.
type Guard struct {
	Kind    GuardKind
	Name    string
	Cmp     Cmp
	Value   []byte
	Version uint64
}

// WriteOp is one atomic change. Its parts apply in the order of its fields.
// Setting data, an xattr or a row creates the object; an operation that only
// removes fails with ErrNotFound if the object is missing.
type WriteOp struct {
	Guards []Guard

	Create    bool // create the object if it is missing
	Exclusive bool // create the object, or fail with ErrExists

	// Data, unless nil, replaces the object's data. A store that is running out
	// of space refuses writes with Data first, so that deleting still works.
	Data []byte

	SetXattrs    []Pair
	RemoveXattrs []string
	SetRows      []Pair
	RemoveRows   []string

	// Remove deletes the object. It combines with Guards only.
	Remove bool

	// Frees says that the write is a step towards freeing space. A full Ceph cluster then
	// accepts it, provided that it adds no data and no object. Such a write also bypasses
	// the limit that leaves an OSD enough space to start, so never set Frees on writes whose
	// results can accumulate. A write that only removes does not need the flag.
	Frees bool
}

// Scan selects omap rows in ascending order. Neither string may hold a NUL.
type Scan struct {
	After  string // rows with greater names
	Prefix string // rows whose names start with this
	Limit  int    // at most this many, and never more than MaxScan
}

// ReadOp is one atomic read.
type ReadOp struct {
	Guards []Guard

	// Offset and Length select data. A read past the end is short.
	Offset, Length int
	// Buffer receives the data if its capacity is at least Length.
	Buffer []byte

	Xattrs bool     // read all xattrs
	Rows   []string // read these rows
	Scans  []Scan
}

// Page is the answer to a Scan. It may be shorter than the limit and still
// have More.
type Page struct {
	Rows []Pair
	More bool
}

// Result is the answer to a ReadOp.
type Result struct {
	// Version grows with every write to the object, also across a removal.
	Version uint64
	Data    []byte
	Xattrs  map[string][]byte
	Rows    map[string][]byte // the rows asked for that exist
	Pages   []Page            // one for each Scan
}
