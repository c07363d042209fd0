package checksum

import "example.com/varve/internal/s3/s3err"

// Claim is what a request says about the checksum of its body, or of the object that it
// begins, copies or completes. The zero Claim says nothing.
type Claim struct {
	Algorithm Algorithm
	// Sum is in base 64, as it was sent. If it is empty and not Trailing, the checksum is
	// computed and kept, but compared with nothing.
	Sum      string
	Trailing bool   // the sum follows the body
	Type     string // COMPOSITE, FULL_OBJECT or ""
}

// ForBody returns what to check in a body that is not a part.
func (c Claim) ForBody() (e Expected, err error) {
	if c.Type != "" && (c.Type != fullObject || c.Algorithm == "") {
		return e, s3err.InvalidRequest.Errorf("Outside a multipart upload, x-amz-checksum-type can only be %s, with a checksum.", fullObject)
	}
	e = Expected{Algorithm: c.Algorithm, Trailing: c.Trailing}
	if c.Sum != "" {
		e.Sum, err = c.Algorithm.decode(c.Sum)
	}
	return e, err
}
