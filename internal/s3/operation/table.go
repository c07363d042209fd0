package operation

import (
	"net/http"
	"slices"

	"example.com/varve/internal/s3/option"
)

// All lists every operation. It must not be modified.
var All = []Operation{
	{"ListBuckets", route("GET /"), Bucketless, option.Prefix | option.Token | option.BucketPage, nil},
	{"CreateBucket", route("PUT /bucket"), Bucketless, option.NewBucket | option.Grants | option.Body, nil},
	{"HeadBucket", route("HEAD /bucket"), Fresh, 0, onBucket(ListBucket, 0)},
	{"DeleteBucket", route("DELETE /bucket"), Fresh, 0, onBucket(DeleteBucket, 0)},
	{"Preflight", route("OPTIONS /bucket"), Unsigned, 0, nil},
	{"Preflight", route("OPTIONS /bucket/key"), Unsigned, 0, nil},

	// Listings.
	{"ListObjects", route("GET /bucket"), 0, keyPage | option.MaxKeys | option.Marker, onBucket(ListBucket, ListingKeys)},
	{"ListObjectsV2", route("GET /bucket?list-type"), 0, keyPage | option.MaxKeys | option.PageV2 | option.Token, onBucket(ListBucket, ListingKeys)},
	{
		"ListObjectVersions", route("GET /bucket?versions"), 0, keyPage | option.MaxKeys | option.KeyMarker | option.VersionMarker,
		onBucket(ListBucketVersions, ListingKeys),
	},
	{
		"ListMultipartUploads", route("GET /bucket?uploads"), 0, keyPage | option.KeyMarker | option.UploadPage,
		onBucket(ListBucketMultipartUploads, ListingKeys),
	},

	// Objects.
	{"GetObject", route("GET /bucket/key"), 0, conditionalRead | option.Part | option.Bytes, slices.Concat(onVersion(GetObject, 0), disclosures)},
	{"HeadObject", route("HEAD /bucket/key"), 0, conditionalRead | option.Part | option.Bytes, slices.Concat(onVersion(GetObject, 0), disclosures)},
	{
		"GetObjectAttributes", route("GET /bucket/key?attributes"), 0, conditionalRead | option.Attributes,
		slices.Concat(onVersion(GetObject, 0), onObject(Always, GetObjectAttributes, versionKeys)),
	},
	{
		"PutObject", route("PUT /bucket/key"), 0, newVersion | conditionalWrite | option.Body | option.Append,
		slices.Concat(write(conditionKeys), comparison),
	},
	{"PostObject", route("POST /bucket"), Form, newVersion | conditionalWrite | option.Body, slices.Concat(write(conditionKeys), comparison)},
	{
		"CopyObject", route("PUT /bucket/key copy"), 0, newVersion | conditionalWrite | option.Source | option.Directives,
		slices.Concat(write(conditionKeys|SourceKey|DirectiveKey), comparison, source, onObject(ReadSourceTags, GetObjectTagging, versionKeys)),
	},
	{"DeleteObject", route("DELETE /bucket/key"), 0, option.Version | option.IfMatch | option.IfExactly | option.Bypass, deletion},
	{"DeleteObjects", route("POST /bucket?delete"), Batch, option.Body | option.Bypass, deletion},

	// What can be changed in a version.
	{"GetObjectAcl", route("GET /bucket/key?acl"), 0, option.Version, onVersion(GetObjectACL, 0)},
	{"PutObjectAcl", route("PUT /bucket/key?acl"), 0, option.Version | option.Grants | option.Body, onVersion(PutObjectACL, ACLKeys)},
	{"GetObjectTagging", route("GET /bucket/key?tagging"), 0, option.Version, onVersion(GetObjectTagging, 0)},
	{"PutObjectTagging", route("PUT /bucket/key?tagging"), 0, option.Version | option.Body, onVersion(PutObjectTagging, RequestTags)},
	{"DeleteObjectTagging", route("DELETE /bucket/key?tagging"), 0, option.Version, onVersion(DeleteObjectTagging, 0)},
	{"GetObjectRetention", route("GET /bucket/key?retention"), Fresh, option.Version, onVersion(GetObjectRetention, 0)},
	{
		"PutObjectRetention", route("PUT /bucket/key?retention"), Fresh, option.Version | option.Body | option.Bypass,
		slices.Concat(onVersion(PutObjectRetention, RetentionKeys), onObject(Bypass, BypassGovernanceRetention, versionKeys|RetentionKeys)),
	},
	{"GetObjectLegalHold", route("GET /bucket/key?legal-hold"), Fresh, option.Version, onVersion(GetObjectLegalHold, 0)},
	{"PutObjectLegalHold", route("PUT /bucket/key?legal-hold"), Fresh, option.Version | option.Body, onVersion(PutObjectLegalHold, HoldKey)},

	// Multipart uploads. Clients repeat an upload's options on its later requests. Those take
	// the description only to check that it is the upload's. A part ignores conditions, since
	// the completion decides them. Clients that split a copy into parts leave its directives on
	// every request, where they mean nothing: an upload has no source.
	{"CreateMultipartUpload", route("POST /bucket/key?uploads"), Stages, newVersion | option.Directives, write(0)},
	{"UploadPart", route("PUT /bucket/key?uploadId"), Stages, inUpload | option.Part | option.Body, continuation(0)},
	{
		"UploadPartCopy", route("PUT /bucket/key?uploadId copy"), Stages, inUpload | option.Part | option.Source | option.SourceRange,
		slices.Concat(continuation(SourceKey), source, absence),
	},
	{
		"CompleteMultipartUpload", route("POST /bucket/key?uploadId"), 0, inUpload | option.Body | option.TotalSize,
		slices.Concat(continuation(conditionKeys), comparison),
	},
	{"ListParts", route("GET /bucket/key?uploadId"), 0, option.Upload | option.PartPage, onObject(Always, ListMultipartUploadParts, ExistingTags)},
	{
		"AbortMultipartUpload", route("DELETE /bucket/key?uploadId"), 0, option.Upload | option.IfInitiated | option.Algorithm | option.Directives,
		onObject(Always, AbortMultipartUpload, ExistingTags),
	},

	// A bucket's settings.
	{"GetBucketLocation", route("GET /bucket?location"), 0, 0, onBucket(GetBucketLocation, 0)},
	setting("GetBucketVersioning", "GET /bucket?versioning", GetBucketVersioning),
	setting("PutBucketVersioning", "PUT /bucket?versioning", PutBucketVersioning),
	setting("GetBucketAcl", "GET /bucket?acl", GetBucketACL),
	{"PutBucketAcl", route("PUT /bucket?acl"), Fresh, option.Grants | option.Body, onBucket(PutBucketACL, ACLKeys)},
	setting("GetObjectLockConfiguration", "GET /bucket?object-lock", GetBucketObjectLockConfiguration),
	setting("PutObjectLockConfiguration", "PUT /bucket?object-lock", PutBucketObjectLockConfiguration),
	setting("GetBucketPolicy", "GET /bucket?policy", GetBucketPolicy),
	setting("PutBucketPolicy", "PUT /bucket?policy", PutBucketPolicy),
	setting("DeleteBucketPolicy", "DELETE /bucket?policy", DeleteBucketPolicy),
	setting("GetBucketPolicyStatus", "GET /bucket?policyStatus", GetBucketPolicyStatus),
	setting("GetBucketCors", "GET /bucket?cors", GetBucketCORS),
	setting("PutBucketCors", "PUT /bucket?cors", PutBucketCORS),
	setting("DeleteBucketCors", "DELETE /bucket?cors", PutBucketCORS),
	setting("GetBucketLifecycleConfiguration", "GET /bucket?lifecycle", GetLifecycleConfiguration),
	{"PutBucketLifecycleConfiguration", route("PUT /bucket?lifecycle"), Fresh, option.Lifecycle | option.Body, onBucket(PutLifecycleConfiguration, 0)},
	setting("DeleteBucketLifecycle", "DELETE /bucket?lifecycle", PutLifecycleConfiguration),
	setting("GetBucketTagging", "GET /bucket?tagging", GetBucketTagging),
	setting("PutBucketTagging", "PUT /bucket?tagging", PutBucketTagging),
	setting("DeleteBucketTagging", "DELETE /bucket?tagging", PutBucketTagging),
	setting("GetBucketOwnershipControls", "GET /bucket?ownershipControls", GetBucketOwnershipControls),
	{"PutBucketOwnershipControls", route("PUT /bucket?ownershipControls"), Fresh, option.Body, onBucket(PutBucketOwnershipControls, OwnershipKey)},
	setting("DeleteBucketOwnershipControls", "DELETE /bucket?ownershipControls", PutBucketOwnershipControls),
	setting("GetPublicAccessBlock", "GET /bucket?publicAccessBlock", GetBucketPublicAccessBlock),
	setting("PutPublicAccessBlock", "PUT /bucket?publicAccessBlock", PutBucketPublicAccessBlock),
	setting("DeletePublicAccessBlock", "DELETE /bucket?publicAccessBlock", PutBucketPublicAccessBlock),

	// The settings that no bucket has here. Tools read them all, and reset some.
	setting("GetBucketAbac", "GET /bucket?abac", GetBucketAbac),
	setting("GetBucketAccelerateConfiguration", "GET /bucket?accelerate", GetAccelerateConfiguration),
	setting("GetBucketEncryption", "GET /bucket?encryption", GetEncryptionConfiguration),
	setting("DeleteBucketEncryption", "DELETE /bucket?encryption", PutEncryptionConfiguration),
	setting("GetBucketLogging", "GET /bucket?logging", GetBucketLogging),
	setting("PutBucketLogging", "PUT /bucket?logging", PutBucketLogging),
	setting("GetBucketNotificationConfiguration", "GET /bucket?notification", GetBucketNotification),
	setting("PutBucketNotificationConfiguration", "PUT /bucket?notification", PutBucketNotification),
	setting("GetBucketReplication", "GET /bucket?replication", GetReplicationConfiguration),
	setting("DeleteBucketReplication", "DELETE /bucket?replication", PutReplicationConfiguration),
	setting("GetBucketRequestPayment", "GET /bucket?requestPayment", GetBucketRequestPayment),
	setting("PutBucketRequestPayment", "PUT /bucket?requestPayment", PutBucketRequestPayment),
	setting("GetBucketWebsite", "GET /bucket?website", GetBucketWebsite),
	setting("DeleteBucketWebsite", "DELETE /bucket?website", DeleteBucketWebsite),
	configurations("ListBucketAnalyticsConfigurations", "GET /bucket?analytics", GetAnalyticsConfiguration),
	configurations("ListBucketIntelligentTieringConfigurations", "GET /bucket?intelligent-tiering", GetIntelligentTieringConfiguration),
	configurations("ListBucketInventoryConfigurations", "GET /bucket?inventory", GetInventoryConfiguration),
	configurations("ListBucketMetricsConfigurations", "GET /bucket?metrics", GetMetricsConfiguration),
}

// The options that several operations take.
const (
	keyPage          = option.Prefix | option.KeyPage
	conditionalWrite = option.IfMatch | option.IfNoneMatch
	conditionalRead  = option.Version | conditionalWrite | option.IfDates
	newVersion       = option.Metadata | option.Grants | option.Algorithm
	inUpload         = option.Upload | newVersion | conditionalWrite | option.Directives
)

// The keys that several operations supply.
const (
	versionKeys   = VersionKey | ExistingTags
	conditionKeys = IfMatchKey | IfNoneMatchKey
	// keptKeys describe what an upload keeps from its first request, and startKeys the rest of that.
	keptKeys  = RequestTags | RetentionKeys | HoldKey
	startKeys = ACLKeys | StorageKeys
)

// The needs that several operations have.
var (
	absence     = []Need{{For: LearnAbsence, Action: ListBucket, On: Bucket, Keys: ListingKeys}}
	comparison  = slices.Concat(onObject(Compare, GetObject, ExistingTags), absence)
	source      = onObject(ReadSource, GetObject, versionKeys)
	disclosures = slices.Concat(
		onObject(SeeTags, GetObjectTagging, versionKeys),
		onObject(SeeRetention, GetObjectRetention, versionKeys),
		onObject(SeeHold, GetObjectLegalHold, versionKeys))
	deletion = slices.Concat(
		onVersion(DeleteObject, IfMatchKey),
		onObject(Compare, GetObject, versionKeys),
		onObject(Bypass, BypassGovernanceRetention, versionKeys))
)

func onBucket(action Action, keys Keys) []Need {
	return []Need{{Action: action, On: Bucket, Keys: keys}}
}

func onObject(purpose Purpose, action Action, keys Keys) []Need {
	return []Need{{For: purpose, Action: action, On: Object, Keys: keys}}
}

// onVersion is for an operation on a version that has to exist.
func onVersion(action Action, keys Keys) []Need {
	return slices.Concat(onObject(Always, action, versionKeys|keys), absence)
}

// write is for a request that describes a new version.
func write(keys Keys) []Need {
	keys |= keptKeys | startKeys | CreationKey
	return slices.Concat(
		onObject(Always, PutObject, keys),
		onObject(SetTags, PutObjectTagging, keys),
		onObject(SetGrants, PutObjectACL, keys),
		onObject(SetRetention, PutObjectRetention, keys),
		onObject(SetHold, PutObjectLegalHold, keys))
}

// continuation is for the writes that follow the start of an upload.
func continuation(keys Keys) []Need {
	return []Need{{Action: PutObject, On: Object, Keys: keys | keptKeys | CreationKey, Settled: startKeys}}
}

func setting(name, line string, action Action) Operation {
	op := Operation{Name: name, Route: route(line), Traits: Fresh, Needs: onBucket(action, 0)}
	if op.Method == http.MethodPut {
		op.Takes = option.Body
	}
	return op
}

// configurations is for a list of settings, which also gives one of them by its id.
func configurations(name, line string, action Action) Operation {
	return Operation{name, route(line), Fresh, option.ConfigurationID | option.Token, onBucket(action, 0)}
}
