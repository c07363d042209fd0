// Package operation is the table of S3's operations. For each, it says how a request selects
// it, which options it takes, which actions it needs on which resource, and which condition
// keys it supplies.
//
// Routing, the parsing of options, and both the evaluation and the validation of policies
// (package access) all come from this table, which is in table.go. The package holds no state.
package operation

import (
	"net/http"
	"strings"

	"example.com/varve/internal/s3/option"
)

// Operation is one of S3's operations.
type Operation struct {
	Name string
	Route
	Traits Traits
	Takes  option.Group
	Needs  []Need
}

// Route is what selects an operation.
type Route struct {
	Method      string
	Scope       Scope
	Subresource string
	Copies      bool // the request has x-amz-copy-source
}

// Scope is what a request addresses, or what an action is taken on.
type Scope uint8

// The scopes.
const (
	Service Scope = iota
	Bucket
	Object
)

// Traits say how an operation differs from the usual.
type Traits uint8

// The traits.
const (
	Bucketless Traits = 1 << iota // it is for any user, and its bucket need not exist
	Fresh                         // it must not see cached settings
	Unsigned                      // it has no request signature
	Form                          // its signature, key and options are in a form
	Batch                         // its keys are in its body
	Stages                        // it writes, but makes no version yet
)

// Need is one permission that an operation may need.
type Need struct {
	For    Purpose
	Action Action
	On     Scope
	// Keys are the condition keys that the request supplies, beside the global ones. All others
	// are absent, whatever the request holds.
	Keys Keys
	// Settled are the keys that were judged when the upload began. Conditions on them do not
	// count against the one who began it, or a policy that demands an ACL would refuse every part.
	Settled Keys
}

// Purpose says when an operation needs an action.
type Purpose uint8

// The purposes.
const (
	Always Purpose = iota

	// A new version comes with these.
	SetTags
	SetGrants // to others than its owner and the bucket's
	SetRetention
	SetHold

	Bypass // a governance retention is in the way
	// Compare is for an outcome that depends on what the version is like, such as that of
	// If-Match or of an append.
	Compare
	// LearnAbsence is for being told that a key is missing. It counts as a listing with that
	// key as its prefix.
	LearnAbsence

	// An answer shows these only with permission.
	SeeTags
	SeeRetention
	SeeHold

	ReadSource
	ReadSourceTags
)

// Keys is a set of families of condition keys.
type Keys uint16

// The families.
const (
	ListingKeys  Keys = 1 << iota // s3:prefix, s3:delimiter, s3:max-keys
	VersionKey                    // s3:versionid
	ExistingTags                  // s3:ExistingObjectTag/*
	RequestTags                   // s3:RequestObjectTag/*, s3:RequestObjectTagKeys
	ACLKeys                       // s3:x-amz-acl, s3:x-amz-grant-*
	StorageKeys                   // storage class, redirect, encryption
	RetentionKeys
	HoldKey
	IfMatchKey
	IfNoneMatchKey
	CreationKey // s3:ObjectCreationOperation
	SourceKey   // s3:x-amz-copy-source
	DirectiveKey
	OwnershipKey

	AllKeys = OwnershipKey<<1 - 1
)

// Rules returns how the operation's options are parsed.
func (op *Operation) Rules() option.Rules {
	reads := op.Method == http.MethodGet || op.Method == http.MethodHead
	return option.Rules{Operation: op.Name, Takes: op.Takes, Reads: reads}
}

// Is reports whether the operation has one of these traits.
func (op *Operation) Is(traits Traits) bool { return op.Traits&traits != 0 }

// route parses "METHOD /bucket/key?subresource copy".
func route(line string) (r Route) {
	line, r.Copies = strings.CutSuffix(line, " copy")
	line, r.Subresource, _ = strings.Cut(line, "?")
	method, path, _ := strings.Cut(line, " ")
	r.Method, r.Scope = method, map[string]Scope{"/": Service, "/bucket": Bucket, "/bucket/key": Object}[path]
	return r
}

// Reach is where an action is asked for, over all operations.
type Reach struct {
	On   Scope
	Keys Keys // that some request supplies with it
}

var routes, reaches = index()

func index() (map[Route]*Operation, map[Action]Reach) {
	routes, reaches := map[Route]*Operation{}, map[Action]Reach{}
	reach := func(a Action, on Scope, keys Keys) { reaches[a] = Reach{on, reaches[a].Keys | keys} }
	for i := range All {
		op := &All[i]
		routes[op.Route] = op
		for _, need := range op.Needs {
			reach(need.Action, need.On, need.Keys&^VersionKey)
			if need.Keys&VersionKey != 0 {
				reach(need.Action.OnVersion(), need.On, need.Keys)
			}
		}
	}
	return routes, reaches
}

// Find returns the operation that a route selects, or nil.
func Find(r Route) *Operation { return routes[r] }

// Reaches returns every action that some operation needs. The map must not be modified.
func Reaches() map[Action]Reach { return reaches }
