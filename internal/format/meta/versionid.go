package meta

import (
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"fmt"
)

// NullID is the id of a version written while versioning was not enabled.
const NullID = "null"

// Any other version id is these bytes in base 32:
//
//	| counter: 8 | writer: 8 | number: 4 | check: 5 |
//
// The counter locates the index row, and the instance id (writer and number) locates the
// bytes. The check is a hash of these fields, the key and the bucket's salt. So only a
// commit can make a valid id, and a client cannot address an instance that was never
// committed.
const (
	idFields = 20
	idLength = 25
)

var idEncoding = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)

// Ref addresses a version of a key. The zero Ref is the current one.
type Ref struct {
	Null     bool
	Counter  uint64
	Instance InstanceID
}

// IsCurrent reports whether r leaves the choice of version to the key's head.
func (r Ref) IsCurrent() bool { return r == Ref{} }

// Matches reports whether v is the version that r names.
func (r Ref) Matches(v *Version) bool { return v != nil && r == v.Ref() }

// Ref returns the address of v.
func (v *Version) Ref() Ref {
	if v.Null {
		return Ref{Null: true}
	}
	return Ref{Counter: v.Counter, Instance: v.Named()}
}

// VersionID returns the id by which clients know the version v of key.
func (b *Bucket) VersionID(key string, v *Version) string {
	if v.Null {
		return NullID
	}
	id := make([]byte, 0, idLength)
	id = binary.BigEndian.AppendUint64(id, v.Counter)
	id = binary.BigEndian.AppendUint64(id, v.Named().Writer)
	id = binary.BigEndian.AppendUint32(id, v.Named().Number)
	check := b.idCheck(key, id)
	return idEncoding.EncodeToString(append(id, check[:]...))
}

// ParseVersionID is the inverse of VersionID; "" is the current version. For an id that is
// well formed but was not made for this key, it returns ErrNoSuchVersion together with the
// Ref that the id encodes.
func (b *Bucket) ParseVersionID(key, id string) (Ref, error) {
	if id == "" || id == NullID {
		return Ref{Null: id == NullID}, nil
	}
	raw, err := idEncoding.DecodeString(id)
	if err != nil || len(raw) != idLength || len(id) != idEncoding.EncodedLen(idLength) { // the decoder skips line breaks
		return Ref{}, fmt.Errorf("%w: %q", ErrInvalidVersionID, id)
	}
	ref := Ref{
		Counter:  binary.BigEndian.Uint64(raw),
		Instance: InstanceID{Writer: binary.BigEndian.Uint64(raw[8:]), Number: binary.BigEndian.Uint32(raw[16:])},
	}
	if check := b.idCheck(key, raw[:idFields]); string(check[:]) != string(raw[idFields:]) {
		return ref, ErrNoSuchVersion
	}
	return ref, nil
}

func (b *Bucket) idCheck(key string, fields []byte) [idLength - idFields]byte {
	input := make([]byte, 0, 256)
	input = binary.BigEndian.AppendUint64(input, b.Salt)
	sum := sha256.Sum256(append(append(input, fields...), key...))
	return [idLength - idFields]byte(sum[:])
}
