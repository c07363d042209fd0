package s3

import "time"

// S3's limits, beside those in packages meta and option.
const (
	maxPutSize     = 5 << 30 // of a PUT, a part or a copy
	maxPage        = 1000    // entries of a listing
	maxBucketsPage = 10_000
	maxDeletes     = 1000
	maxLockYears   = 100
)

// Our own.
const (
	maxHeaderBytes = 64 << 10  // with the request line; net/http stops reading here
	maxDocument    = 256 << 10 // an XML body, unless it has a limit of its own
	maxManifest    = 8 << 20   // the XML of DeleteObjects and CompleteMultipartUpload

	// The first freeDocument bytes of each document are free. The rest count against
	// documentBudget, which all requests share.
	freeDocument   = 64 << 10
	documentBudget = 32 << 20

	// minArriving is how many requests may wait for their signature and bucket to be looked up,
	// unless Config.MaxRequests is more.
	minArriving = 1024

	// An error or a log line repeats at most this much of a name, and of any other text. The
	// second has room for the canonical request of an ordinary client.
	maxEchoedName = 256
	maxEchoedText = 4 << 10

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
