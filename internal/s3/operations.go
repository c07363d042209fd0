package s3

import (
	"strings"

	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
)

// scope is what a request's path and host address.
type scope uint8

const (
	onService scope = iota
	onBucket
	onObject
)

// address is what selects an operation.
type address struct {
	scope       scope
	method      string
	subresource string
	copies      bool // it has x-amz-copy-source
}

// traits say how an operation differs from the usual.
type traits uint8

const (
	bucketless  traits = 1 << iota // its bucket need not exist
	fresh                          // it must not see cached settings
	unsigned                       // it has no request signature, or verifies that itself
	versioned                      // it takes versionId
	parted                         // it takes partNumber
	conditional                    // it is a change that takes If-Match
)

type operation struct {
	name string // S3's
	run  func(*request) error
	// action is the permission that is checked before run is called. It is empty if the
	// decision needs more than the bucket and the key, such as the version's ACL. Then run
	// must authorize the request itself.
	action access.Action
	traits traits
}

// unknownOperation stands in for the operation of a request that matches no entry.
var unknownOperation = operation{name: "Unknown"}

// These tables list every S3 operation, and a new one is added here. A key is the method,
// then "?subresource" if there is one, then " copy" if the request has x-amz-copy-source.
var (
	serviceOperations = map[string]*operation{
		"GET": {"ListBuckets", (*request).listBuckets, "", bucketless},
	}

	bucketOperations = map[string]*operation{
		"PUT":     {"CreateBucket", (*request).createBucket, "", bucketless},
		"HEAD":    {"HeadBucket", (*request).headBucket, access.ListBucket, fresh},
		"DELETE":  {"DeleteBucket", (*request).deleteBucket, access.DeleteBucket, fresh},
		"POST":    {"PostObject", (*request).postObject, "", unsigned | conditional},
		"OPTIONS": {"Preflight", (*request).preflight, "", unsigned},

		"GET":           {"ListObjects", (*request).listObjects, access.ListBucket, 0},
		"GET?list-type": {"ListObjectsV2", (*request).listObjectsV2, access.ListBucket, 0},
		"GET?versions":  {"ListObjectVersions", (*request).listVersions, access.ListBucketVersions, 0},
		"GET?uploads":   {"ListMultipartUploads", (*request).listUploads, access.ListBucketMultipartUploads, 0},
		"POST?delete":   {"DeleteObjects", (*request).deleteObjects, "", 0},

		"GET?location":    {"GetBucketLocation", (*request).getLocation, access.GetBucketLocation, 0},
		"GET?versioning":  {"GetBucketVersioning", (*request).getVersioning, access.GetBucketVersioning, fresh},
		"PUT?versioning":  {"PutBucketVersioning", (*request).putVersioning, access.PutBucketVersioning, fresh},
		"GET?acl":         {"GetBucketAcl", (*request).getBucketACL, access.GetBucketACL, fresh},
		"PUT?acl":         {"PutBucketAcl", (*request).putBucketACL, access.PutBucketACL, fresh},
		"GET?object-lock": {"GetObjectLockConfiguration", (*request).getLock, access.GetBucketObjectLockConfiguration, fresh},
		"PUT?object-lock": {"PutObjectLockConfiguration", (*request).putLock, access.PutBucketObjectLockConfiguration, fresh},

		"GET?policy":       {"GetBucketPolicy", (*request).getPolicy, access.GetBucketPolicy, fresh},
		"PUT?policy":       {"PutBucketPolicy", (*request).putPolicy, access.PutBucketPolicy, fresh},
		"DELETE?policy":    {"DeleteBucketPolicy", unset(policyOf), access.DeleteBucketPolicy, fresh},
		"GET?policyStatus": {"GetBucketPolicyStatus", (*request).getPolicyStatus, access.GetBucketPolicyStatus, fresh},

		"GET?cors":    {"GetBucketCors", show(corsOf, s3err.NoSuchCORSConfiguration), access.GetBucketCORS, fresh},
		"PUT?cors":    {"PutBucketCors", (*request).putCORS, access.PutBucketCORS, fresh},
		"DELETE?cors": {"DeleteBucketCors", unset(corsOf), access.PutBucketCORS, fresh},

		"GET?lifecycle": {
			"GetBucketLifecycleConfiguration", show(lifecycleOf, s3err.NoSuchLifecycleConfiguration), access.GetLifecycleConfiguration, fresh,
		},
		"PUT?lifecycle":    {"PutBucketLifecycleConfiguration", (*request).putLifecycle, access.PutLifecycleConfiguration, fresh},
		"DELETE?lifecycle": {"DeleteBucketLifecycle", unset(lifecycleOf), access.PutLifecycleConfiguration, fresh},

		"GET?tagging":    {"GetBucketTagging", (*request).getBucketTags, access.GetBucketTagging, fresh},
		"PUT?tagging":    {"PutBucketTagging", (*request).putBucketTags, access.PutBucketTagging, fresh},
		"DELETE?tagging": {"DeleteBucketTagging", unset(tagsOf), access.PutBucketTagging, fresh},

		"GET?ownershipControls":    {"GetBucketOwnershipControls", (*request).getOwnership, access.GetBucketOwnershipControls, fresh},
		"PUT?ownershipControls":    {"PutBucketOwnershipControls", (*request).putOwnership, access.PutBucketOwnershipControls, fresh},
		"DELETE?ownershipControls": {"DeleteBucketOwnershipControls", unset(ownershipOf), access.PutBucketOwnershipControls, fresh},

		"GET?publicAccessBlock":    {"GetPublicAccessBlock", (*request).getPublicAccess, access.GetBucketPublicAccessBlock, fresh},
		"PUT?publicAccessBlock":    {"PutPublicAccessBlock", (*request).putPublicAccess, access.PutBucketPublicAccessBlock, fresh},
		"DELETE?publicAccessBlock": {"DeletePublicAccessBlock", unset(publicAccessOf), access.PutBucketPublicAccessBlock, fresh},
	}

	objectOperations = map[string]*operation{
		"GET":            {"GetObject", (*request).getObject, "", versioned | parted},
		"HEAD":           {"HeadObject", (*request).getObject, "", versioned | parted},
		"PUT":            {"PutObject", (*request).putObject, "", conditional},
		"PUT copy":       {"CopyObject", (*request).copyObject, "", conditional},
		"DELETE":         {"DeleteObject", (*request).deleteObject, "", versioned | conditional},
		"OPTIONS":        {"Preflight", (*request).preflight, "", unsigned},
		"GET?attributes": {"GetObjectAttributes", (*request).getAttributes, "", versioned},

		"GET?acl":        {"GetObjectAcl", (*request).getObjectACL, "", versioned},
		"PUT?acl":        {"PutObjectAcl", (*request).putObjectACL, "", versioned},
		"GET?tagging":    {"GetObjectTagging", (*request).getObjectTags, "", versioned},
		"PUT?tagging":    {"PutObjectTagging", (*request).putObjectTags, "", versioned},
		"DELETE?tagging": {"DeleteObjectTagging", (*request).deleteObjectTags, "", versioned},
		"GET?retention":  {"GetObjectRetention", (*request).getRetention, "", versioned | fresh},
		"PUT?retention":  {"PutObjectRetention", (*request).putRetention, "", versioned | fresh},
		"GET?legal-hold": {"GetObjectLegalHold", (*request).getLegalHold, "", versioned | fresh},
		"PUT?legal-hold": {"PutObjectLegalHold", (*request).putLegalHold, "", versioned | fresh},

		"POST?uploads":      {"CreateMultipartUpload", (*request).createUpload, "", 0},
		"PUT?uploadId":      {"UploadPart", (*request).uploadPart, "", parted},
		"PUT?uploadId copy": {"UploadPartCopy", (*request).copyPart, "", parted},
		"GET?uploadId":      {"ListParts", (*request).listParts, "", 0},
		"POST?uploadId":     {"CompleteMultipartUpload", (*request).completeUpload, "", conditional},
		"DELETE?uploadId":   {"AbortMultipartUpload", (*request).abortUpload, "", 0},
	}
)

// operations is the three tables in one, and subresources the names in them.
var operations, subresources = indexOperations()

func indexOperations() (map[address]*operation, map[string]bool) {
	index, names := map[address]*operation{}, map[string]bool{}
	for scope, table := range map[scope]map[string]*operation{
		onService: serviceOperations, onBucket: bucketOperations, onObject: objectOperations,
	} {
		for line, op := range table {
			at := address{scope: scope}
			line, at.copies = strings.CutSuffix(line, " copy")
			at.method, at.subresource, _ = strings.Cut(line, "?")
			index[at], names[at.subresource] = op, at.subresource != ""
		}
	}
	return index, names
}

// parameters are the names in a query that do not select an operation.
var parameters = []string{
	"bucket-region", "continuation-token", "delimiter", "encoding-type", "fetch-owner", "key-marker", "marker",
	"max-buckets", "max-keys", "max-parts", "max-uploads", "part-number-marker", "partNumber", "prefix", "start-after",
	"upload-id-marker", "version-id-marker", "versionId", "AWSAccessKeyId", "Expires", "Signature",
}
