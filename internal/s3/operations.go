package s3

import (
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/s3err"
)

// unknownOperation stands in for the operation of a request that matches no entry.
var unknownOperation = operation.Operation{Name: "Unknown"}

// handlers has the function that serves each of operation.All, by its name.
var handlers = map[string]func(*request) error{
	"ListBuckets":  (*request).listBuckets,
	"CreateBucket": (*request).createBucket,
	"HeadBucket":   (*request).headBucket,
	"DeleteBucket": (*request).deleteBucket,
	"Preflight":    (*request).preflight,

	"ListObjects":          (*request).listObjects,
	"ListObjectsV2":        (*request).listObjectsV2,
	"ListObjectVersions":   (*request).listVersions,
	"ListMultipartUploads": (*request).listUploads,

	"GetObject":           (*request).getObject,
	"HeadObject":          (*request).getObject,
	"GetObjectAttributes": (*request).getAttributes,
	"PutObject":           (*request).putObject,
	"PostObject":          (*request).postObject,
	"CopyObject":          (*request).copyObject,
	"DeleteObject":        (*request).deleteObject,
	"DeleteObjects":       (*request).deleteObjects,

	"GetObjectAcl":        (*request).getObjectACL,
	"PutObjectAcl":        (*request).putObjectACL,
	"GetObjectTagging":    (*request).getObjectTags,
	"PutObjectTagging":    (*request).putObjectTags,
	"DeleteObjectTagging": (*request).deleteObjectTags,
	"GetObjectRetention":  (*request).getRetention,
	"PutObjectRetention":  (*request).putRetention,
	"GetObjectLegalHold":  (*request).getLegalHold,
	"PutObjectLegalHold":  (*request).putLegalHold,

	"CreateMultipartUpload":   (*request).createUpload,
	"UploadPart":              (*request).uploadPart,
	"UploadPartCopy":          (*request).copyPart,
	"CompleteMultipartUpload": (*request).completeUpload,
	"ListParts":               (*request).listParts,
	"AbortMultipartUpload":    (*request).abortUpload,

	"GetBucketLocation":               (*request).getLocation,
	"GetBucketVersioning":             (*request).getVersioning,
	"PutBucketVersioning":             (*request).putVersioning,
	"GetBucketAcl":                    (*request).getBucketACL,
	"PutBucketAcl":                    (*request).putBucketACL,
	"GetObjectLockConfiguration":      (*request).getLock,
	"PutObjectLockConfiguration":      (*request).putLock,
	"GetBucketPolicy":                 (*request).getPolicy,
	"PutBucketPolicy":                 (*request).putPolicy,
	"DeleteBucketPolicy":              unset(policyOf),
	"GetBucketPolicyStatus":           (*request).getPolicyStatus,
	"GetBucketCors":                   (*request).getCORS,
	"PutBucketCors":                   (*request).putCORS,
	"DeleteBucketCors":                unset(corsOf),
	"GetBucketLifecycleConfiguration": (*request).getLifecycle,
	"PutBucketLifecycleConfiguration": (*request).putLifecycle,
	"DeleteBucketLifecycle":           unset(lifecycleOf),
	"GetBucketTagging":                (*request).getBucketTags,
	"PutBucketTagging":                (*request).putBucketTags,
	"DeleteBucketTagging":             unset(tagsOf),
	"GetBucketOwnershipControls":      (*request).getOwnership,
	"PutBucketOwnershipControls":      (*request).putOwnership,
	"DeleteBucketOwnershipControls":   unset(ownershipOf),
	"GetPublicAccessBlock":            (*request).getPublicAccess,
	"PutPublicAccessBlock":            (*request).putPublicAccess,
	"DeletePublicAccessBlock":         unset(publicAccessOf),

	"GetBucketAbac":                      showDefault("AbacStatus", "<Status>Disabled</Status>"),
	"GetBucketAccelerateConfiguration":   showDefault("AccelerateConfiguration", ""),
	"GetBucketEncryption":                neverSet(s3err.ServerSideEncryptionConfigurationNotFoundError),
	"DeleteBucketEncryption":             (*request).deleteNothing,
	"GetBucketLogging":                   showDefault("BucketLoggingStatus", ""),
	"PutBucketLogging":                   (*request).putLogging,
	"GetBucketNotificationConfiguration": showDefault("NotificationConfiguration", ""),
	"PutBucketNotificationConfiguration": (*request).putNotification,
	"GetBucketReplication":               neverSet(s3err.ReplicationConfigurationNotFoundError),
	"DeleteBucketReplication":            (*request).deleteNothing,
	"GetBucketRequestPayment":            showDefault("RequestPaymentConfiguration", "<Payer>BucketOwner</Payer>"),
	"PutBucketRequestPayment":            (*request).putPayment,
	"GetBucketWebsite":                   neverSet(s3err.NoSuchWebsiteConfiguration),
	"DeleteBucketWebsite":                (*request).deleteNothing,

	"ListBucketAnalyticsConfigurations":          listNothing("ListBucketAnalyticsConfigurationResult"),
	"ListBucketIntelligentTieringConfigurations": listNothing("ListBucketIntelligentTieringConfigurationsOutput"),
	"ListBucketInventoryConfigurations":          listNothing("ListInventoryConfigurationsResult"),
	"ListBucketMetricsConfigurations":            listNothing("ListMetricsConfigurationsResult"),
}
