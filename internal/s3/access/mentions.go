package access

import (
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
)

// ACLMentions reports whether user is the owner or a grantee in acl.
func ACLMentions(acl meta.ACL, user string) bool {
	return acl.Owner == user || slices.ContainsFunc(acl.Grants, func(g meta.Grant) bool { return g.User == user })
}

// PolicyMentions reports whether a policy may be speaking of user. Conditions
// can name users too, so any word of the text counts.
func PolicyMentions(policy, user string) bool {
	return slices.Contains(strings.FieldsFunc(policy, func(r rune) bool { return strings.ContainsRune(`":/\`, r) }), user)
}
