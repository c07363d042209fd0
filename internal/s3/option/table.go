package option

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
)

// Group is a set of options that an operation takes or does not take together.
type Group uint64

// The groups. Every operation takes the first two.
const (
	Incidental Group = 1 << iota // how the request was sent, not what it asks for
	Common

	Version
	Upload
	Part

	Prefix
	KeyPage // delimiter and encoding-type
	MaxKeys
	Marker
	PageV2
	Token
	KeyMarker
	VersionMarker
	UploadPage
	PartPage
	BucketPage
	ConfigurationID

	IfMatch
	IfNoneMatch
	IfDates
	IfExactly // size and time, for a deletion
	IfInitiated

	Bytes // Range, checksum mode and the overrides of headers
	Attributes

	Metadata // headers, tags, lock and storage class of a new version
	Grants
	Body // the checksums of the body
	Algorithm
	Append
	TotalSize
	Bypass

	Source
	SourceRange
	Directives

	NewBucket
	Lifecycle
)

// trait says how an option differs from the usual one, which may stand once in a header, a
// query or a form, is not empty, and is refused by an operation that does not take it.
type trait uint16

const (
	parameter  trait = 1 << iota // only in a query, under exactly this name
	headerOnly                   // in a query or a form, the name means something else
	mayBeEmpty
	joined // repeats are one list
	// ambient is for what HTTP clients send for reasons of their own. It is ignored by an
	// operation that does not take it.
	ambient
	// harmless is for what a GET or HEAD may ignore, because its answer is right either way.
	harmless
	// paging is harmless, except in a listing.
	paging
	// yields says that the header overrules the query, since browsers add it to presigned URLs.
	yields
)

// spec describes one option.
type spec struct {
	name   string // in lower case, unless it is a parameter
	group  Group
	traits trait
	parse  func(p *parser, f field) error // nil if there is nothing to keep

	order int // in the table
}

const (
	described  = mayBeEmpty | ambient | yields
	pageText   = parameter | mayBeEmpty | paging
	pageOption = parameter | mayBeEmpty | harmless
)

// table lists all options, in the order in which they are parsed.
var table = slices.Concat([]spec{
	// Package auth reads these.
	{name: "x-amz-algorithm", group: Incidental},
	{name: "x-amz-credential", group: Incidental},
	{name: "x-amz-date", group: Incidental, traits: mayBeEmpty | joined | yields},
	{name: "x-amz-expires", group: Incidental},
	{name: "x-amz-signature", group: Incidental},
	{name: "x-amz-signedheaders", group: Incidental},
	{name: "x-amz-security-token", group: Incidental, traits: mayBeEmpty},
	{name: "x-amz-content-sha256", group: Incidental, traits: mayBeEmpty},
	{name: "x-amz-decoded-content-length", group: Incidental},
	{name: "authorization", group: Incidental, traits: headerOnly | mayBeEmpty},

	// These ask for nothing that could be different here.
	{name: "x-amz-api-version", group: Incidental},
	{name: "x-amz-bucket-object-lock-token", group: Incidental, traits: mayBeEmpty},
	{name: "x-amz-cf-id", group: Incidental},
	{name: "x-amz-confirm-remove-self-bucket-access", group: Incidental},
	{name: "x-amz-object-annotation-directive", group: Incidental},
	{name: "x-amz-optional-object-attributes", group: Incidental, traits: joined},
	{name: "x-amz-request-payer", group: Incidental, traits: mayBeEmpty},
	{name: "x-amz-skip-destination-validation", group: Incidental},
	{name: "x-amz-tagging-count", group: Incidental}, // s3cmd sends the headers of a HEAD back
	{name: "x-amz-te", group: Incidental},
	{name: "x-amz-user-agent", group: Incidental, traits: joined | yields},

	{name: "amz-sdk-invocation-id", group: Incidental, traits: headerOnly | mayBeEmpty, parse: text(func(o *Options) *string { return &o.Invocation })},
	{name: "referer", group: Incidental, traits: headerOnly | mayBeEmpty, parse: text(func(o *Options) *string { return &o.Referer })},
	{name: "user-agent", group: Incidental, traits: headerOnly | mayBeEmpty, parse: text(func(o *Options) *string { return &o.UserAgent })},
	{name: "x-amz-expected-bucket-owner", group: Common, parse: text(func(o *Options) *string { return &o.ExpectedOwner })},
	{name: "x-amz-mfa", group: Common, parse: unbuilt("MFA delete")},
	{name: "x-amz-rename-source", group: Common, parse: unbuilt("RenameObject")},
	{name: encryptionPrefix, group: Common, traits: mayBeEmpty, parse: unbuilt("Server-side encryption")},
	{name: "content-range", group: Common, traits: headerOnly | mayBeEmpty, parse: (*parser).contentRange},

	{name: "versionId", group: Version, traits: parameter, parse: text(func(o *Options) *string { return &o.VersionID })},
	{name: "uploadId", group: Upload, traits: parameter | mayBeEmpty, parse: text(func(o *Options) *string { return &o.UploadID })},
	{name: "partNumber", group: Part, traits: parameter, parse: (*parser).partNumber},
	{name: "id", group: ConfigurationID, traits: parameter | mayBeEmpty | ambient, parse: text(func(o *Options) *string { return &o.ConfigurationID })},

	{name: "list-type", group: PageV2, traits: parameter, parse: only("2")},
	{name: "prefix", group: Prefix, traits: pageText, parse: optionalText(func(o *Options) *Optional[string] { return &o.Page.Prefix })},
	{name: "delimiter", group: KeyPage | BucketPage, traits: pageText, parse: optionalText(func(o *Options) *Optional[string] { return &o.Page.Delimiter })},
	{name: "encoding-type", group: KeyPage, traits: pageOption, parse: (*parser).encodingType},
	{name: "fetch-owner", group: PageV2, traits: pageOption, parse: flag(func(o *Options) *bool { return &o.Page.Owners })},
	{name: "bucket-region", group: BucketPage, traits: pageOption, parse: text(func(o *Options) *string { return &o.Page.Region })},
	{name: "marker", group: Marker, traits: pageText, parse: text(after)},
	{name: "start-after", group: PageV2, traits: pageText, parse: text(after)},
	{name: "key-marker", group: KeyMarker, traits: pageText, parse: text(after)},
	{name: "version-id-marker", group: VersionMarker, traits: pageText, parse: text(afterID)},
	{name: "upload-id-marker", group: UploadPage, traits: pageText, parse: text(afterID)},
	{name: "part-number-marker", group: PartPage, traits: pageText, parse: (*parser).partMarker},
	{name: "continuation-token", group: Token, traits: pageText, parse: (*parser).continuation},
	{name: "max-keys", group: MaxKeys, traits: pageOption, parse: count(limit)},
	{name: "max-uploads", group: UploadPage, traits: pageOption, parse: count(limit)},
	{name: "max-parts", group: PartPage, traits: pageOption, parse: count(limit)},
	{name: "max-buckets", group: BucketPage, traits: pageOption, parse: count(limit)},

	{name: "if-match", group: IfMatch, parse: etags(func(o *Options) *ETags { return &o.Conditions.Match })},
	{name: "if-none-match", group: IfNoneMatch, traits: harmless, parse: etags(func(o *Options) *ETags { return &o.Conditions.NoneMatch })},
	{name: "if-modified-since", group: IfDates, traits: harmless, parse: (*parser).ifModifiedSince},
	{name: "if-unmodified-since", group: IfDates, parse: (*parser).ifUnmodifiedSince},
	{name: "x-amz-if-match-last-modified-time", group: IfExactly, parse: date(func(o *Options) *time.Time { return &o.Conditions.Modified })},
	{name: "x-amz-if-match-size", group: IfExactly, parse: count(func(o *Options) *Optional[int64] { return &o.Conditions.Size })},
	{name: "x-amz-if-match-initiated-time", group: IfInitiated, parse: date(func(o *Options) *time.Time { return &o.Conditions.Initiated })},

	{name: "range", group: Bytes, traits: headerOnly | harmless, parse: text(func(o *Options) *string { return &o.Read.Range })},
	{name: "if-range", group: Bytes, traits: headerOnly | harmless, parse: text(func(o *Options) *string { return &o.Read.IfRange })},
	{name: "x-amz-checksum-mode", group: Bytes, traits: harmless, parse: (*parser).checksumMode},
	{name: "x-amz-object-attributes", group: Attributes, traits: joined | harmless, parse: (*parser).attributes},
	{name: "x-amz-max-parts", group: Attributes, parse: count(limit)},
	{name: "x-amz-part-number-marker", group: Attributes, parse: (*parser).partMarker},

	{name: "cache-control", group: Metadata, traits: described | joined, parse: (*parser).storedHeader},
	{name: "content-disposition", group: Metadata, traits: described, parse: (*parser).storedHeader},
	{name: "content-encoding", group: Metadata, traits: described | joined, parse: (*parser).contentEncoding},
	{name: "content-language", group: Metadata, traits: described | joined, parse: (*parser).storedHeader},
	{name: "content-type", group: Metadata, traits: described, parse: (*parser).storedHeader},
	{name: "expires", group: Metadata, traits: described, parse: (*parser).storedHeader},
	{name: UserPrefix, group: Metadata, traits: mayBeEmpty | joined | harmless, parse: (*parser).userMetadata},
	{name: RedirectHeader, group: Metadata, traits: mayBeEmpty | harmless, parse: (*parser).storedHeader},
	{name: "x-amz-tagging", group: Metadata, traits: mayBeEmpty | harmless, parse: (*parser).tagging},
	{name: "x-amz-storage-class", group: Metadata, traits: harmless, parse: (*parser).storageClass},
	{name: "x-amz-object-lock-mode", group: Metadata, parse: (*parser).lockMode},
	{name: retainUntilHeader, group: Metadata, parse: (*parser).retainUntil},
	{name: "x-amz-object-lock-legal-hold", group: Metadata, parse: (*parser).legalHold},

	{name: "x-amz-acl", group: Grants, traits: mayBeEmpty | harmless, parse: text(func(o *Options) *string { return &o.ACL.Canned })},
	{name: "x-amz-grant-read", group: Grants, traits: harmless, parse: grant(meta.Read)},
	{name: "x-amz-grant-write", group: Grants, traits: harmless, parse: grant(meta.Write)},
	{name: "x-amz-grant-read-acp", group: Grants, traits: harmless, parse: grant(meta.ReadACP)},
	{name: "x-amz-grant-write-acp", group: Grants, traits: harmless, parse: grant(meta.WriteACP)},
	{name: "x-amz-grant-full-control", group: Grants, traits: harmless, parse: grant(meta.FullControl)},

	{name: "content-md5", group: Body, traits: mayBeEmpty | ambient, parse: (*parser).contentMD5},
	{name: checksumPrefix, group: Body, traits: mayBeEmpty | harmless, parse: (*parser).checksumSum},
	{name: "x-amz-trailer", group: Body, parse: (*parser).checksumTrailer},
	{name: "x-amz-sdk-checksum-algorithm", group: Body | Algorithm, traits: harmless, parse: (*parser).sdkAlgorithm},
	{name: "x-amz-checksum-algorithm", group: Algorithm, traits: harmless, parse: (*parser).algorithm},
	{name: "x-amz-checksum-type", group: Algorithm, parse: (*parser).checksumType},

	{name: "x-amz-write-offset-bytes", group: Append, parse: count(func(o *Options) *Optional[int64] { return &o.AppendAt })},
	{name: "x-amz-mp-object-size", group: TotalSize, parse: count(func(o *Options) *Optional[int64] { return &o.TotalSize })},
	{name: "x-amz-bypass-governance-retention", group: Bypass, parse: flag(func(o *Options) *bool { return &o.BypassGovernance })},

	{name: CopySource, group: Source, parse: (*parser).copySource},
	{name: "x-amz-source-expected-bucket-owner", group: Source, parse: text(func(o *Options) *string { return &o.Copy.ExpectedOwner })},
	{name: "x-amz-copy-source-if-match", group: Source, parse: etags(func(o *Options) *ETags { return &o.Copy.Conditions.Match })},
	{name: "x-amz-copy-source-if-none-match", group: Source, parse: etags(func(o *Options) *ETags { return &o.Copy.Conditions.NoneMatch })},
	{name: "x-amz-copy-source-if-modified-since", group: Source, parse: date(func(o *Options) *time.Time { return &o.Copy.Conditions.ModifiedSince })},
	{name: "x-amz-copy-source-if-unmodified-since", group: Source, parse: date(func(o *Options) *time.Time { return &o.Copy.Conditions.UnmodifiedSince })},
	{name: "x-amz-copy-source-range", group: SourceRange, parse: text(func(o *Options) *string { return &o.Copy.Range })},
	{name: "x-amz-metadata-directive", group: Directives, parse: directive(func(o *Options) *Directive { return &o.Copy.Metadata })},
	{name: "x-amz-tagging-directive", group: Directives, parse: directive(func(o *Options) *Directive { return &o.Copy.Tags })},

	{name: "x-amz-object-ownership", group: NewBucket, parse: text(func(o *Options) *string { return &o.Ownership })},
	{name: "x-amz-bucket-object-lock-enabled", group: NewBucket, parse: flag(func(o *Options) *bool { return &o.ObjectLock })},
	{name: "x-amz-bucket-namespace", group: NewBucket, parse: (*parser).namespace},
	{name: MinimumSizeHeader, group: Lifecycle, traits: mayBeEmpty, parse: (*parser).minimumSize},
}, overrides())

// The names that others need, and the prefixes that stand for families of options.
const (
	CopySource        = "x-amz-copy-source"
	RedirectHeader    = "x-amz-website-redirect-location"
	MinimumSizeHeader = "x-amz-transition-default-minimum-object-size"
	UserPrefix        = "x-amz-meta-"

	retainUntilHeader = "x-amz-object-lock-retain-until-date"
	checksumPrefix    = "x-amz-checksum-"
	encryptionPrefix  = "x-amz-server-side-encryption"
)

// StandardHeaders are the headers of HTTP that are stored with a version.
var StandardHeaders = []string{"cache-control", "content-disposition", "content-encoding", "content-language", "content-type", "expires"}

func overrides() (specs []spec) {
	for _, name := range StandardHeaders {
		specs = append(specs, spec{name: overridePrefix + name, group: Bytes, traits: parameter | mayBeEmpty | harmless, parse: (*parser).override})
	}
	return specs
}

func after(o *Options) *string          { return &o.Page.After }
func afterID(o *Options) *string        { return &o.Page.AfterID }
func limit(o *Options) *Optional[int64] { return &o.Page.Limit }

// specs finds an option by its name in lower case. A header is also there under Go's
// canonical name, so that the usual lookup converts nothing.
var specs = func() map[string]*spec {
	index := map[string]*spec{}
	for i := range table {
		s := &table[i]
		s.order, index[strings.ToLower(s.name)] = i, s
		if s.traits&parameter == 0 {
			index[http.CanonicalHeaderKey(s.name)] = s
		}
	}
	return index
}()

// find returns the option of that name in any case, or nil, and the name to report it under.
func find(name string) (*spec, string) {
	if s := specs[name]; s != nil {
		return s, s.name
	}
	name = strings.ToLower(name)
	if s := specs[name]; s != nil {
		return s, s.name
	}
	for _, family := range []string{UserPrefix, checksumPrefix, encryptionPrefix} {
		if strings.HasPrefix(name, family) {
			return specs[family], name
		}
	}
	if strings.HasPrefix(name, CopySource+"-server-side-encryption") {
		return specs[encryptionPrefix], name
	}
	return nil, name
}

// Known reports whether name is that of an option, in any case.
func Known(name string) bool {
	s, _ := find(name)
	return s != nil
}

// stems are the first words of the x-amz- options that ask for something, and of some that
// people expect to exist.
var stems = func() []string {
	words := []string{"tag", "version"}
	for _, s := range table {
		if rest, ok := strings.CutPrefix(s.name, "x-amz-"); ok && s.group != Incidental {
			word, _, _ := strings.Cut(rest, "-")
			words = append(words, word)
		}
	}
	slices.Sort(words)
	return slices.Compact(words)
}()

// resemblesOption reports whether an unknown name, in lower case, is likely to be a misspelt
// option or a newer relative of a known one. S3 ignores all unknown names, and clients count on
// that for headers of their own.
func resemblesOption(name string) bool {
	rest, ok := strings.CutPrefix(name, "x-amz-")
	return ok && slices.ContainsFunc(stems, func(stem string) bool { return strings.HasPrefix(rest, stem) })
}
