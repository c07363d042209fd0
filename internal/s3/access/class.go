package access

import (
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/operation"
)

// class says who may take an action if no policy allows or denies it.
type class struct {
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
	objectWrite    = class{bucket: meta.Write}
	objectRead     = class{object: meta.Read, objectOwner: true}
	objectReadACP  = class{object: meta.ReadACP, objectOwner: true}
	objectWriteACP = class{object: meta.WriteACP, objectOwner: true}
	objectTags     = class{objectOwner: true}
	objectUpload   = class{initiator: true}
)

// classes leaves out the actions that only the bucket's owner and its policy allow.
var classes = map[operation.Action]class{
	operation.ListBucket:                 bucketRead,
	operation.ListBucketVersions:         bucketRead,
	operation.ListBucketMultipartUploads: bucketRead,
	operation.GetBucketACL:               bucketReadACP,
	operation.PutBucketACL:               bucketWriteACP,
	operation.GetBucketPolicy:            bucketPolicy,
	operation.PutBucketPolicy:            bucketPolicy,
	operation.DeleteBucketPolicy:         bucketPolicy,
	operation.PutObject:                  objectWrite,
	operation.DeleteObject:               objectWrite,
	operation.GetObject:                  objectRead,
	operation.GetObjectVersion:           objectRead,
	operation.GetObjectAttributes:        objectRead,
	operation.GetObjectVersionAttributes: objectRead,
	operation.GetObjectACL:               objectReadACP,
	operation.GetObjectVersionACL:        objectReadACP,
	operation.PutObjectACL:               objectWriteACP,
	operation.PutObjectVersionACL:        objectWriteACP,
	operation.GetObjectTagging:           objectTags,
	operation.GetObjectVersionTagging:    objectTags,
	operation.PutObjectTagging:           objectTags,
	operation.PutObjectVersionTagging:    objectTags,
	operation.DeleteObjectTagging:        objectTags,
	operation.DeleteObjectVersionTagging: objectTags,
	operation.AbortMultipartUpload:       objectUpload,
	operation.ListMultipartUploadParts:   objectUpload,
}

func (q *question) class() class {
	if q.need.For == operation.SetTags || q.need.For == operation.SetGrants {
		// Owning the new version is not enough, or s3:PutObject would imply both actions.
		return objectWrite
	}
	return classes[q.action]
}

// otherActions are S3's actions that no request here asks for. A policy may
// name them, so that one written for S3 carries over.
var otherActions = strings.Fields(`
	CreateBucket DeleteBucketOwnershipControls GetObjectTorrent GetObjectVersionForReplication GetObjectVersionTorrent
	InitiateReplication ListAllMyBuckets ListTagsForResource ObjectOwnerOverrideToBucketOwner PutAccelerateConfiguration
	PutAnalyticsConfiguration PutBucketAbac PutBucketWebsite PutIntelligentTieringConfiguration PutInventoryConfiguration
	PutMetricsConfiguration ReplicateDelete ReplicateObject ReplicateTags RestoreObject TagResource UntagResource`)
