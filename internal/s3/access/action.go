package access

import (
	"strings"

	"example.com/varve/internal/format/meta"
)

// Action is something that a policy can allow or deny, named without "s3:".
type Action string

// Actions on a bucket.
const (
	ListBucket                       Action = "ListBucket"
	ListBucketVersions               Action = "ListBucketVersions"
	ListBucketMultipartUploads       Action = "ListBucketMultipartUploads"
	GetBucketACL                     Action = "GetBucketAcl"
	PutBucketACL                     Action = "PutBucketAcl"
	GetBucketPolicy                  Action = "GetBucketPolicy"
	PutBucketPolicy                  Action = "PutBucketPolicy"
	DeleteBucketPolicy               Action = "DeleteBucketPolicy"
	DeleteBucket                     Action = "DeleteBucket"
	GetBucketLocation                Action = "GetBucketLocation"
	GetBucketPolicyStatus            Action = "GetBucketPolicyStatus"
	GetBucketCORS                    Action = "GetBucketCORS"
	PutBucketCORS                    Action = "PutBucketCORS"
	GetBucketVersioning              Action = "GetBucketVersioning"
	PutBucketVersioning              Action = "PutBucketVersioning"
	GetBucketTagging                 Action = "GetBucketTagging"
	PutBucketTagging                 Action = "PutBucketTagging"
	GetLifecycleConfiguration        Action = "GetLifecycleConfiguration"
	PutLifecycleConfiguration        Action = "PutLifecycleConfiguration"
	GetBucketPublicAccessBlock       Action = "GetBucketPublicAccessBlock"
	PutBucketPublicAccessBlock       Action = "PutBucketPublicAccessBlock"
	GetBucketOwnershipControls       Action = "GetBucketOwnershipControls"
	PutBucketOwnershipControls       Action = "PutBucketOwnershipControls"
	GetBucketObjectLockConfiguration Action = "GetBucketObjectLockConfiguration"
	PutBucketObjectLockConfiguration Action = "PutBucketObjectLockConfiguration"
)

// Actions on an object.
const (
	PutObject                  Action = "PutObject"
	DeleteObject               Action = "DeleteObject"
	GetObject                  Action = "GetObject"
	GetObjectVersion           Action = "GetObjectVersion"
	GetObjectAttributes        Action = "GetObjectAttributes"
	GetObjectVersionAttributes Action = "GetObjectVersionAttributes"
	GetObjectACL               Action = "GetObjectAcl"
	GetObjectVersionACL        Action = "GetObjectVersionAcl"
	PutObjectACL               Action = "PutObjectAcl"
	PutObjectVersionACL        Action = "PutObjectVersionAcl"
	GetObjectTagging           Action = "GetObjectTagging"
	GetObjectVersionTagging    Action = "GetObjectVersionTagging"
	PutObjectTagging           Action = "PutObjectTagging"
	PutObjectVersionTagging    Action = "PutObjectVersionTagging"
	DeleteObjectTagging        Action = "DeleteObjectTagging"
	DeleteObjectVersionTagging Action = "DeleteObjectVersionTagging"
	AbortMultipartUpload       Action = "AbortMultipartUpload"
	ListMultipartUploadParts   Action = "ListMultipartUploadParts"
	DeleteObjectVersion        Action = "DeleteObjectVersion"
	GetObjectRetention         Action = "GetObjectRetention"
	PutObjectRetention         Action = "PutObjectRetention"
	GetObjectLegalHold         Action = "GetObjectLegalHold"
	PutObjectLegalHold         Action = "PutObjectLegalHold"
	BypassGovernanceRetention  Action = "BypassGovernanceRetention"
)

// class says who may take an action if no policy allows or denies it.
type class struct {
	onObject bool // the resource is a key, not the bucket
	// bucket and object are the permissions, in the bucket's or the object's ACL, that allow
	// the action. If object is set and another user owns the object, the bucket's owner can
	// neither take the action nor allow it by a policy.
	bucket, object meta.Permission
	objectOwner    bool // the object's owner may
	initiator      bool // whoever began the upload may
	// reserved means that only the bucket's owner may take the action, whatever the policy
	// says. So a policy can neither lock the owner out nor be replaced by its grantees.
	reserved bool
}

var (
	bucketRead     = class{bucket: meta.Read}
	bucketReadACP  = class{bucket: meta.ReadACP}
	bucketWriteACP = class{bucket: meta.WriteACP}
	bucketPolicy   = class{reserved: true}
	bucketSetting  = class{}
	objectWrite    = class{onObject: true, bucket: meta.Write}
	objectRead     = class{onObject: true, object: meta.Read, objectOwner: true}
	objectReadACP  = class{onObject: true, object: meta.ReadACP, objectOwner: true}
	objectWriteACP = class{onObject: true, object: meta.WriteACP, objectOwner: true}
	objectTags     = class{onObject: true, objectOwner: true}
	objectUpload   = class{onObject: true, initiator: true}
	objectHistory  = class{onObject: true}
)

var classes = map[Action]class{
	ListBucket:                       bucketRead,
	ListBucketVersions:               bucketRead,
	ListBucketMultipartUploads:       bucketRead,
	GetBucketACL:                     bucketReadACP,
	PutBucketACL:                     bucketWriteACP,
	GetBucketPolicy:                  bucketPolicy,
	PutBucketPolicy:                  bucketPolicy,
	DeleteBucketPolicy:               bucketPolicy,
	DeleteBucket:                     bucketSetting,
	GetBucketLocation:                bucketSetting,
	GetBucketPolicyStatus:            bucketSetting,
	GetBucketCORS:                    bucketSetting,
	PutBucketCORS:                    bucketSetting,
	GetBucketVersioning:              bucketSetting,
	PutBucketVersioning:              bucketSetting,
	GetBucketTagging:                 bucketSetting,
	PutBucketTagging:                 bucketSetting,
	GetLifecycleConfiguration:        bucketSetting,
	PutLifecycleConfiguration:        bucketSetting,
	GetBucketPublicAccessBlock:       bucketSetting,
	PutBucketPublicAccessBlock:       bucketSetting,
	GetBucketOwnershipControls:       bucketSetting,
	PutBucketOwnershipControls:       bucketSetting,
	GetBucketObjectLockConfiguration: bucketSetting,
	PutBucketObjectLockConfiguration: bucketSetting,
	PutObject:                        objectWrite,
	DeleteObject:                     objectWrite,
	GetObject:                        objectRead,
	GetObjectVersion:                 objectRead,
	GetObjectAttributes:              objectRead,
	GetObjectVersionAttributes:       objectRead,
	GetObjectACL:                     objectReadACP,
	GetObjectVersionACL:              objectReadACP,
	PutObjectACL:                     objectWriteACP,
	PutObjectVersionACL:              objectWriteACP,
	GetObjectTagging:                 objectTags,
	GetObjectVersionTagging:          objectTags,
	PutObjectTagging:                 objectTags,
	PutObjectVersionTagging:          objectTags,
	DeleteObjectTagging:              objectTags,
	DeleteObjectVersionTagging:       objectTags,
	AbortMultipartUpload:             objectUpload,
	ListMultipartUploadParts:         objectUpload,
	DeleteObjectVersion:              objectHistory,
	GetObjectRetention:               objectHistory,
	PutObjectRetention:               objectHistory,
	GetObjectLegalHold:               objectHistory,
	PutObjectLegalHold:               objectHistory,
	BypassGovernanceRetention:        objectHistory,
}

// otherActions are S3's actions that no request here asks for. A policy may
// name them, so that one written for S3 carries over.
var otherActions = strings.Fields(`
	CreateBucket DeleteBucketOwnershipControls DeleteBucketWebsite GetAccelerateConfiguration
	GetAnalyticsConfiguration GetBucketLogging GetBucketNotification GetBucketRequestPayment GetBucketWebsite
	GetEncryptionConfiguration GetIntelligentTieringConfiguration GetInventoryConfiguration
	GetMetricsConfiguration GetObjectTorrent GetObjectVersionForReplication GetObjectVersionTorrent
	GetReplicationConfiguration InitiateReplication ListAllMyBuckets ListTagsForResource
	ObjectOwnerOverrideToBucketOwner PutAccelerateConfiguration PutAnalyticsConfiguration PutBucketLogging
	PutBucketNotification PutBucketRequestPayment PutBucketWebsite PutEncryptionConfiguration
	PutIntelligentTieringConfiguration PutInventoryConfiguration PutMetricsConfiguration
	PutReplicationConfiguration ReplicateDelete ReplicateObject ReplicateTags RestoreObject TagResource
	UntagResource`)
