package access

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"net/http"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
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
	permission      meta.Permission
	element, header string
}

var permissionNames = []permissionName{
	{meta.Read, "READ", "X-Amz-Grant-Read"},
	{meta.Write, "WRITE", "X-Amz-Grant-Write"},
	{meta.ReadACP, "READ_ACP", "X-Amz-Grant-Read-Acp"},
	{meta.WriteACP, "WRITE_ACP", "X-Amz-Grant-Write-Acp"},
	{meta.FullControl, "FULL_CONTROL", "X-Amz-Grant-Full-Control"},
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

func parseACLHeaders(ctx context.Context, dir Directory, h http.Header) (*ACLChange, error) {
	c := &ACLChange{canned: strings.Join(h["X-Amz-Acl"], ",")}
	if _, ok := cannedGrants[cmp.Or(c.canned, private)]; !ok {
		return nil, s3err.InvalidArgument.Errorf("%.40q is not a canned ACL.", c.canned)
	}
	for _, p := range permissionNames {
		if h[p.header] == nil {
			continue
		}
		if c.canned != "" {
			return nil, s3err.InvalidRequest.Errorf("Give x-amz-acl or x-amz-grant-* headers, not both.")
		}
		c.explicit = true
		for item := range strings.SplitSeq(strings.Join(h[p.header], ","), ",") {
			if err := c.grant(ctx, dir, parseGrantee(item), p.permission); err != nil {
				return nil, err
			}
		}
	}
	return c, nil
}

// parseGrantee parses id="name" and the like.
func parseGrantee(item string) grantee {
	kind, value, _ := strings.Cut(item, "=")
	value = strings.Trim(value, `" `)
	switch strings.ToLower(strings.TrimSpace(kind)) {
	case "id":
		return grantee{ID: value}
	case "emailaddress":
		return grantee{EmailAddress: value}
	case "uri":
		return grantee{URI: value}
	}
	return grantee{}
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
		if err := c.grant(ctx, dir, g.Grantee, permissionNames[i].permission); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *ACLChange) grant(ctx context.Context, dir Directory, to grantee, permission meta.Permission) error {
	if len(c.grants) == maxGrants {
		return s3err.MalformedACLError.Errorf("An ACL can have at most %d grants.", maxGrants)
	}
	g, err := to.resolve(ctx, dir)
	g.Permission = permission
	c.grants = append(c.grants, g)
	return err
}

func (g grantee) resolve(ctx context.Context, dir Directory) (meta.Grant, error) {
	switch {
	case g.ID != "" && g.URI == "":
		return resolveUser(ctx, dir.ByName, g.ID, s3err.InvalidArgument)
	case g.EmailAddress != "" && g.URI == "":
		return resolveUser(ctx, dir.ByEmail, g.EmailAddress, s3err.UnresolvableGrantByEmailAddress)
	case g.ID == "" && g.EmailAddress == "":
		for group, uri := range groupURIs {
			if uri == g.URI {
				return meta.Grant{Group: group}, nil
			}
		}
	}
	return meta.Grant{}, s3err.InvalidArgument.Errorf("A grantee is one id, one emailAddress or the uri of one of S3's groups.")
}

func resolveUser(
	ctx context.Context, find func(context.Context, string) (*users.User, error), name string, missing s3err.Code,
) (meta.Grant, error) {
	user, err := find(ctx, name)
	if errors.Is(err, users.ErrNotFound) {
		return meta.Grant{}, missing.Errorf("The grantee %.300q is not a user.", name)
	} else if err != nil {
		return meta.Grant{}, err
	}
	return meta.Grant{User: user.Name}, nil
}

// MarshalACL returns acl as an AccessControlPolicy document.
func MarshalACL(acl meta.ACL) []byte {
	doc := aclDocument{Owner: grantee{ID: acl.Owner, DisplayName: acl.Owner}}
	if !acl.Explicit {
		acl.Grants = ownerGrant(acl.Owner)
	}
	// Groups come first, as radosgw lists them; the order means nothing.
	for _, g := range slices.SortedStableFunc(slices.Values(acl.Grants), groupsFirst) {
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
