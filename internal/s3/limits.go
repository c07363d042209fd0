package s3

import "time"

// S3's limits, beside those in package meta.
const (
	maxPutSize      = 5 << 30 // of a PUT, a part or a copy
	maxUserMetadata = 2 << 10 // names without their prefix, and values
	maxPage         = 1000    // entries of a listing
	maxBucketsPage  = 10_000
	maxDeletes      = 1000
	maxObjectTags   = 10
	maxBucketTags   = 50
	maxTagName      = 128 // in UTF-16 units, as is the value
	maxTagValue     = 256
	maxLockYears    = 100
)

// Our own.
const (
	maxHeaders     = 16 << 10  // names and values; more gets an S3 error
	maxHeaderBytes = 64 << 10  // with the request line; net/http stops reading here
	maxDocument    = 256 << 10 // an XML body, unless it has a limit of its own
	maxManifest    = 4 << 20   // the XML of DeleteObjects and CompleteMultipartUpload

	// The first freeDocument bytes of each document are free. The rest count against
	// documentBudget, which all requests share.
	freeDocument   = 64 << 10
	documentBudget = 32 << 20

	headerTimeout = 30 * time.Second
	lingerTimeout = 5 * time.Second
	idleTimeout   = 2 * time.Minute

	// stride is how many bytes a client must move within timeouts.client.
	stride = 256 << 10
)

// timeouts bound how long a request waits, not how long it takes.
type timeouts struct {
	client  time.Duration // for each stride of a body, in either direction
	store   time.Duration // between two signs of progress
	silence time.Duration // the longest that a copy sends its client nothing
}

var defaultTimeouts = timeouts{client: time.Minute, store: 25 * time.Second, silence: 20 * time.Second}
