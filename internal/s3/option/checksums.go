package option

import (
	"crypto/md5"
	"encoding/base64"
	"strings"

	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/s3err"
)

var errTwoSums = s3err.InvalidRequest.Errorf("Expecting a single x-amz-checksum- header. Multiple checksum Types are not allowed.")

func (p *parser) contentMD5(f field) error {
	sum, err := base64.StdEncoding.DecodeString(f.text)
	if err != nil || len(sum) != md5.Size {
		return s3err.InvalidDigest.Errorf("Content-MD5 is not the base 64 of 16 bytes.").With("Content-MD5", f.text)
	}
	p.ContentMD5 = sum
	return nil
}

// useAlgorithm sets the request's algorithm, which all options that name one must agree on.
func (p *parser) useAlgorithm(name string) error {
	a, err := checksum.ParseAlgorithm(name)
	if err != nil {
		return err
	}
	if other := p.Checksum.Algorithm; other != "" && other != a {
		return s3err.InvalidRequest.Errorf("The request names two checksum algorithms, %s and %s.", other, a)
	}
	p.Checksum.Algorithm = a
	return nil
}

// checksumSum refuses a sum of an unknown algorithm, since the client counts on its being checked.
func (p *parser) checksumSum(f field) error {
	if p.Checksum.Sum != "" {
		return errTwoSums
	}
	if f.text == "" {
		return s3err.InvalidRequest.Errorf("Value for %s header is invalid.", f.name)
	}
	p.Checksum.Sum, p.sumPlace = f.text, f.place
	return p.useAlgorithm(strings.TrimPrefix(f.name, checksumPrefix))
}

func (p *parser) checksumTrailer(f field) error {
	if p.Checksum.Sum != "" {
		return errTwoSums
	}
	p.Checksum.Trailing = true
	return p.useAlgorithm(strings.TrimPrefix(strings.ToLower(f.text), checksumPrefix))
}

// emptyCRC32 is the CRC32 of no bytes.
const emptyCRC32 = "AAAAAA=="

func (p *parser) sdkAlgorithm(f field) error {
	if err := p.useAlgorithm(f.text); err != nil {
		return err
	}
	switch c := &p.Checksum; {
	case p.Takes&Body == 0: // there is no body to have a sum, so it only names the algorithm
	case c.Sum == "" && !c.Trailing:
		return s3err.InvalidRequest.Errorf(
			"x-amz-sdk-checksum-algorithm specified, but no corresponding x-amz-checksum-* or x-amz-trailer headers were found.")
	case c.Algorithm == checksum.CRC32 && c.Sum == emptyCRC32 && p.sumPlace == inQuery:
		// The JavaScript SDK puts this into every URL that it presigns without a body, and S3
		// ignores it.
		c.Sum = ""
	}
	return nil
}

func (p *parser) algorithm(f field) error { return p.useAlgorithm(f.text) }

func (p *parser) checksumType(f field) error {
	p.Checksum.Type = strings.ToUpper(f.text)
	if p.Checksum.Type != "COMPOSITE" && p.Checksum.Type != "FULL_OBJECT" {
		return s3err.InvalidRequest.Errorf("Value for %s header is invalid.", f.name)
	}
	return nil
}
