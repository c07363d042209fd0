// Package users stores the users of a store and their access keys. Directory looks them up
// (lookup.go) and changes them (change.go).
//
// A user's name is also its S3 id and display name. Names, access keys and email addresses are
// each unique, the last without regard to case. Changes are atomic and linearizable across
// gateways. The result of a lookup may be up to a second old, or older while the users object
// does not answer (see package stall).
//
// All users are rows of one object:
//
//	n$name    User
//	k$access  the same record, for each of its keys
//	e$email   the same record, under its address in lower case
//	d$name    a deleted user's record, without keys or address, until the name is used again
//	log       changeLog
//
// Thanks to the copies, every lookup is one read. They cannot drift apart, because one write,
// guarded on the log row, changes them all. Secret keys are stored in the clear, since checking
// a request signature needs them.
//
// A Directory is safe for concurrent use. The users that it returns are shared, so treat them
// as read-only.
package users

import (
	"errors"
	"fmt"
	"net/mail"
	"regexp"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/rt"
)

// The errors of this package wrap one of these, unless they come from the store.
var (
	ErrNotFound = errors.New("no such user")
	ErrExists   = errors.New("already in use")
	ErrInvalid  = errors.New("invalid")
)

// maxKeys is how many access keys a user can have at once.
const maxKeys = 8

// Key is a pair of credentials.
type Key struct {
	Access  string    `cbor:"1,keyasint"`
	Secret  string    `cbor:"2,keyasint"`
	Created meta.Time `cbor:"3,keyasint,omitempty"`
}

// User is someone who can sign requests and own buckets.
type User struct {
	Name      string    `cbor:"1,keyasint"`
	Email     string    `cbor:"2,keyasint,omitempty"`
	Keys      []Key     `cbor:"3,keyasint"` // oldest first; never empty
	Suspended bool      `cbor:"4,keyasint,omitempty"`
	Created   meta.Time `cbor:"5,keyasint,omitempty"`
}

// Key returns the user's key with that access key.
func (u *User) Key(access string) (Key, bool) {
	i := slices.IndexFunc(u.Keys, func(k Key) bool { return k.Access == access })
	if i < 0 {
		return Key{}, false
	}
	return u.Keys[i], true
}

// row is the name of a row that holds a user.
type row string

const namePrefix = "n"

func nameRow(name string) row    { return row(namePrefix + name) }
func deletedRow(name string) row { return row("d" + name) }
func keyRow(access string) row   { return row("k" + access) }
func emailRow(email string) row  { return row("e" + strings.ToLower(email)) }

// possible reports whether some user could have r.
func (r row) possible() bool { return len(r) <= 2*maxEmail && !strings.ContainsRune(string(r), 0) }

// describe returns r in words for an error message, such as: access key "AKIA".
func (r row) describe() string {
	return fmt.Sprintf("%s %.254q", map[byte]string{'n': "name", 'k': "access key", 'e': "email address"}[r[0]], r[1:])
}

// rows returns the rows that hold u, which may be nil.
func (u *User) rows() []row {
	if u == nil {
		return nil
	}
	rows := []row{nameRow(u.Name)}
	if u.Email != "" {
		rows = append(rows, emailRow(u.Email))
	}
	for _, key := range u.Keys {
		rows = append(rows, keyRow(key.Access))
	}
	return rows
}

const maxEmail = 254

// Names and access keys must not contain the characters that separate the fields of an ARN, a
// grant header or an Authorization header.
var (
	validName   = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.@+-]{0,63}$`)
	validAccess = regexp.MustCompile(`^[A-Za-z0-9_.@+-]{1,128}$`)
	validSecret = regexp.MustCompile(`^[!-~]{1,128}$`)
)

// CheckName refuses what cannot be the name of a user.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%w user name %q: use 1 to 64 letters, digits and _ . @ + -, starting with a letter or digit",
			ErrInvalid, name)
	}
	return nil
}

func checkEmail(email string) error {
	if email == "" {
		return nil
	}
	if parsed, err := mail.ParseAddress(email); err != nil || parsed.Address != email || len(email) > maxEmail {
		return fmt.Errorf("%w email address %q: write it as name@example.com", ErrInvalid, email)
	}
	return nil
}

// newKey checks the given credentials, or generates random ones if both are empty.
func newKey(runtime rt.Runtime, access, secret string) (Key, error) {
	const upper, lower, digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz", "0123456789"
	switch {
	case access == "" && secret == "":
		access, secret = randomText(runtime, upper+digits, 20), randomText(runtime, upper+lower+digits, 40)
	case access == "" || secret == "":
		return Key{}, fmt.Errorf("%w keys: give both an access key and a secret key, or neither", ErrInvalid)
	case !validAccess.MatchString(access):
		return Key{}, fmt.Errorf("%w access key %q: use up to 128 letters, digits and _ . @ + -", ErrInvalid, access)
	case !validSecret.MatchString(secret):
		return Key{}, fmt.Errorf("%w secret key: use up to 128 printable ASCII characters without spaces", ErrInvalid)
	}
	return Key{Access: access, Secret: secret, Created: meta.TimeOf(runtime.Now())}, nil
}

func randomText(runtime rt.Runtime, alphabet string, length int) string {
	text := make([]byte, length)
	for i := range text {
		text[i] = alphabet[runtime.Random()%uint64(len(alphabet))]
	}
	return string(text)
}
