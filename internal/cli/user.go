package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/users"
)

// firstUser is the user that the first serve makes on a store without users.
const firstUser = "admin"

func userCommand() *cli.Command {
	return &cli.Command{
		Name:  "user",
		Usage: "manage the users of the S3 endpoint and their keys",
		Subcommands: []*cli.Command{
			userCreateCommand(),
			userListCommand(),
			userDeleteCommand(),
			userRotateKeyCommand(),
			userRemoveKeyCommand(),
			userSuspendCommand("suspend", "refuse a user's requests, and keep the data", true),
			userSuspendCommand("resume", "lift a suspension", false),
		},
	}
}

// userRecord never holds a secret.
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
func (s *session) printKey(user string, key users.Key) error {
	return s.out.Details(keyRecord{Name: user, AccessKey: key.Access, SecretKey: key.Secret},
		term.Field{Label: "User", Value: user},
		term.Field{Label: "Access key", Value: key.Access},
		term.Field{Label: "Secret key", Value: key.Secret})
}

func keyFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "access-key", Usage: "the access `KEY`", DefaultText: "random", Action: notEmpty("access-key")},
		&cli.StringFlag{Name: "secret-key", Usage: "the secret `KEY`", DefaultText: "random", Action: notEmpty("secret-key")},
	}
}

func checkKeyFlags(c *cli.Context) error {
	if c.IsSet("access-key") != c.IsSet("secret-key") {
		return cmdline.Usagef(c, "give both --access-key and --secret-key, or neither for random ones")
	}
	return nil
}
