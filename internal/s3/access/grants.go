package access

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
	"example.com/varve/internal/users"
)

// Directory finds the users that grants name, or fails with users.ErrNotFound.
type Directory interface {
	ByName(ctx context.Context, name string) (*users.User, error)
	ByEmail(ctx context.Context, email string) (*users.User, error)
}

type permissionName struct {
	permission meta.Permission
	element    string
}

var permissionNames = []permissionName{
	{meta.Read, "READ"},
	{meta.Write, "WRITE"},
	{meta.ReadACP, "READ_ACP"},
	{meta.WriteACP, "WRITE_ACP"},
	{meta.FullControl, "FULL_CONTROL"},
}

var groupURIs = map[meta.Group]string{
	meta.AllUsers:           "http://acs.amazonaws.com/groups/global/AllUsers",
	meta.AuthenticatedUsers: "http://acs.amazonaws.com/groups/global/AuthenticatedUsers",
	meta.LogDelivery:        "http://acs.amazonaws.com/groups/s3/LogDelivery",
}

type aclDocument struct {
	XMLName xml.Name `xml:"AccessControlPolicy"`
	Owner   grantee
	List    struct {
		Grants []grantElement `xml:"Grant"`
	} `xml:"AccessControlList"`
}

type grantElement struct {
	Grantee    grantee
	Permission string
}

// grantee is read by its elements alone. The attributes are only written,
// with the prefix that clients look for.
type grantee struct {
	Schema       string `xml:"xmlns:xsi,attr,omitempty"`
	Type         string `xml:"xsi:type,attr,omitempty"`
	ID           string `xml:",omitempty"`
	DisplayName  string `xml:",omitempty"`
	EmailAddress string `xml:",omitempty"`
	URI          string `xml:",omitempty"`
}

// grant is a grant with the ways in which a policy can name its grantee.
type grant struct {
	meta.Grant
	spellings value
}

// spell returns the one spelling of a grantee that policies are compared in.
func spell(g option.Grantee) string {
	switch {
	case g.ID != "":
		return "id=" + g.ID
	case g.Email != "":
		return "emailAddress=" + strings.ToLower(g.Email)
	}
	return "uri=" + g.URI
}

// spellGrantees returns the grantees that a condition's values list.
func spellGrantees(lists []string) (spelt []string) {
	for _, list := range lists {
		if strings.Contains(list, "${") { // a comma there may belong to the variable
			spelt = append(spelt, strings.ReplaceAll(list, `"`, ""))
			continue
		}
		for item := range strings.SplitSeq(list, ",") {
			if g := option.ParseGrantee(item); g != (option.Grantee{}) {
				item = spell(g)
			}
			spelt = append(spelt, strings.ReplaceAll(strings.TrimSpace(item), `"`, ""))
		}
	}
	return spelt
}

// ResolveACL looks up the grantees of the ACL that a request's options ask for.
func ResolveACL(ctx context.Context, dir Directory, asked option.ACL) (*ACLChange, error) {
	c := &ACLChange{canned: asked.Canned, explicit: asked.Grants != nil}
	if _, ok := cannedGrants[cmp.Or(c.canned, private)]; !ok {
		return nil, s3err.Argument("x-amz-acl", c.canned, "must be a canned ACL, such as private or public-read")
	}
	for _, g := range asked.Grants {
		if err := c.grant(ctx, dir, g.Grantee, g.Permission); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func parseACLDocument(ctx context.Context, dir Directory, body []byte) (*ACLChange, error) {
	var doc aclDocument
	if err := xmlsafe.UnmarshalStrict(body, &doc); err != nil {
		e, _ := s3err.From(err)
		return nil, s3err.MalformedACLError.Errorf("%s", e.Message)
	}
	c := &ACLChange{explicit: true, owner: doc.Owner.ID}
	for _, g := range doc.List.Grants {
		i := slices.IndexFunc(permissionNames, func(p permissionName) bool { return p.element == g.Permission })
		if i < 0 {
			return nil, s3err.MalformedACLError.Errorf("%.40q is not a permission.", g.Permission)
		}
		if err := c.grant(ctx, dir, option.Grantee{ID: g.Grantee.ID, Email: g.Grantee.EmailAddress, URI: g.Grantee.URI}, permissionNames[i].permission); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *ACLChange) grant(ctx context.Context, dir Directory, to option.Grantee, permission meta.Permission) error {
	if len(c.grants) == option.MaxGrants {
		return s3err.MalformedACLError.Errorf("An ACL can have at most %d grants.", option.MaxGrants)
	}
	g, err := resolve(ctx, dir, to)
	g.Permission = permission
	c.grants = append(c.grants, g)
	return err
}

func resolve(ctx context.Context, dir Directory, g option.Grantee) (grant, error) {
	switch {
	case g.ID != "" && g.URI == "":
		return resolveUser(ctx, dir.ByName, g.ID, s3err.InvalidArgument)
	case g.Email != "" && g.URI == "":
		return resolveUser(ctx, dir.ByEmail, g.Email, s3err.UnresolvableGrantByEmailAddress)
	case g.ID == "" && g.Email == "":
		for group, uri := range groupURIs {
			if uri == g.URI {
				return grant{meta.Grant{Group: group}, value{spell(g)}}, nil
			}
		}
	}
	return grant{}, s3err.InvalidArgument.Errorf("A grantee is one id, one emailAddress or the uri of one of S3's groups.")
}

func resolveUser(
	ctx context.Context, find func(context.Context, string) (*users.User, error), name string, missing s3err.Code,
) (grant, error) {
	user, err := find(ctx, name)
	if errors.Is(err, users.ErrNotFound) {
		return grant{}, missing.Errorf("The grantee %.300q is not a user.", name)
	} else if err != nil {
		return grant{}, err
	}
	g := grant{meta.Grant{User: user.Name}, value{spell(option.Grantee{ID: user.Name})}}
	if user.Email != "" {
		g.spellings = append(g.spellings, spell(option.Grantee{Email: user.Email}))
	}
	return g, nil
}

// MarshalACL returns acl as an AccessControlPolicy document.
func MarshalACL(acl meta.ACL) []byte {
	doc := aclDocument{Owner: grantee{ID: acl.Owner, DisplayName: acl.Owner}}
	// Groups come first, as radosgw lists them; the order means nothing.
	for _, g := range slices.SortedStableFunc(slices.Values(grantsOf(acl)), groupsFirst) {
		to := grantee{Schema: "http://www.w3.org/2001/XMLSchema-instance", Type: "Group", URI: groupURIs[g.Group]}
		if g.Group == 0 {
			to.Type, to.ID, to.DisplayName = "CanonicalUser", g.User, g.User
		}
		for _, p := range permissionNames {
			if p.permission == g.Permission {
				doc.List.Grants = append(doc.List.Grants, grantElement{to, p.element})
			}
		}
	}
	return xmlsafe.Marshal("AccessControlPolicy", doc)
}

func groupsFirst(a, b meta.Grant) int { return cmp.Compare(b.Group, a.Group) }
