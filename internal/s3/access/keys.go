package access

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
)

// value is one value of a condition key, in each spelling by which a policy can name it.
type value []string

// lookup returns the values that a key has in a request, if any.
type lookup func(*question) []value

// key is a condition key.
type key struct {
	// family is zero for a key that every request supplies.
	family operation.Keys
	values lookup
	// implied, if set, gives what a request without the key gets anyway. A Deny also applies to
	// that, so leaving an option out is no way around it.
	implied lookup

	// choices lists every value that the key can have. If there are too many, example shows
	// their type. A key that has neither is free text.
	choices []string
	example string
	// spelt, if set, reports whether a text has the form of the key's values.
	spelt func(text string) bool
	// user, if set, returns the user whom a value names, or "".
	user func(text string) string
	// grantees says that the values are grantees, of which an Allow has to cover all.
	grantees bool
}

// in returns the key's values, if the operation supplies them with this action.
func (k *key) in(q *question) []value {
	if k.values == nil || !k.suppliedBy(q.need.Keys) {
		return nil
	}
	return k.values(q)
}

func (k *key) suppliedBy(keys operation.Keys) bool { return k.family&^keys == 0 }

const (
	anonymous = "anonymous"

	aNumber   = "1"
	aDate     = "2030-01-01T00:00:00Z"
	anAddress = "192.0.2.1"
)

var truths = []string{"true", "false"}

// keys holds the condition keys by their names in lower case.
var keys = map[string]*key{
	"aws:currenttime":           {values: single(func(q *question) string { return q.Now.UTC().Format(time.RFC3339) }), example: aDate},
	"aws:epochtime":             {values: single(func(q *question) string { return strconv.FormatInt(q.Now.Unix(), 10) }), example: aNumber, spelt: isInteger},
	"aws:principalaccount":      {values: single(userOrAnonymous), user: namedUser},
	"aws:principalarn":          {values: principalARNs, spelt: isPrincipalARN, user: principalUser},
	"aws:principalisawsservice": {values: signed("false"), choices: truths},
	"aws:principaltype":         {values: single(principalType), choices: []string{"Account", "Anonymous"}},
	"aws:referer":               {values: single(func(q *question) string { return q.Options.Referer })},
	"aws:requestedregion":       {values: single(func(q *question) string { return cmp.Or(q.Bucket.Location, DefaultRegion) })},
	"aws:resourceaccount":       {values: single(bucketOwner)},
	"aws:securetransport":       {values: single(func(q *question) string { return strconv.FormatBool(q.Client.Secure) }), choices: truths},
	"aws:sourceip":              {values: single(sourceIP), example: anAddress, spelt: isAddress},
	"aws:useragent":             {values: single(func(q *question) string { return q.Options.UserAgent })},
	"aws:userid":                {values: single(userOrAnonymous), user: namedUser},
	"aws:username":              {values: single(func(q *question) string { return q.User }), user: func(name string) string { return name }},
	"aws:viaawsservice":         {values: always("false"), choices: truths},

	"s3:authtype":             {values: single(func(q *question) string { return q.AuthType }), choices: auth.Types},
	"s3:resourceaccount":      {values: single(bucketOwner)},
	"s3:signatureage":         {values: single(signatureAge), example: aNumber, spelt: isInteger},
	"s3:signatureversion":     {values: single(func(q *question) string { return q.SignatureVersion }), choices: auth.Versions},
	"s3:tlsversion":           {values: single(func(q *question) string { return q.Client.TLSVersion }), example: "1.3"},
	"s3:x-amz-content-sha256": {values: single(func(q *question) string { return cmp.Or(q.Payload, auth.UnsignedPayload) })},

	"s3:delimiter": {family: operation.ListingKeys, values: listing(delimiter), implied: listing(always(""))},
	"s3:max-keys":  {family: operation.ListingKeys, values: listing(maxKeys), implied: listing(always("1000")), example: aNumber, spelt: isInteger},
	"s3:prefix":    {family: operation.ListingKeys, values: prefix, implied: always("")},
	"s3:versionid": {family: operation.VersionKey, values: single(func(q *question) string { return q.VersionID })},

	"s3:if-match": {family: operation.IfMatchKey, values: single(func(q *question) string { return string(q.IfMatch) })},
	// Any other condition than "*" lets a write replace an object, so it satisfies no policy.
	"s3:if-none-match": {
		family: operation.IfNoneMatchKey, values: ifAbsent,
		implied: single(func(q *question) string { return string(q.Options.Conditions.NoneMatch) }),
	},
	// The start and the parts of an upload cannot be conditional. This key lets a policy demand a
	// condition of all other writes.
	"s3:objectcreationoperation": {
		family: operation.CreationKey, choices: truths,
		values: single(func(q *question) string { return strconv.FormatBool(!q.Op.Is(operation.Stages)) }),
	},
	"s3:requestobjecttagkeys": {family: operation.RequestTags, values: requestTagKeys},
	"s3:x-amz-copy-source":    {family: operation.SourceKey, values: copySource},
	"s3:x-amz-metadata-directive": {
		family: operation.DirectiveKey, values: single(func(q *question) string { return string(q.Options.Copy.Metadata) }),
		implied: always(string(option.FromSource)), choices: []string{string(option.FromSource), string(option.FromRequest)},
	},
	"s3:x-amz-object-ownership": {
		family: operation.OwnershipKey, values: single(func(q *question) string { return q.Ownership }),
		choices: []string{objectWriter, bucketOwnerPreferred, bucketOwnerEnforced},
	},

	"s3:x-amz-acl":                {family: operation.ACLKeys, values: single(cannedACL), choices: slices.Collect(maps.Keys(cannedGrants))},
	"s3:x-amz-grant-full-control": grantKey(meta.FullControl),
	"s3:x-amz-grant-read":         grantKey(meta.Read),
	"s3:x-amz-grant-read-acp":     grantKey(meta.ReadACP),
	"s3:x-amz-grant-write":        grantKey(meta.Write),
	"s3:x-amz-grant-write-acp":    grantKey(meta.WriteACP),

	"s3:x-amz-storage-class": {
		family: operation.StorageKeys, values: single(func(q *question) string { return q.Options.Object.StorageClass }),
		implied: always(option.StorageClass), choices: option.StorageClasses,
	},
	"s3:x-amz-website-redirect-location": {
		family: operation.StorageKeys, values: single(func(q *question) string { return q.Options.Object.Header(option.RedirectHeader) }),
	},
	// A request that has one of these is refused.
	"s3:x-amz-server-side-encryption":                    {family: operation.StorageKeys},
	"s3:x-amz-server-side-encryption-aws-kms-key-id":     {family: operation.StorageKeys},
	"s3:x-amz-server-side-encryption-customer-algorithm": {family: operation.StorageKeys},

	"s3:object-lock-legal-hold": {
		family: operation.HoldKey, values: single(func(q *question) string { return string(q.LegalHold) }),
		choices: []string{string(meta.HoldOn), string(meta.HoldOff)},
	},
	"s3:object-lock-mode": {
		family: operation.RetentionKeys, values: single(func(q *question) string { return string(q.Retention.Mode) }),
		choices: []string{string(meta.Governance), string(meta.Compliance)},
	},
	"s3:object-lock-remaining-retention-days": retentionKey(aNumber, func(until, now time.Time) string {
		const day = 24 * time.Hour
		return strconv.FormatInt(int64((until.Sub(now)+day-1)/day), 10) // rounded up
	}),
	"s3:object-lock-retain-until-date": retentionKey(aDate, func(until, _ time.Time) string { return until.UTC().Format(time.RFC3339Nano) }),
}

// DefaultRegion is the region of a bucket without a location constraint.
const DefaultRegion = "us-east-1"

// absent stands for each of absentKeys.
var absent = new(key)

// absentKeys are AWS's keys for what does not exist here, such as VPCs, organizations and
// roles. No request has them. Those that end in a slash take the name of a tag.
var absentKeys = strings.Fields(strings.ToLower(`
	aws:AssumedRoot aws:CalledVia aws:CalledViaAWSMCP aws:CalledViaFirst aws:CalledViaLast aws:ChatbotSourceArn
	aws:Ec2InstanceSourcePrivateIPv4 aws:Ec2InstanceSourceVpc aws:FederatedProvider aws:MultiFactorAuthAge
	aws:MultiFactorAuthPresent aws:PrincipalOrgID aws:PrincipalOrgPaths aws:PrincipalServiceName
	aws:PrincipalServiceNamesList aws:PrincipalTag/ aws:RequestTag/ aws:ResourceOrgID aws:ResourceOrgPaths aws:ResourceTag/
	aws:SourceAccount aws:SourceArn aws:SourceIdentity aws:SourceOrgID aws:SourceOrgPaths aws:SourceOwner aws:SourceVpc
	aws:SourceVpcArn aws:SourceVpce aws:TagKeys aws:TokenIssueTime aws:ViaAWSMCPService aws:VpceAccount aws:VpceOrgID
	aws:VpceOrgPaths aws:VpcSourceIp ec2:RoleDelivery ec2:SourceInstanceArn s3:AccessGrantsInstanceArn
	s3:AccessPointNetworkOrigin s3:AccessPointTag/ s3:DataAccessPointAccount s3:DataAccessPointArn
	s3:InventoryAccessibleOptionalFields s3:LocationConstraint`))

// key finds a condition key. It refuses an unknown one, because treating a misspelt key as
// absent could turn a restriction into a grant.
func (p *parser) key(name string) (*key, error) {
	head, tag, tagged := strings.Cut(name, "/")
	head = strings.ToLower(head)
	var k *key
	switch {
	case tag != "" && head == "s3:existingobjecttag":
		k = &key{family: operation.ExistingTags, values: func(q *question) []value { return tagValue(cmp.Or(q.Object, &meta.Attrs{}).Tags, tag) }}
	case tag != "" && head == "s3:requestobjecttag":
		k = &key{family: operation.RequestTags, values: func(q *question) []value { return tagValue(q.Tags, tag) }}
	case tag != "" && slices.Contains(absentKeys, head+"/"), !tagged && slices.Contains(absentKeys, head):
		k = absent
	case !tagged && keys[head] != nil:
		k = keys[head]
	default:
		return nil, fmt.Errorf("the condition key %.80q is not supported", name)
	}
	p.reads |= k.family
	return k, nil
}

// single is for a key with one value, or with none if that is "".
func single(text func(*question) string) lookup {
	return func(q *question) []value {
		if t := text(q); t != "" {
			return []value{{t}}
		}
		return nil
	}
}

func always(text string) lookup {
	values := []value{{text}}
	return func(*question) []value { return values }
}

// signed is for a key that only signed requests have.
func signed(text string) lookup {
	return func(q *question) []value { return given(text, q.User != "") }
}

func given(text string, present bool) []value {
	if !present {
		return nil
	}
	return []value{{text}}
}

// listing is for a key that only a real listing has.
func listing(values lookup) lookup {
	return func(q *question) []value {
		if q.need.For == operation.LearnAbsence {
			return nil
		}
		return values(q)
	}
}

func prefix(q *question) []value {
	if q.need.For == operation.LearnAbsence {
		return []value{{q.Key}}
	}
	return given(q.Options.Page.Prefix.Value, q.Options.Page.Prefix.Given)
}

func delimiter(q *question) []value {
	return given(q.Options.Page.Delimiter.Value, q.Options.Page.Delimiter.Given)
}

func maxKeys(q *question) []value {
	return given(strconv.FormatInt(q.Options.Page.Limit.Value, 10), q.Options.Page.Limit.Given)
}

func ifAbsent(q *question) []value {
	return given(string(option.AnyETag), q.Options.Conditions.NoneMatch == option.AnyETag)
}

// copySource spells the decoded source with and without its leading slash and its version.
func copySource(q *question) []value {
	c := &q.Options.Copy
	source := c.Bucket + "/" + c.Key
	spellings := value{source, "/" + source}
	if c.VersionID != "" {
		source += "?versionId=" + c.VersionID
		spellings = append(spellings, source, "/"+source)
	}
	return []value{spellings}
}

func cannedACL(q *question) string { return q.Options.ACL.Canned }

// grantKey has a value for each grantee, whether a header or a document names it.
func grantKey(permission meta.Permission) *key {
	user := func(text string) string { return option.ParseGrantee(text).ID }
	return &key{family: operation.ACLKeys, grantees: true, spelt: isGrantee, user: user, values: func(q *question) (values []value) {
		for _, g := range cmp.Or(q.ACL, &ACLChange{}).grants {
			if g.Permission == permission {
				values = append(values, g.spellings)
			}
		}
		return values
	}}
}

// retentionKey takes the removal of a retention for one that ends now.
func retentionKey(example string, format func(until, now time.Time) string) *key {
	return &key{
		family: operation.RetentionKeys, example: example,
		values: func(q *question) []value {
			return given(format(q.Retention.Until.Std(), q.Now), q.Retention.Until != 0)
		},
		implied: func(q *question) []value { return given(format(q.Now, q.Now), q.Op.Subresource == "retention") },
	}
}

func tagValue(tags []meta.Field, name string) []value {
	for _, tag := range tags {
		if tag.Name == name {
			return []value{{tag.Value}}
		}
	}
	return nil
}

func requestTagKeys(q *question) (names []value) {
	for _, tag := range q.Tags {
		names = append(names, value{tag.Name})
	}
	return names
}

func userOrAnonymous(q *question) string { return cmp.Or(q.User, anonymous) }
func bucketOwner(q *question) string     { return q.Bucket.ACL.Owner }

// namedUser is the inverse of userOrAnonymous.
func namedUser(text string) string {
	if text == anonymous {
		return ""
	}
	return text
}

// principalARNs returns each ARN by which a Principal can name the caller.
func principalARNs(q *question) []value {
	if q.User == "" {
		return nil
	}
	return []value{{userARN(q.User), iamPrefix + q.User + ":root", iamPrefix + q.User + ":user/" + q.User}}
}

func principalType(q *question) string {
	if q.User == "" {
		return "Anonymous"
	}
	return "Account"
}

func signatureAge(q *question) string {
	if q.User == "" {
		return ""
	}
	return strconv.FormatInt(q.Age.Milliseconds(), 10)
}

func sourceIP(q *question) string {
	if !q.Client.Addr.IsValid() {
		return ""
	}
	return q.Client.Addr.String()
}
