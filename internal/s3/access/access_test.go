package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
)

// The bucket is ann's. The empty name is an anonymous caller.
var callers = []string{"ann", "bob", "eve", ""}

type directory struct{}

func (directory) ByName(_ context.Context, name string) (*users.User, error) {
	if name == "" || !slices.Contains(callers, name) {
		return nil, users.ErrNotFound
	}
	return &users.User{Name: name, Email: name + "@example.com"}, nil
}

func (d directory) ByEmail(ctx context.Context, email string) (*users.User, error) {
	return d.ByName(ctx, strings.TrimSuffix(email, "@example.com"))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func headers(pairs ...string) http.Header {
	h := http.Header{}
	for pair := range slices.Chunk(pairs, 2) {
		h.Add(pair[0], pair[1])
	}
	return h
}

func canned(name string) http.Header { return headers("x-amz-acl", name) }

func optionsOf(h http.Header, query string) (*option.Options, error) {
	o := new(option.Options)
	return o, o.Parse(&option.Request{Header: h, Query: must(option.ParseQuery(query))}, option.Rules{Takes: ^option.Group(0)})
}

func parseACL(h http.Header, body string) (*ACLChange, error) {
	o, err := optionsOf(h, "")
	if err != nil {
		return nil, err
	}
	return ParseACL(context.Background(), directory{}, o.ACL, []byte(body))
}

func aclOf(h http.Header) *ACLChange {
	return must(ResolveACL(context.Background(), directory{}, must(optionsOf(h, "")).ACL))
}

func newBucket(h http.Header) *meta.Bucket {
	return &meta.Bucket{Rules: meta.Rules{Name: "pics"}, Settings: must(aclOf(h).NewBucket("ann", must(optionsOf(h, "")).Ownership))}
}

func newObject(b *meta.Bucket, writer string, h http.Header) *meta.Attrs {
	return &meta.Attrs{ACL: must(aclOf(h).NewObject(b, writer))}
}

// attempt is a request for one action, whatever the operation.
type attempt struct {
	Action    operation.Action
	Bucket    *meta.Bucket
	Key       string
	Object    *meta.Attrs
	Initiator string
}

// needing returns an operation that needs only action, and supplies every key with it.
func needing(action operation.Action) *operation.Operation {
	return &operation.Operation{Needs: []operation.Need{{Action: action, On: operation.Reaches()[action].On, Keys: operation.AllKeys}}}
}

func operationNamed(name string) *operation.Operation {
	return &operation.All[slices.IndexFunc(operation.All, func(op operation.Operation) bool { return op.Name == name })]
}

// wantAllowed compares those who may make the attempt with want, where "-" is anonymous.
func wantAllowed(t *testing.T, what string, a attempt, want string) {
	t.Helper()
	var got []string
	for _, user := range callers {
		r := Request{
			Caller: &Caller{Identity: auth.Identity{User: user}, Op: needing(a.Action), Options: &option.Options{}},
			Bucket: a.Bucket, Key: a.Key, Object: a.Object, Initiator: a.Initiator,
		}
		if err := r.Authorize(operation.Always); err != nil {
			wantError(t, what, err, s3err.AccessDenied)
			continue
		}
		wantError(t, what+": screening", r.Screen(), nil)
		got = append(got, cmp.Or(user, "-"))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("%s: %s is allowed to %q, want %q", what, a.Action, got, want)
	}
}

const all = "ann bob eve -"

func TestDenyByDefault(t *testing.T) {
	b := newBucket(nil)
	for action := range operation.Reaches() {
		wantAllowed(t, "private", attempt{Action: action, Bucket: b, Key: "k", Object: newObject(b, "ann", nil)}, "ann")
		wantAllowed(t, "no object", attempt{Action: action, Bucket: b, Key: "k"}, "ann")
		wantAllowed(t, "no owner", attempt{Action: action, Bucket: &meta.Bucket{}, Object: &meta.Attrs{}}, "")
	}
	wantError(t, "a purpose that the operation does not have", bobsRequest(newBucket(canned("public-read")), operation.ListBucket).Authorize(operation.Bypass), s3err.AccessDenied)
}

func TestBucketACLs(t *testing.T) {
	for _, c := range []struct {
		h    http.Header
		want map[operation.Action]string
	}{
		{canned("public-read"), map[operation.Action]string{operation.ListBucket: all, operation.ListBucketVersions: all, operation.PutObject: "ann", operation.GetObject: "ann", operation.GetBucketACL: "ann"}},
		{canned("authenticated-read"), map[operation.Action]string{operation.ListBucket: "ann bob eve"}},
		{canned("public-read-write"), map[operation.Action]string{operation.PutObject: all, operation.DeleteObject: all, operation.DeleteObjectVersion: "ann", operation.PutObjectRetention: "ann"}},
		{canned("log-delivery-write"), map[operation.Action]string{operation.PutObject: "ann"}},
		{headers("x-amz-grant-read-acp", `id="bob", emailAddress=eve@example.com`), map[operation.Action]string{operation.GetBucketACL: "ann bob eve", operation.PutBucketACL: "ann"}},
		{headers("x-amz-grant-full-control", "id=bob"), map[operation.Action]string{
			operation.PutBucketACL: "ann bob", operation.PutObject: "ann bob", operation.DeleteBucket: "ann", operation.PutBucketPolicy: "ann", operation.BypassGovernanceRetention: "ann",
		}},
	} {
		for action, want := range c.want {
			wantAllowed(t, fmt.Sprint(c.h), attempt{Action: action, Bucket: newBucket(c.h)}, want)
		}
	}
}

func TestObjectACLsAndOwnership(t *testing.T) {
	for _, c := range []struct {
		ownership, writer, canned string
		owner, readers            string
	}{
		{"", "ann", "public-read", "ann", all},
		{"", "bob", "", "bob", "bob"},
		{"", "", "", "ann", "ann"},
		{"", "bob", bucketOwnerRead, "bob", "ann bob"},
		{objectWriter, "bob", bucketOwnerFullControl, "bob", "ann bob"},
		{bucketOwnerPreferred, "bob", private, "bob", "bob"},
		{bucketOwnerPreferred, "bob", bucketOwnerFullControl, "ann", "ann"},
		{bucketOwnerEnforced, "ann", private, "ann", "ann"},
		{bucketOwnerEnforced, "bob", "", "ann", "ann"},
		{bucketOwnerEnforced, "bob", bucketOwnerFullControl, "ann", "ann"},
	} {
		b := newBucket(nil)
		b.Ownership = c.ownership
		object := newObject(b, c.writer, canned(c.canned))
		wantAllowed(t, fmt.Sprint(c), attempt{Action: operation.GetObjectVersion, Bucket: b, Object: object}, c.readers)
		wantAllowed(t, fmt.Sprint(c), attempt{Action: operation.DeleteObjectVersion, Bucket: b, Object: object}, "ann")
		if object.ACL.Owner != c.owner {
			t.Errorf("%v: the owner is %q", c, object.ACL.Owner)
		}
	}
}

func TestEnforcedOwnershipDisablesACLs(t *testing.T) {
	b := newBucket(canned("public-read"))
	object := newObject(b, "bob", canned("public-read"))
	enforce := must(ParseOwnership(MarshalOwnership(bucketOwnerEnforced)))
	wantError(t, "with a public bucket", SetOwnership(&b.Settings, enforce), s3err.InvalidBucketACLWithObjectOwnership)
	wantError(t, "unknown value", SetOwnership(&b.Settings, "Mine"), s3err.MalformedXML)

	makePrivate := must(parseACL(canned(private), ""))
	wantError(t, "private", makePrivate.ApplyToBucket(&b.Settings), nil)
	wantError(t, "enforce", SetOwnership(&b.Settings, enforce), nil)
	wantAllowed(t, "enforced", attempt{Action: operation.GetObject, Bucket: b, Object: object}, "ann")
	wantError(t, "bucket ACL", makePrivate.ApplyToBucket(&b.Settings), s3err.AccessControlListNotSupported)
	_, err := aclOf(canned("public-read")).NewObject(b, "ann")
	wantError(t, "new object", err, s3err.AccessControlListNotSupported)
	_, err = makePrivate.NewObject(b, "bob")
	wantError(t, "another user's private object", err, s3err.AccessControlListNotSupported)

	b.Ownership = ""
	wantAllowed(t, "no longer enforced", attempt{Action: operation.GetObject, Bucket: b, Object: object}, all)
}

func TestUploadsBelongToTheirInitiator(t *testing.T) {
	open := newBucket(canned("public-read-write"))
	wantAllowed(t, "bob's", attempt{Action: operation.AbortMultipartUpload, Bucket: open, Initiator: "bob"}, "ann bob")
	wantAllowed(t, "anonymous", attempt{Action: operation.ListMultipartUploadParts, Bucket: open}, "ann -")
}

func TestPublicAccessBlock(t *testing.T) {
	b := newBucket(canned("authenticated-read"))
	object := newObject(b, "ann", headers("x-amz-grant-read", "id=bob,uri="+groupURIs[meta.AllUsers]))
	if !IsPublic(&b.Settings) {
		t.Error("open to all users, and not public")
	}
	want := &meta.PublicAccessBlock{BlockPublicACLs: true, IgnorePublicACLs: true}
	b.PublicAccess = must(ParsePublicAccessBlock([]byte(`<PublicAccessBlockConfiguration>
		<BlockPublicAcls>true</BlockPublicAcls><IgnorePublicAcls>TRUE</IgnorePublicAcls></PublicAccessBlockConfiguration>`)))
	if again := must(ParsePublicAccessBlock(MarshalPublicAccessBlock(b.PublicAccess))); *again != *want || IsPublic(&b.Settings) {
		t.Errorf("got %+v", again)
	}
	wantAllowed(t, "ignored", attempt{Action: operation.ListBucket, Bucket: b}, "ann")
	wantAllowed(t, "ignored", attempt{Action: operation.GetObject, Bucket: b, Object: object}, "ann bob")

	_, err := aclOf(canned("public-read")).NewObject(b, "ann")
	wantError(t, "new object", err, s3err.AccessDenied)
	change := must(parseACL(canned("public-read"), ""))
	wantError(t, "object", change.ApplyToObject(&b.Settings, &object.ACL), s3err.AccessDenied)
	_, err = ParsePublicAccessBlock([]byte(`<PublicAccessBlockConfiguration><BlockPublicACLs/></PublicAccessBlockConfiguration>`))
	wantError(t, "misspelt", err, s3err.MalformedXML)
}

func aclXML(owner, grants string) string {
	return `<AccessControlPolicy><Owner><ID>` + owner + `</ID></Owner><AccessControlList>` + grants + `</AccessControlList></AccessControlPolicy>`
}

func grantXML(grantee, permission string) string {
	return `<Grant><Grantee>` + grantee + `</Grantee><Permission>` + permission + `</Permission></Grant>`
}

var aclDocuments = map[string]error{
	aclXML("ann", ""): nil,
	aclXML("ann", grantXML("<EmailAddress>bob@example.com</EmailAddress>", "READ")):        nil,
	aclXML("ann", strings.Repeat(grantXML("<ID>bob</ID>", "READ"), option.MaxGrants)):      nil,
	aclXML("ann", strings.Repeat(grantXML("<ID>bob</ID>", "READ"), option.MaxGrants+1)):    s3err.MalformedACLError,
	aclXML("ann", grantXML("<ID>bob</ID>", "ALL")):                                         s3err.MalformedACLError,
	aclXML("ann", grantXML("<ID>zed</ID>", "READ")):                                        s3err.InvalidArgument,
	aclXML("ann", grantXML("<URI>http://example.com/</URI>", "READ")):                      s3err.InvalidArgument,
	aclXML("ann", grantXML("<ID>bob</ID><URI>"+groupURIs[meta.AllUsers]+"</URI>", "READ")): s3err.InvalidArgument,
	aclXML("ann", grantXML("", "READ")):                                                    s3err.InvalidArgument,
	aclXML("ann", grantXML("<EmailAddress>zed@example.com</EmailAddress>", "READ")):        s3err.UnresolvableGrantByEmailAddress,
	aclXML("bob", ""): s3err.AccessDenied,
	"<Tagging/>":      s3err.MalformedACLError,
	"":                s3err.MissingSecurityHeader,
}

func putACL(h http.Header, body string) (meta.ACL, error) {
	s := newBucket(nil).Settings
	c, err := parseACL(h, body)
	if err == nil {
		err = c.ApplyToBucket(&s)
	}
	return s.ACL, err
}

func TestACLRequests(t *testing.T) {
	for doc, want := range aclDocuments {
		_, err := putACL(nil, doc)
		wantError(t, fmt.Sprintf("%.200s", doc), err, want)
	}
	for _, c := range []struct {
		h    http.Header
		body string
		want error
	}{
		{canned("public"), "", s3err.InvalidArgument},
		{headers("x-amz-acl", private, "x-amz-acl", "public-read"), "", s3err.InvalidArgument},
		{headers("x-amz-grant-read", "bob"), "", s3err.InvalidArgument},
		{headers("x-amz-grant-read", "id=bob", "x-amz-acl", private), "", s3err.InvalidRequest},
		{canned(private), aclXML("ann", ""), s3err.UnexpectedContent},
	} {
		_, err := putACL(c.h, c.body)
		wantError(t, fmt.Sprint(c.h), err, c.want)
	}
}

func TestMarshalACL(t *testing.T) {
	const grantee = `<Grant><Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type=`
	const want = `<AccessControlPolicy xmlns="http://s3.amazonaws.com/doc/2006-03-01/">` +
		`<Owner><ID>ann</ID><DisplayName>ann</DisplayName></Owner><AccessControlList>` +
		grantee + `"Group"><URI>http://acs.amazonaws.com/groups/global/AllUsers</URI></Grantee><Permission>READ</Permission></Grant>` +
		grantee + `"CanonicalUser"><ID>ann</ID><DisplayName>ann</DisplayName></Grantee><Permission>FULL_CONTROL</Permission></Grant>` +
		`</AccessControlList></AccessControlPolicy>`
	if got := string(MarshalACL(newBucket(canned("public-read")).ACL)); got != want {
		t.Errorf("got %s", got)
	}
}

// An ACL that is read and put back grants the same.
func FuzzACL(f *testing.F) {
	for doc := range aclDocuments {
		f.Add("", doc)
	}
	f.Add(`id="bob", uri=`+groupURIs[meta.LogDelivery], "")
	f.Fuzz(func(t *testing.T, header, doc string) {
		var h http.Header
		if header != "" {
			h = headers("x-amz-grant-write", header)
		}
		acl, err := putACL(h, doc)
		if err != nil {
			return
		}
		slices.SortStableFunc(acl.Grants, groupsFirst)
		if again, err := putACL(nil, string(MarshalACL(acl))); err != nil || !reflect.DeepEqual(again, acl) {
			t.Fatalf("%+v came back as %+v, %v", acl, again, err)
		}
	})
}
