package s3err

// The codes.
const (
	AccessControlListNotSupported        Code = "AccessControlListNotSupported"
	AccessDenied                         Code = "AccessDenied"
	AccessForbidden                      Code = "AccessForbidden"
	AuthorizationHeaderMalformed         Code = "AuthorizationHeaderMalformed"
	AuthorizationQueryParametersError    Code = "AuthorizationQueryParametersError"
	BadDigest                            Code = "BadDigest"
	BadRequest                           Code = "BadRequest"
	BucketAlreadyExists                  Code = "BucketAlreadyExists"
	BucketAlreadyOwnedByYou              Code = "BucketAlreadyOwnedByYou"
	BucketNotEmpty                       Code = "BucketNotEmpty"
	EntityTooLarge                       Code = "EntityTooLarge"
	EntityTooSmall                       Code = "EntityTooSmall"
	IncompleteBody                       Code = "IncompleteBody"
	InternalError                        Code = "InternalError"
	InvalidAccessKeyID                   Code = "InvalidAccessKeyId"
	InvalidArgument                      Code = "InvalidArgument"
	InvalidBucketACLWithObjectOwnership  Code = "InvalidBucketAclWithObjectOwnership"
	InvalidBucketName                    Code = "InvalidBucketName"
	InvalidBucketState                   Code = "InvalidBucketState"
	InvalidDigest                        Code = "InvalidDigest"
	InvalidLocationConstraint            Code = "InvalidLocationConstraint"
	InvalidPart                          Code = "InvalidPart"
	InvalidPartOrder                     Code = "InvalidPartOrder"
	InvalidPolicyDocument                Code = "InvalidPolicyDocument"
	InvalidRange                         Code = "InvalidRange"
	InvalidRequest                       Code = "InvalidRequest"
	InvalidRetentionPeriod               Code = "InvalidRetentionPeriod"
	InvalidTag                           Code = "InvalidTag"
	InvalidToken                         Code = "InvalidToken"
	InvalidURI                           Code = "InvalidURI"
	InvalidWriteOffset                   Code = "InvalidWriteOffset"
	KeyTooLongError                      Code = "KeyTooLongError"
	MalformedACLError                    Code = "MalformedACLError"
	MalformedPOSTRequest                 Code = "MalformedPOSTRequest"
	MalformedPolicy                      Code = "MalformedPolicy"
	MalformedTrailerError                Code = "MalformedTrailerError"
	MalformedXML                         Code = "MalformedXML"
	MaxMessageLengthExceeded             Code = "MaxMessageLengthExceeded"
	MaxPostPreDataLengthExceededError    Code = "MaxPostPreDataLengthExceededError"
	MetadataTooLarge                     Code = "MetadataTooLarge"
	MethodNotAllowed                     Code = "MethodNotAllowed"
	MissingContentLength                 Code = "MissingContentLength"
	MissingSecurityHeader                Code = "MissingSecurityHeader"
	NoSuchBucket                         Code = "NoSuchBucket"
	NoSuchBucketPolicy                   Code = "NoSuchBucketPolicy"
	NoSuchCORSConfiguration              Code = "NoSuchCORSConfiguration"
	NoSuchKey                            Code = "NoSuchKey"
	NoSuchLifecycleConfiguration         Code = "NoSuchLifecycleConfiguration"
	NoSuchObjectLockConfiguration        Code = "NoSuchObjectLockConfiguration"
	NoSuchPublicAccessBlockConfiguration Code = "NoSuchPublicAccessBlockConfiguration"
	NoSuchTagSet                         Code = "NoSuchTagSet"
	NoSuchUpload                         Code = "NoSuchUpload"
	NoSuchVersion                        Code = "NoSuchVersion"
	NotImplemented                       Code = "NotImplemented"
	ObjectLockConfigurationNotFoundError Code = "ObjectLockConfigurationNotFoundError"
	OperationAborted                     Code = "OperationAborted"
	OwnershipControlsNotFoundError       Code = "OwnershipControlsNotFoundError"
	PreconditionFailed                   Code = "PreconditionFailed"
	RequestHeaderSectionTooLarge         Code = "RequestHeaderSectionTooLarge"
	RequestTimeTooSkewed                 Code = "RequestTimeTooSkewed"
	RequestTimeout                       Code = "RequestTimeout"
	ServiceUnavailable                   Code = "ServiceUnavailable"
	SignatureDoesNotMatch                Code = "SignatureDoesNotMatch"
	SlowDown                             Code = "SlowDown"
	TooManyParts                         Code = "TooManyParts"
	UnexpectedContent                    Code = "UnexpectedContent"
	UnresolvableGrantByEmailAddress      Code = "UnresolvableGrantByEmailAddress"
	XAmzContentSHA256Mismatch            Code = "XAmzContentSHA256Mismatch"
)

var table = map[Code]struct {
	status  int
	message string
}{
	AccessControlListNotSupported:        {400, "The bucket does not allow ACLs."},
	AccessDenied:                         {403, "Access Denied"},
	AccessForbidden:                      {403, "The bucket's CORS rules do not allow this request."},
	AuthorizationHeaderMalformed:         {400, "The Authorization header is malformed."},
	AuthorizationQueryParametersError:    {400, "The authentication parameters in the query are malformed."},
	BadDigest:                            {400, "The body does not match the digest sent with it."},
	BadRequest:                           {400, "The request is malformed."},
	BucketAlreadyExists:                  {409, "Another user has a bucket of this name."},
	BucketAlreadyOwnedByYou:              {409, "You already have a bucket of this name."},
	BucketNotEmpty:                       {409, "The bucket is not empty."},
	EntityTooLarge:                       {400, "The upload is larger than allowed."},
	EntityTooSmall:                       {400, "The upload is smaller than allowed."},
	IncompleteBody:                       {400, "The body is not as long as the request declared."},
	InternalError:                        {500, "The server failed. Try again."},
	InvalidAccessKeyID:                   {403, "No user has this access key."},
	InvalidArgument:                      {400, "An argument is not valid."},
	InvalidBucketACLWithObjectOwnership:  {400, "A bucket whose ownership is BucketOwnerEnforced cannot have an ACL."},
	InvalidBucketName:                    {400, "The bucket name is not valid."},
	InvalidBucketState:                   {409, "The bucket's state does not allow this request."},
	InvalidDigest:                        {400, "Content-MD5 is not the base 64 of 16 bytes."},
	InvalidLocationConstraint:            {400, "The location constraint is not valid."},
	InvalidPart:                          {400, "A part is missing, or is not the one named."},
	InvalidPartOrder:                     {400, "The parts are not in ascending order."},
	InvalidPolicyDocument:                {400, "The form's policy is not valid."},
	InvalidRange:                         {416, "The range lies outside the object."},
	InvalidRequest:                       {400, "The request is not valid."},
	InvalidRetentionPeriod:               {400, "The retention period is not valid."},
	InvalidTag:                           {400, "A tag is not valid."},
	InvalidToken:                         {400, "Session tokens are not accepted."},
	InvalidURI:                           {400, "Couldn't parse the specified URI."},
	InvalidWriteOffset:                   {400, "The write offset is not the object's size."},
	KeyTooLongError:                      {400, "The key is longer than 1024 bytes."},
	MalformedACLError:                    {400, "The ACL is not well-formed or does not follow the schema."},
	MalformedPOSTRequest:                 {400, "The body is not well-formed multipart/form-data."},
	MalformedPolicy:                      {400, "The policy is not valid."},
	MalformedTrailerError:                {400, "The body's trailer is malformed."},
	MalformedXML:                         {400, "The XML is not well-formed or does not follow the schema."},
	MaxMessageLengthExceeded:             {400, "The request is too large."},
	MaxPostPreDataLengthExceededError:    {400, "The form's fields before the file are too large."},
	MetadataTooLarge:                     {400, "The user metadata is larger than 2 KiB."},
	MethodNotAllowed:                     {405, "The method is not allowed on this resource."},
	MissingContentLength:                 {411, "The request needs a Content-Length header."},
	MissingSecurityHeader:                {400, "The request lacks a required header."},
	NoSuchBucket:                         {404, "The bucket does not exist."},
	NoSuchBucketPolicy:                   {404, "The bucket has no policy."},
	NoSuchCORSConfiguration:              {404, "The bucket has no CORS configuration."},
	NoSuchKey:                            {404, "The key does not exist."},
	NoSuchLifecycleConfiguration:         {404, "The bucket has no lifecycle configuration."},
	NoSuchObjectLockConfiguration:        {404, "The version has no object lock configuration."},
	NoSuchPublicAccessBlockConfiguration: {404, "The bucket has no public access block."},
	NoSuchTagSet:                         {404, "The bucket has no tags."},
	NoSuchUpload:                         {404, "The upload does not exist. It may have been completed or aborted."},
	NoSuchVersion:                        {404, "The version does not exist."},
	NotImplemented:                       {501, "The request needs a feature that is not implemented."},
	ObjectLockConfigurationNotFoundError: {404, "The bucket has no object lock configuration."},
	OperationAborted:                     {409, "A conflicting operation is under way. Try again."},
	OwnershipControlsNotFoundError:       {404, "The bucket has no ownership controls."},
	PreconditionFailed:                   {412, "A precondition does not hold."},
	RequestHeaderSectionTooLarge:         {400, "The headers are too large."},
	RequestTimeTooSkewed:                 {403, "The request's time is too far from the server's."},
	RequestTimeout:                       {400, "The connection was idle for too long."},
	ServiceUnavailable:                   {503, "The store is unavailable. Try again."},
	SignatureDoesNotMatch:                {403, "The signature is wrong. Check the secret key and the signing method."},
	SlowDown:                             {503, "The server is busy. Send fewer requests."},
	TooManyParts:                         {400, "The object has too many parts."},
	UnexpectedContent:                    {400, "The request does not take a body."},
	UnresolvableGrantByEmailAddress:      {400, "No user has this email address."},
	XAmzContentSHA256Mismatch:            {400, "The body does not match x-amz-content-sha256."},
}
