package checksum

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"hash"
	"io"
	"net/http"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

// Verify returns a reader of body that, at its end, gives the sum of h to
// check, and fails with check's error instead of io.EOF.
func Verify(body io.Reader, h hash.Hash, check func(sum []byte) error) io.Reader {
	return &verifier{body: body, hash: h, check: check}
}

type verifier struct {
	body  io.Reader
	hash  hash.Hash
	check func(sum []byte) error
	err   error
}

func (v *verifier) Read(p []byte) (n int, _ error) {
	if v.err != nil {
		return 0, v.err
	}
	n, v.err = v.body.Read(p)
	v.hash.Write(p[:n])
	if errors.Is(v.err, io.EOF) {
		if err := v.check(v.hash.Sum(nil)); err != nil {
			v.err = err
		}
	}
	return n, v.err
}

// ContentMD5 returns the hash in a request's Content-MD5, or nil if it has none.
func ContentMD5(h http.Header) ([]byte, error) {
	values := h["Content-Md5"]
	if values == nil {
		return nil, nil
	}
	sum, err := base64.StdEncoding.DecodeString(strings.Join(values, ","))
	if err != nil || len(sum) != md5.Size {
		return nil, s3err.InvalidDigest
	}
	return sum, nil
}

// VerifyMD5 returns a reader of body that requires it to have that MD5, if any.
func VerifyMD5(body io.Reader, want []byte) io.Reader {
	if want == nil {
		return body
	}
	return Verify(body, md5.New(), func(sum []byte) error {
		if !bytes.Equal(sum, want) {
			return Algorithm("Content-MD5").mismatch()
		}
		return nil
	})
}

// Expected is the checksum that a request announces for its body. With only
// an Algorithm, the sum is computed and compared with nothing.
type Expected struct {
	Algorithm Algorithm
	Sum       []byte
	Trailing  bool // the sum follows the body
}

// Expect reads the checksum that a request's headers announce.
func Expect(h http.Header) (Expected, error) {
	a, text, err := sent(h)
	if err != nil {
		return Expected{}, err
	}
	e := Expected{Algorithm: a}
	if a != "" {
		e.Sum, err = a.decode(text)
		if err != nil {
			return Expected{}, err
		}
	}
	if trailer := h.Get("X-Amz-Trailer"); trailer != "" {
		if a != "" {
			return Expected{}, errTwoSums
		}
		e.Trailing = true
		e.Algorithm, err = ParseAlgorithm(strings.TrimPrefix(strings.ToLower(trailer), headerPrefix))
		if err != nil {
			return Expected{}, err
		}
	}
	// A sum that is sent overrides these, as it does in S3. Forms use the second.
	for _, header := range []string{"X-Amz-Sdk-Checksum-Algorithm", algorithmHeader} {
		if name := h.Get(header); name != "" && e.Algorithm == "" {
			e.Algorithm, err = ParseAlgorithm(name)
		}
	}
	return e, err
}

var errTwoSums = s3err.InvalidRequest.Errorf("A request can have only one x-amz-checksum-* header or trailer.")

// sent returns the one sum among a request's headers. A sum of an unknown
// algorithm is refused, since the client counts on its being checked.
func sent(h http.Header) (a Algorithm, text string, err error) {
	for header, values := range h {
		name, ok := strings.CutPrefix(header, "X-Amz-Checksum-")
		if !ok || name == "Algorithm" || name == "Type" || name == "Mode" {
			continue
		}
		if a != "" || len(values) != 1 {
			return "", "", errTwoSums
		}
		a, err = ParseAlgorithm(name)
		if err != nil {
			return "", "", err
		}
		text = values[0]
	}
	return a, text, nil
}

// Reader reads a body and verifies its checksum.
type Reader struct {
	io.Reader
	checksum meta.Checksum
}

// Checksum returns the body's checksum, once the body has been read to its end without
// error.
func (r *Reader) Checksum() meta.Checksum { return r.checksum }

// Reader returns a reader of body that verifies it against e. trailer looks up the body's
// trailers once it has ended; it is nil if there can be none.
func (e Expected) Reader(body io.Reader, trailer func(name string) string) *Reader {
	r := &Reader{Reader: body}
	if e.Algorithm == "" {
		return r
	}
	r.Reader = Verify(body, e.Algorithm.New(), func(sum []byte) error {
		want, err := e.sum(trailer)
		if err != nil {
			return err
		}
		if want != nil && !bytes.Equal(sum, want) {
			return e.Algorithm.mismatch()
		}
		r.checksum = meta.Checksum{Algorithm: string(e.Algorithm), Sum: sum}
		return nil
	})
	return r
}

func (e Expected) sum(trailer func(name string) string) ([]byte, error) {
	name := e.Algorithm.Header()
	switch {
	case !e.Trailing:
		return e.Sum, nil
	case trailer == nil || trailer(name) == "":
		return nil, s3err.MalformedTrailerError.Errorf("The body has no trailer %s.", name)
	}
	return e.Algorithm.decode(trailer(name))
}
