package access

import (
	"encoding/xml"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// The values of ObjectOwnership. A bucket without one is like objectWriter.
const (
	objectWriter         = "ObjectWriter"
	bucketOwnerPreferred = "BucketOwnerPreferred"
	bucketOwnerEnforced  = "BucketOwnerEnforced"
)

type ownershipDocument struct {
	XMLName xml.Name `xml:"OwnershipControls"`
	Rule    struct{ ObjectOwnership string }
}

// ParseOwnership returns the ObjectOwnership of an OwnershipControls document.
func ParseOwnership(doc []byte) (string, error) {
	var controls ownershipDocument
	err := xmlsafe.UnmarshalStrict(doc, &controls)
	return controls.Rule.ObjectOwnership, err
}

// SetOwnership validates and sets a bucket's ObjectOwnership.
func SetOwnership(s *meta.Settings, ownership string) error {
	return setOwnership(s, ownership, s3err.MalformedXML)
}

func setOwnership(s *meta.Settings, ownership string, invalid s3err.Code) error {
	switch ownership {
	case objectWriter, bucketOwnerPreferred:
	case bucketOwnerEnforced:
		if slices.ContainsFunc(s.ACL.Grants, func(g meta.Grant) bool { return g.Group != 0 || g.User != s.ACL.Owner }) {
			return s3err.InvalidBucketACLWithObjectOwnership
		}
	default:
		return invalid.Errorf("ObjectOwnership must be %s, %s or %s.", objectWriter, bucketOwnerPreferred, bucketOwnerEnforced)
	}
	s.Ownership = ownership
	return nil
}

// MarshalOwnership returns an OwnershipControls document.
func MarshalOwnership(ownership string) []byte {
	var doc ownershipDocument
	doc.Rule.ObjectOwnership = ownership
	return xmlsafe.Marshal("OwnershipControls", doc)
}

// blockFields is meta.PublicAccessBlock with S3's spellings.
type blockFields struct {
	BlockPublicACLs       bool `xml:"BlockPublicAcls"`
	IgnorePublicACLs      bool `xml:"IgnorePublicAcls"`
	BlockPublicPolicy     bool
	RestrictPublicBuckets bool
}

// ParsePublicAccessBlock parses a PublicAccessBlockConfiguration document.
func ParsePublicAccessBlock(doc []byte) (*meta.PublicAccessBlock, error) {
	var parsed struct {
		XMLName xml.Name `xml:"PublicAccessBlockConfiguration"`
		blockFields
	}
	if err := xmlsafe.UnmarshalStrict(doc, &parsed); err != nil {
		return nil, err
	}
	return new(meta.PublicAccessBlock(parsed.blockFields)), nil
}

// MarshalPublicAccessBlock is the inverse of ParsePublicAccessBlock.
func MarshalPublicAccessBlock(b *meta.PublicAccessBlock) []byte {
	return xmlsafe.Marshal("PublicAccessBlockConfiguration", blockFields(*b))
}

func block(s *meta.Settings) meta.PublicAccessBlock {
	if s.PublicAccess == nil {
		return meta.PublicAccessBlock{}
	}
	return *s.PublicAccess
}

func checkBlock(s *meta.Settings, acl meta.ACL) error {
	if block(s).BlockPublicACLs && publicACL(acl) {
		return s3err.AccessDenied.Errorf("The bucket's public access block forbids public ACLs.")
	}
	return nil
}

func publicACL(acl meta.ACL) bool {
	return slices.ContainsFunc(acl.Grants, func(g meta.Grant) bool {
		return g.Group == meta.AllUsers || g.Group == meta.AuthenticatedUsers
	})
}

// IsPublic reports whether a bucket's policy or ACL opens it to strangers.
func IsPublic(s *meta.Settings) bool {
	p, err := loadPolicy(s.Policy)
	return err == nil && p.public || publicACL(s.ACL) && !block(s).IgnorePublicACLs
}

// MarshalPolicyStatus returns a PolicyStatus document.
func MarshalPolicyStatus(public bool) []byte {
	return xmlsafe.Marshal("PolicyStatus", struct{ IsPublic bool }{public})
}
