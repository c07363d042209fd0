package operation

import "cmp"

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

// Actions on the settings that no bucket has here.
const (
	GetAccelerateConfiguration         Action = "GetAccelerateConfiguration"
	GetAnalyticsConfiguration          Action = "GetAnalyticsConfiguration"
	GetBucketAbac                      Action = "GetBucketAbac"
	GetBucketLogging                   Action = "GetBucketLogging"
	PutBucketLogging                   Action = "PutBucketLogging"
	GetBucketNotification              Action = "GetBucketNotification"
	PutBucketNotification              Action = "PutBucketNotification"
	GetBucketRequestPayment            Action = "GetBucketRequestPayment"
	PutBucketRequestPayment            Action = "PutBucketRequestPayment"
	GetBucketWebsite                   Action = "GetBucketWebsite"
	DeleteBucketWebsite                Action = "DeleteBucketWebsite"
	GetEncryptionConfiguration         Action = "GetEncryptionConfiguration"
	PutEncryptionConfiguration         Action = "PutEncryptionConfiguration"
	GetIntelligentTieringConfiguration Action = "GetIntelligentTieringConfiguration"
	GetInventoryConfiguration          Action = "GetInventoryConfiguration"
	GetMetricsConfiguration            Action = "GetMetricsConfiguration"
	GetReplicationConfiguration        Action = "GetReplicationConfiguration"
	PutReplicationConfiguration        Action = "PutReplicationConfiguration"
)

// versionActions gives the action that takes another's place when a request names a version.
var versionActions = map[Action]Action{
	GetObject:           GetObjectVersion,
	GetObjectAttributes: GetObjectVersionAttributes,
	DeleteObject:        DeleteObjectVersion,
	GetObjectACL:        GetObjectVersionACL,
	PutObjectACL:        PutObjectVersionACL,
	GetObjectTagging:    GetObjectVersionTagging,
	PutObjectTagging:    PutObjectVersionTagging,
	DeleteObjectTagging: DeleteObjectVersionTagging,
}

// OnVersion returns the action to ask for in place of a when a request names a version.
func (a Action) OnVersion() Action { return cmp.Or(versionActions[a], a) }
