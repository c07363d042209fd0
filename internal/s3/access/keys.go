package access

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
)

// lookup returns the values that a condition key has in a request, if any.
type lookup func(*Request) []string

const anonymous = "anonymous"

// keys holds the condition keys by their names in lower case.
var keys = map[string]lookup{
	"aws:currenttime":      single(func(r *Request) string { return r.Now.UTC().Format(time.RFC3339) }),
	"aws:epochtime":        single(func(r *Request) string { return strconv.FormatInt(r.Now.Unix(), 10) }),
	"aws:principalaccount": single(userOrAnonymous),
	"aws:principalarn":     principalARNs,
	"aws:principaltype":    single(principalType),
	"aws:referer":          header("Referer"),
	"aws:resourceaccount":  single(bucketOwner),
	"aws:securetransport":  single(func(r *Request) string { return strconv.FormatBool(tlsVersion(r) != "") }),
	"aws:sourceip":         single(sourceIP),
	"aws:useragent":        header("User-Agent"),
	"aws:userid":           single(userOrAnonymous),
	"aws:username":         single(func(r *Request) string { return r.User }),

	"s3:authtype":         single(func(r *Request) string { return r.AuthType }),
	"s3:resourceaccount":  single(bucketOwner),
	"s3:signatureage":     single(signatureAge),
	"s3:signatureversion": single(func(r *Request) string { return r.SignatureVersion }),
	"s3:tlsversion":       single(tlsVersion),
	"s3:versionid":        single(func(r *Request) string { return r.VersionID }),

	"s3:delimiter": listParameter("delimiter"),
	"s3:max-keys":  listParameter("max-keys"),
	"s3:prefix":    listParameter("prefix"),

	"s3:if-match":                 ifMatch,
	"s3:if-none-match":            header("If-None-Match"),
	"s3:requestobjecttagkeys":     requestTagKeys,
	"s3:objectcreationoperation":  single(createsObject),
	"s3:x-amz-content-sha256":     header("X-Amz-Content-Sha256"),
	"s3:x-amz-metadata-directive": header("X-Amz-Metadata-Directive"),
	"s3:x-amz-object-ownership":   header("X-Amz-Object-Ownership"),
	"s3:x-amz-copy-source":        copySource,

	"s3:object-lock-legal-hold":               single(func(r *Request) string { return string(r.LegalHold) }),
	"s3:object-lock-mode":                     single(func(r *Request) string { return string(r.Retention.Mode) }),
	"s3:object-lock-remaining-retention-days": single(retentionDays),
	"s3:object-lock-retain-until-date":        single(retainUntil),
}

// startKeys are the headers that describe a new object, after "s3:".
var startKeys = strings.Fields(`
	s3:x-amz-acl s3:x-amz-grant-full-control s3:x-amz-grant-read s3:x-amz-grant-read-acp s3:x-amz-grant-write
	s3:x-amz-grant-write-acp s3:x-amz-server-side-encryption s3:x-amz-server-side-encryption-aws-kms-key-id
	s3:x-amz-server-side-encryption-customer-algorithm s3:x-amz-storage-class s3:x-amz-website-redirect-location`)

// key returns the lookup for a condition key. It refuses an unknown key, because treating
// that as absent could turn a restriction into a grant.
func (p *parser) key(name string) (lookup, error) {
	head, tag, tagged := strings.Cut(name, "/")
	head = strings.ToLower(head)
	switch {
	case tag != "" && head == "s3:existingobjecttag":
		p.readsTags = true
		return func(r *Request) []string { return tagValue(cmp.Or(r.Object, &meta.Attrs{}).Tags, tag) }, nil
	case tag != "" && head == "s3:requestobjecttag":
		return func(r *Request) []string { return tagValue(r.Tags, tag) }, nil
	case !tagged && keys[head] != nil:
		return keys[head], nil
	case !tagged && slices.Contains(startKeys, head):
		return header(strings.TrimPrefix(head, "s3:")), nil
	}
	return nil, fmt.Errorf("the condition key %q is not supported", name)
}

// single is for a key with one value, or with none if that is "".
func single(value func(*Request) string) lookup {
	return func(r *Request) []string {
		if v := value(r); v != "" {
			return []string{v}
		}
		return nil
	}
}

// header joins the values of a repeated header, so that one allowed value cannot satisfy a
// condition on behalf of the others.
func header(name string) lookup {
	return single(func(r *Request) string {
		if r.HTTP == nil {
			return ""
		}
		return strings.Join(r.HTTP.Header.Values(name), ",")
	})
}

func ifMatch(r *Request) []string {
	if r.IfMatch != "" {
		return []string{r.IfMatch}
	}
	return header("If-Match")(r)
}

// listParameter has a value only for listings. Asking whether one key is missing counts as
// a listing with that key as its prefix, whatever the query holds.
func listParameter(name string) lookup {
	return func(r *Request) []string {
		switch {
		case classes[r.Action] != bucketRead:
			return nil
		case r.Key != "" && name == "prefix":
			return []string{r.Key}
		case r.Key != "" || r.HTTP == nil:
			return nil
		}
		values := r.HTTP.URL.Query()[name]
		return values[:min(len(values), 1)]
	}
}

// createsObject is false for the start and the parts of an upload, which cannot
// be conditional, so that a policy can demand a condition of all other writes.
func createsObject(r *Request) string {
	if r.Action != PutObject || r.HTTP == nil {
		return ""
	}
	query := r.HTTP.URL.Query()
	return strconv.FormatBool(!query.Has("uploads") && (!query.Has("uploadId") || r.HTTP.Method != http.MethodPut))
}

// copySource returns the decoded x-amz-copy-source, both with and without a leading slash.
func copySource(r *Request) []string {
	values := header("X-Amz-Copy-Source")(r)
	if values == nil {
		return nil
	}
	source, err := url.PathUnescape(values[0])
	if err != nil {
		return values
	}
	source = strings.TrimLeft(source, "/")
	return []string{source, "/" + source}
}

func tagValue(tags []meta.Field, name string) []string {
	for _, tag := range tags {
		if tag.Name == name {
			return []string{tag.Value}
		}
	}
	return nil
}

func requestTagKeys(r *Request) []string {
	var names []string
	for _, tag := range r.Tags {
		names = append(names, tag.Name)
	}
	return names
}

func userOrAnonymous(r *Request) string { return cmp.Or(r.User, anonymous) }
func bucketOwner(r *Request) string     { return r.Bucket.ACL.Owner }

// principalARNs returns each ARN by which a Principal can name the caller.
func principalARNs(r *Request) []string {
	if r.User == "" {
		return nil
	}
	return []string{userARN(r.User), iamPrefix + r.User + ":root", iamPrefix + r.User + ":user/" + r.User}
}

func principalType(r *Request) string {
	if r.User == "" {
		return "Anonymous"
	}
	return "Account"
}

func signatureAge(r *Request) string {
	if r.User == "" {
		return ""
	}
	return strconv.FormatInt(r.Age.Milliseconds(), 10)
}

// sourceIP returns the address of the TCP peer. It ignores headers such as X-Forwarded-For,
// which a client can forge.
func sourceIP(r *Request) string {
	if r.HTTP == nil {
		return ""
	}
	peer, err := netip.ParseAddrPort(r.HTTP.RemoteAddr)
	if err != nil {
		return ""
	}
	return peer.Addr().Unmap().WithZone("").String()
}

func tlsVersion(r *Request) string {
	if r.HTTP == nil || r.HTTP.TLS == nil {
		return ""
	}
	return strings.TrimPrefix(tls.VersionName(r.HTTP.TLS.Version), "TLS ")
}

func retainUntil(r *Request) string {
	if r.Retention.Until == 0 {
		return ""
	}
	return r.Retention.Until.Std().Format(time.RFC3339)
}

// retentionDays returns the remaining days of the requested retention, rounded up.
func retentionDays(r *Request) string {
	const day = 24 * time.Hour
	if r.Retention.Until == 0 {
		return ""
	}
	return strconv.FormatInt(int64((r.Retention.Until.Std().Sub(r.Now)+day-1)/day), 10)
}
