package embedded

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/dgraph-io/badger/v4"

	"example.com/varve/internal/format/codec"
)

// These are the keys in Badger. NS is a namespace preceded by its length, and numbers are
// big-endian.
//
//	'f' FILE           usage of a value file
//	'o' NS NAME        record of an object
//	'r' NS OMAP NAME   a row's value, as it is
//	's'                state of the store
//	't' STEP           proof that a checkpoint's transaction is there
//	'z'                written and dropped again by Store.flush
const (
	usagePrefix  = "f"
	recordPrefix = "o"
	rowPrefix    = "r"
	stateKey     = "s"
	stepPrefix   = "t"
	flushKey     = "z"
)

// Limits that follow from Badger's.
const (
	maxRowName = 32 << 10
	maxValue   = 1 << 20 // of a row or a record
)

// keyspace is the part of a key that names the namespace.
type keyspace string

func newKeyspace(name string) keyspace {
	return keyspace(string(binary.AppendUvarint(nil, uint64(len(name)))) + name)
}

func (k keyspace) record(name string) string { return recordPrefix + string(k) + name }

// rows returns what the keys of an object's rows start with.
func (k keyspace) rows(r *record) string { return rowPrefix + string(k) + bigEndian(r.Omap) }

func usageKey(file fileID) string { return usagePrefix + bigEndian(uint64(file)) }

func stepKey(step int) string { return stepPrefix + bigEndian(uint64(step)) }

func bigEndian(n uint64) string { return string(binary.BigEndian.AppendUint64(nil, n)) }

// record is an object without its rows.
type record struct {
	Version uint64 `cbor:"1,keyasint"`
	// Omap is the version at which the object got its first row, or zero. It is part of the
	// rows' keys, so a scan of a re-created object never has to skip the tombstones of the
	// earlier object of that name.
	Omap   uint64  `cbor:"2,keyasint,omitempty"`
	Data   value   `cbor:"3,keyasint,omitempty"`
	Xattrs []xattr `cbor:"4,keyasint,omitempty"`
}

type xattr struct {
	Name  string `cbor:"1,keyasint"`
	Value value  `cbor:"2,keyasint"`
}

// value is a byte string: Inline if File is zero, and otherwise in that file.
type value struct {
	Inline []byte `cbor:"1,keyasint,omitempty"`
	File   fileID `cbor:"2,keyasint,omitempty"`
	Offset int    `cbor:"3,keyasint,omitempty"`
	Length int    `cbor:"4,keyasint,omitempty"`
}

func (v value) size() int { return len(v.Inline) + v.Length }

// find returns where the named xattr is or belongs: they are sorted.
func (r *record) find(name string) (int, bool) {
	return slices.BinarySearchFunc(r.Xattrs, name, func(x xattr, name string) int { return strings.Compare(x.Name, name) })
}

func (r *record) values() []*value {
	all := append(make([]*value, 0, 1+len(r.Xattrs)), &r.Data)
	for i := range r.Xattrs {
		all = append(all, &r.Xattrs[i].Value)
	}
	return all
}

// usage counts the bytes of the values in one file. A file that has no usage is an orphan.
type usage struct {
	Written int `cbor:"1,keyasint"`
	Live    int `cbor:"2,keyasint"`
}

// state is the last thing that each checkpoint writes, so its timestamp is the last commit
// that Badger has completely. Since it is never deleted, Badger cannot forget that
// timestamp in a compaction.
type state struct {
	LastFile fileID `cbor:"1,keyasint"`
	Deleted  uint64 `cbor:"2,keyasint"` // keys, since the last compaction
	// First is the checkpoint's first commit, and Steps is the number of its transactions
	// before the one with the state. Together they reveal the loss of a memtable log.
	// Release 1 leaves both zero.
	First uint64 `cbor:"3,keyasint,omitempty"`
	Steps int    `cbor:"4,keyasint,omitempty"`
}

// view is the store at one moment.
type view interface {
	// get returns a key's value, which the caller may keep, or nil.
	get(key string) ([]byte, error)
	// load fills p from v, starting at offset.
	load(v value, offset int, p []byte) error
}

// fetch returns the record under key, or nil.
func fetch[T any](from view, key string) (*T, error) {
	data, err := from.get(key)
	if data == nil {
		return nil, err
	}
	return codec.Decode[T](data)
}

// contents returns all of v.
func contents(from view, v value) ([]byte, error) {
	if v.File == 0 {
		return v.Inline, nil
	}
	data := make([]byte, v.Length)
	return data, from.load(v, 0, data)
}

// get returns the value that Badger has for key, or nil.
func (s *Store) get(txn *badger.Txn, key string) (data []byte, err error) {
	if err := s.watch.verifyKey(key); err != nil {
		return nil, err
	}
	if err := s.watch.recoverDamage(func() { data, err = getUnverified(txn, key) }); err != nil {
		return nil, err
	}
	return data, err
}

func getUnverified(txn *badger.Txn, key string) ([]byte, error) {
	item, err := txn.Get([]byte(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, unavailable(err)
	}
	data, err := item.ValueCopy(nil)
	if err != nil {
		return nil, unavailable(err)
	}
	return nonNil(data), nil
}

func nonNil(data []byte) []byte {
	if data == nil {
		return []byte{}
	}
	return data
}
