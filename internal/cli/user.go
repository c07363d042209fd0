package cli

import (
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/users"
)

// FirstUser is the user that the first serve makes on a store without users.
const FirstUser = "admin"

// userRecord is a user as the commands print it. It never holds a secret key.
type userRecord struct {
	Name       string    `json:"name"`
	Email      string    `json:"email"`
	AccessKeys []string  `json:"access_keys"`
	Suspended  bool      `json:"suspended"`
	Created    time.Time `json:"created"`
}

func newUserRecord(u *users.User) userRecord {
	record := userRecord{Name: u.Name, Email: u.Email, Suspended: u.Suspended, Created: u.Created.Std()}
	for _, key := range u.Keys {
		record.AccessKeys = append(record.AccessKeys, key.Access)
	}
	return record
}

type keyRecord struct {
	Name      string `json:"name"`
	AccessKey string `json:"access_key"`
	SecretKey string `json:"secret_key"`
}

// printKey shows a new key. No command shows its secret again.
func (s *Session) printKey(user string, key users.Key) error {
	return s.out.Details(keyRecord{Name: user, AccessKey: key.Access, SecretKey: key.Secret},
		term.Field{Label: "User", Value: user},
		term.Field{Label: "Access key", Value: key.Access},
		term.Field{Label: "Secret key", Value: key.Secret})
}
