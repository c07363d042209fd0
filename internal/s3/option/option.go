// Package option reads what a request asks for from its headers, its query and its form, into
// one typed value. Both the authorization and the operation use that value and nothing else,
// so they cannot understand a request differently.
//
// Start reading at Parse. The table in table.go lists every option. An option means the same
// wherever it stands. One that is repeated, contradicts another, or does not apply to the
// operation is refused. The exceptions are marked in the table: they are options whose being
// ignored cannot change what is stored or answered. An unknown name is refused if it resembles
// an option.
//
// The package holds no state. Options are not modified after Parse.
package option

import (
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/lifecycle"
)

// Options is what a request asks for. The zero value of a field means that the request does
// not mention it.
type Options struct {
	VersionID     string
	UploadID      string
	PartNumber    int
	ExpectedOwner string

	Referer, UserAgent string
	// Invocation is the same in all attempts of one call of an SDK.
	Invocation string

	Page       Page
	Conditions Conditions
	Read       Read
	Object     Description
	ACL        ACL
	Copy       Copy

	Checksum   checksum.Claim
	ContentMD5 []byte

	AppendAt         Optional[int64]
	TotalSize        Optional[int64] // of the object that completing an upload should make
	BypassGovernance bool

	// Of a bucket.
	Ownership       string
	ObjectLock      bool
	ConfigurationID string
	MinimumSize     lifecycle.MinimumSize

	given []field
}

// Optional is a value for which zero differs from absent.
type Optional[T any] struct {
	Value T
	Given bool
}

func some[T any](value T) Optional[T] { return Optional[T]{value, true} }

// Page selects a page of a listing.
type Page struct {
	Prefix, Delimiter Optional[string]
	// After and AfterID are the markers: a key, and an id of one of its versions or uploads.
	After, AfterID string
	AfterPart      int
	// Token is the continuation token, and Resume the name that it stands for.
	Token  Optional[string]
	Resume string
	Limit  Optional[int64]

	URLKeys bool // encoding-type=url
	Owners  bool // fetch-owner
	Region  string
}

// Size returns how many entries the page may hold, if no page holds more than most.
func (p *Page) Size(most int) int {
	if !p.Limit.Given {
		return most
	}
	return int(min(p.Limit.Value, int64(most)))
}

// Conditions are what a version or an upload has to be like.
type Conditions struct {
	Match, NoneMatch               ETags
	ModifiedSince, UnmodifiedSince time.Time

	Modified  time.Time // exactly, to the second
	Size      Optional[int64]
	Initiated time.Time
}

// Read says which bytes and facts of a version to send.
type Read struct {
	Range, IfRange string
	Checksum       bool
	// Overrides replace stored headers in this one answer.
	Overrides  []meta.Field
	Attributes []string
}

// Description is what a new version is stored with, apart from its ACL.
type Description struct {
	// Headers are sorted by their names, which are in lower case.
	Headers      []meta.Field
	Tags         []meta.Field
	Retention    meta.Retention
	LegalHold    meta.LegalHold
	StorageClass string
}

// ACL is the ACL that a request's options ask for. It has Canned or Grants, or neither.
type ACL struct {
	Canned string
	Grants []Grant
}

// Given reports whether the request asks for an ACL.
func (a ACL) Given() bool { return a.Canned != "" || a.Grants != nil }

// Grant gives a permission to a grantee that has not been looked up yet.
type Grant struct {
	Permission meta.Permission
	Grantee
}

// Grantee has exactly one of its fields, if it is valid.
type Grantee struct{ ID, Email, URI string }

// Copy is the source of a copy, and what to take from it.
type Copy struct {
	Bucket, Key, VersionID string
	ExpectedOwner          string
	Conditions             Conditions
	Range                  string
	Metadata, Tags         Directive
}

// Directive says whether a copy gets something from its source, which is the default, or from
// the request.
type Directive string

// The directives.
const (
	FromSource  Directive = "COPY"
	FromRequest Directive = "REPLACE"
)

// Terms calls add with the name and the text of each option that says what to do, rather than
// how this attempt was sent. The order is fixed.
func (o *Options) Terms(add func(name, text string)) {
	for _, f := range o.given {
		if f.spec.group != Incidental {
			add(f.name, f.text)
		}
	}
}
