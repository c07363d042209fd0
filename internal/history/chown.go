package history

import (
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

// ChownSuffix ends the Who of the changes with which a bucket's versions pass to its new
// owner. No user's name has a colon, so a client cannot make such a change.
const ChownSuffix = ":chown"

// noteChown notes the users whose place in the ACL of Then an update has given to the bucket's new owner.
func (k *Key) noteChown(r *journal.Record) {
	if !strings.HasSuffix(r.Who, ChownSuffix) {
		return
	}
	kept := usersOf(r.Version.Attrs.ACL)
	for _, user := range usersOf(r.Was.Attrs.ACL) {
		if !slices.Contains(kept, user) {
			k.formerOwners = append(k.formerOwners, user)
		}
	}
}

func usersOf(acl meta.ACL) []string {
	users := []string{acl.Owner}
	for _, g := range acl.Grants {
		users = append(users, g.User)
	}
	return slices.DeleteFunc(users, func(user string) bool { return user == "" })
}

// keepChown gives the former owners' places in the ACL of Then to the bucket's owner. A restore
// does not change who owns the bucket, so it must not give the objects back to a former owner.
func (k *Key) keepChown(owner string) {
	for _, former := range k.formerOwners {
		then := *k.Then
		then.Attrs.ACL = then.Attrs.ACL.HandOver(former, owner)
		k.Then = &then
	}
}
