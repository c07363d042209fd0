package s3err

// The codes.
const (
	AccessControlListNotSupported                  Code = "AccessControlListNotSupported"
	AccessDenied                                   Code = "AccessDenied"
	AccessForbidden                                Code = "AccessForbidden"
	AuthorizationHeaderMalformed                   Code = "AuthorizationHeaderMalformed"
	AuthorizationQueryParametersError              Code = "AuthorizationQueryParametersError"
	BadDigest                                      Code = "BadDigest"
	BadRequest                                     Code = "BadRequest"
	BucketAlreadyExists                            Code = "BucketAlreadyExists"
	BucketAlreadyOwnedByYou                        Code = "BucketAlreadyOwnedByYou"
	BucketNotEmpty                                 Code = "BucketNotEmpty"
	EntityTooLarge                                 Code = "EntityTooLarge"
	EntityTooSmall                                 Code = "EntityTooSmall"
	IncompleteBody                                 Code = "IncompleteBody"
	InternalError                                  Code = "InternalError"
	InvalidAccessKeyID                             Code = "InvalidAccessKeyId"
	InvalidArgument                                Code = "InvalidArgument"
	InvalidBucketACLWithObjectOwnership            Code = "InvalidBucketAclWithObjectOwnership"
	InvalidBucketName                              Code = "InvalidBucketName"
	InvalidBucketState                             Code = "InvalidBucketState"
	InvalidDigest                                  Code = "InvalidDigest"
	InvalidLocationConstraint                      Code = "InvalidLocationConstraint"
	InvalidPart                                    Code = "InvalidPart"
	InvalidPartOrder                               Code = "InvalidPartOrder"
	InvalidPolicyDocument                          Code = "InvalidPolicyDocument"
	InvalidRange                                   Code = "InvalidRange"
	InvalidRequest                                 Code = "InvalidRequest"
	InvalidRetentionPeriod                         Code = "InvalidRetentionPeriod"
	InvalidStorageClass                            Code = "InvalidStorageClass"
	InvalidTag                                     Code = "InvalidTag"
	InvalidToken                                   Code = "InvalidToken"
	InvalidURI                                     Code = "InvalidURI"
	InvalidWriteOffset                             Code = "InvalidWriteOffset"
	KeyTooLongError                                Code = "KeyTooLongError"
	MalformedACLError                              Code = "MalformedACLError"
	MalformedPOSTRequest                           Code = "MalformedPOSTRequest"
	MalformedPolicy                                Code = "MalformedPolicy"
	MalformedTrailerError                          Code = "MalformedTrailerError"
	MalformedXML                                   Code = "MalformedXML"
	MaxMessageLengthExceeded                       Code = "MaxMessageLengthExceeded"
	MaxPostPreDataLengthExceededError              Code = "MaxPostPreDataLengthExceededError"
	MetadataTooLarge                               Code = "MetadataTooLarge"
	MethodNotAllowed                               Code = "MethodNotAllowed"
	MissingContentLength                           Code = "MissingContentLength"
	MissingSecurityHeader                          Code = "MissingSecurityHeader"
	NoSuchBucket                                   Code = "NoSuchBucket"
	NoSuchBucketPolicy                             Code = "NoSuchBucketPolicy"
	NoSuchCORSConfiguration                        Code = "NoSuchCORSConfiguration"
	NoSuchConfiguration                            Code = "NoSuchConfiguration"
	NoSuchKey                                      Code = "NoSuchKey"
	NoSuchLifecycleConfiguration                   Code = "NoSuchLifecycleConfiguration"
	NoSuchObjectLockConfiguration                  Code = "NoSuchObjectLockConfiguration"
	NoSuchPublicAccessBlockConfiguration           Code = "NoSuchPublicAccessBlockConfiguration"
	NoSuchTagSet                                   Code = "NoSuchTagSet"
	NoSuchUpload                                   Code = "NoSuchUpload"
	NoSuchVersion                                  Code = "NoSuchVersion"
	NoSuchWebsiteConfiguration                     Code = "NoSuchWebsiteConfiguration"
	NotImplemented                                 Code = "NotImplemented"
	ObjectLockConfigurationNotFoundError           Code = "ObjectLockConfigurationNotFoundError"
	OperationAborted                               Code = "OperationAborted"
	OwnershipControlsNotFoundError                 Code = "OwnershipControlsNotFoundError"
	PreconditionFailed                             Code = "PreconditionFailed"
	ReplicationConfigurationNotFoundError          Code = "ReplicationConfigurationNotFoundError"
	RequestHeaderSectionTooLarge                   Code = "RequestHeaderSectionTooLarge"
	RequestTimeTooSkewed                           Code = "RequestTimeTooSkewed"
	RequestTimeout                                 Code = "RequestTimeout"
	ServerSideEncryptionConfigurationNotFoundError Code = "ServerSideEncryptionConfigurationNotFoundError"
	ServiceUnavailable                             Code = "ServiceUnavailable"
	SignatureDoesNotMatch                          Code = "SignatureDoesNotMatch"
	SlowDown                                       Code = "SlowDown"
	TooManyParts                                   Code = "TooManyParts"
	UnexpectedContent                              Code = "UnexpectedContent"
	UnresolvableGrantByEmailAddress                Code = "UnresolvableGrantByEmailAddress"
	XAmzContentSHA256Mismatch                      Code = "XAmzContentSHA256Mismatch"
)

// row is the status and the message of a code.
type row struct {
	status  int
	message string
}

// worded holds the codes for which AWS has one message. Some clients compare it, so it is
// spelt exactly as there.
var worded = map[Code]row{
	AccessControlListNotSupported:         {400, "The bucket does not allow ACLs"},
	AccessDenied:                          {403, "Access Denied"},
	BadDigest:                             {400, "The Content-MD5 you specified did not match what we received."},
	BucketAlreadyExists:                   {409, "The requested bucket name is not available. The bucket namespace is shared by all users of the system. Please select a different name and try again."},
	BucketAlreadyOwnedByYou:               {409, "Your previous request to create the named bucket succeeded and you already own it."},
	BucketNotEmpty:                        {409, "The bucket you tried to delete is not empty"},
	EntityTooLarge:                        {400, "Your proposed upload exceeds the maximum allowed size"},
	EntityTooSmall:                        {400, "Your proposed upload is smaller than the minimum allowed size"},
	IncompleteBody:                        {400, "You did not provide the number of bytes specified by the Content-Length HTTP header"},
	InternalError:                         {500, "We encountered an internal error. Please try again."},
	InvalidAccessKeyID:                    {403, "The AWS Access Key Id you provided does not exist in our records."},
	InvalidBucketACLWithObjectOwnership:   {400, "Bucket cannot have ACLs set with ObjectOwnership's BucketOwnerEnforced setting"},
	InvalidBucketName:                     {400, "The specified bucket is not valid."},
	InvalidDigest:                         {400, "The Content-MD5 you specified was invalid."},
	InvalidLocationConstraint:             {400, "The specified location-constraint is not valid"},
	InvalidPart:                           {400, "One or more of the specified parts could not be found.  The part may not have been uploaded, or the specified entity tag may not match the part's entity tag."},
	InvalidPartOrder:                      {400, "The list of parts was not in ascending order. Parts must be ordered by part number."},
	InvalidRange:                          {416, "The requested range is not satisfiable"},
	InvalidStorageClass:                   {400, "The storage class you specified is not valid"},
	InvalidToken:                          {400, "The provided token is malformed or otherwise invalid."},
	InvalidURI:                            {400, "Couldn't parse the specified URI."},
	InvalidWriteOffset:                    {400, "The write offset value that you specified does not match the current object size."},
	KeyTooLongError:                       {400, "Your key is too long"},
	MalformedACLError:                     {400, "The XML you provided was not well-formed or did not validate against our published schema"},
	MalformedPOSTRequest:                  {400, "The body of your POST request is not well-formed multipart/form-data."},
	MalformedTrailerError:                 {400, "The request contained trailing data that was not well-formed or did not conform to our published schema."},
	MalformedXML:                          {400, "The XML you provided was not well-formed or did not validate against our published schema"},
	MaxMessageLengthExceeded:              {400, "Your request was too big."},
	MaxPostPreDataLengthExceededError:     {400, "Your POST request fields preceding the upload file were too large."},
	MetadataTooLarge:                      {400, "Your metadata headers exceed the maximum allowed metadata size"},
	MethodNotAllowed:                      {405, "The specified method is not allowed against this resource."},
	MissingContentLength:                  {411, "You must provide the Content-Length HTTP header."},
	MissingSecurityHeader:                 {400, "Your request was missing a required header"},
	NoSuchBucket:                          {404, "The specified bucket does not exist"},
	NoSuchBucketPolicy:                    {404, "The bucket policy does not exist"},
	NoSuchCORSConfiguration:               {404, "The CORS configuration does not exist"},
	NoSuchConfiguration:                   {404, "The specified configuration does not exist."},
	NoSuchKey:                             {404, "The specified key does not exist."},
	NoSuchLifecycleConfiguration:          {404, "The lifecycle configuration does not exist"},
	NoSuchObjectLockConfiguration:         {404, "The specified object does not have a ObjectLock configuration"},
	NoSuchPublicAccessBlockConfiguration:  {404, "The public access block configuration was not found"},
	NoSuchTagSet:                          {404, "The TagSet does not exist"},
	NoSuchUpload:                          {404, "The specified upload does not exist. The upload ID may be invalid, or the upload may have been aborted or completed."},
	NoSuchVersion:                         {404, "The specified version does not exist."},
	NoSuchWebsiteConfiguration:            {404, "The specified bucket does not have a website configuration"},
	ObjectLockConfigurationNotFoundError:  {404, "Object Lock configuration does not exist for this bucket"},
	OperationAborted:                      {409, "A conflicting conditional operation is currently in progress against this resource. Please try again."},
	OwnershipControlsNotFoundError:        {404, "The bucket ownership controls were not found"},
	PreconditionFailed:                    {412, "At least one of the pre-conditions you specified did not hold"},
	ReplicationConfigurationNotFoundError: {404, "The replication configuration was not found"},
	RequestHeaderSectionTooLarge:          {400, "Your request header section exceeds the maximum allowed size."},
	RequestTimeTooSkewed:                  {403, "The difference between the request time and the current time is too large."},
	RequestTimeout:                        {400, "Your socket connection to the server was not read from or written to within the timeout period. Idle connections will be closed."},
	ServerSideEncryptionConfigurationNotFoundError: {404, "The server side encryption configuration was not found"},
	SignatureDoesNotMatch:                          {403, "The request signature we calculated does not match the signature you provided. Check your key and signing method."},
	SlowDown:                                       {503, "Please reduce your request rate."},
	UnexpectedContent:                              {400, "This request does not support content"},
	UnresolvableGrantByEmailAddress:                {400, "The e-mail address you provided does not match any account on record."},
	XAmzContentSHA256Mismatch:                      {400, "The provided 'x-amz-content-sha256' header does not match what was computed."},
}

// general holds the codes whose message describes the particular case.
var general = map[Code]row{
	AccessForbidden:                   {403, "The bucket's CORS rules do not allow this request."},
	AuthorizationHeaderMalformed:      {400, "The Authorization header is malformed."},
	AuthorizationQueryParametersError: {400, "The authentication parameters in the query are malformed."},
	BadRequest:                        {400, "The request is malformed."},
	InvalidArgument:                   {400, "An argument is not valid."},
	InvalidBucketState:                {409, "The bucket's state does not allow this request."},
	InvalidPolicyDocument:             {400, "The form's policy is not valid."},
	InvalidRequest:                    {400, "The request is not valid."},
	InvalidRetentionPeriod:            {400, "The retention period is not valid."},
	InvalidTag:                        {400, "A tag is not valid."},
	MalformedPolicy:                   {400, "The policy is not valid."},
	NotImplemented:                    {501, "The request needs a feature that is not implemented."},
	ServiceUnavailable:                {503, "The store is unavailable. Try again."},
	TooManyParts:                      {400, "The object has too many parts."},
}
