package checksum

import (
	"bytes"
	"crypto/md5"
	"errors"
	"hash"
	"io"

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

// VerifyMD5 returns a reader of body that requires it to have that MD5, if any.
func VerifyMD5(body io.Reader, want []byte) io.Reader {
	if want == nil {
		return body
	}
	return Verify(body, md5.New(), func(sum []byte) error {
		if !bytes.Equal(sum, want) {
			return s3err.BadDigest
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
