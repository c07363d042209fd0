package checksum

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

// The CRCs of this text are the check values by which they are catalogued.
const digits = "123456789"

var sumsOfDigits = map[Algorithm]string{
	CRC32:     "cbf43926",
	CRC32C:    "e3069283",
	CRC64NVME: "ae8b14860a799888",
	SHA1:      "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
	SHA256:    "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
}

func headers(pairs ...string) http.Header {
	h := http.Header{}
	for pair := range slices.Chunk(pairs, 2) {
		h.Add(pair[0], pair[1])
	}
	return h
}

func sumOf(a Algorithm, data []byte) []byte {
	h := a.New()
	h.Write(data)
	return h.Sum(nil)
}

var encode = base64.StdEncoding.EncodeToString

// read takes body through the checks that h announces.
func read(h http.Header, body, trailer string) (meta.Checksum, error) {
	e, err := Expect(h)
	if err != nil {
		return meta.Checksum{}, err
	}
	r := e.Reader(strings.NewReader(body), func(string) string { return trailer })
	_, _ = io.Copy(io.Discard, r)
	_, err = io.Copy(io.Discard, r) // a failure has to last
	return r.Checksum(), err
}

func TestBodiesAreVerified(t *testing.T) {
	for _, a := range algorithms {
		want, _ := hex.DecodeString(sumsOfDigits[a])
		for _, h := range []http.Header{headers(a.Header(), encode(want)), headers("x-amz-trailer", a.Header())} {
			if got, err := read(h, digits, encode(want)); err != nil || got.Algorithm != string(a) || !bytes.Equal(got.Sum, want) {
				t.Errorf("%v: got %v, %v", h, got, err)
			}
			if got, err := read(h, digits+"0", encode(want)); !errors.Is(err, s3err.BadDigest) || got.Sum != nil {
				t.Errorf("%v on other bytes: got %v, %v", h, got, err)
			}
		}
		if got, err := read(headers("x-amz-sdk-checksum-algorithm", strings.ToLower(string(a))), digits, ""); err != nil || !bytes.Equal(got.Sum, want) {
			t.Errorf("%s alone: got %v, %v", a, got, err)
		}
	}
}

func TestAnnouncements(t *testing.T) {
	for _, c := range []struct {
		h    http.Header
		want error
	}{
		{headers("x-amz-checksum-mode", "ENABLED"), nil},
		{headers("x-amz-checksum-crc32", "short"), s3err.BadDigest},
		{headers("x-amz-checksum-crc32", ""), s3err.BadDigest},
		{headers("x-amz-checksum-xxhash64", "AAAAAAAAAAA="), s3err.InvalidRequest},
		{headers("x-amz-checksum-crc32", "AAAAAA==", "x-amz-checksum-crc32c", "AAAAAA=="), s3err.InvalidRequest},
		{headers("x-amz-checksum-crc32", "AAAAAA==", "x-amz-trailer", "x-amz-checksum-crc32"), s3err.InvalidRequest},
		{headers("x-amz-trailer", "x-amz-checksum-crc32"), s3err.MalformedTrailerError},
		{headers("x-amz-trailer", "x-amz-meta-a"), s3err.InvalidRequest},
		{headers("x-amz-sdk-checksum-algorithm", "ADLER"), s3err.InvalidRequest},
	} {
		if _, err := read(c.h, "", ""); !errors.Is(err, c.want) {
			t.Errorf("%v: got %v, want %v", c.h, err, c.want)
		}
	}
}

func TestContentMD5(t *testing.T) {
	for value, want := range map[string]error{
		"JfnnlDI7RTiF9RgfG2JNCw==": nil, "AAAAAAAAAAAAAAAAAAAAAA==": s3err.BadDigest, "": s3err.InvalidDigest, "AAAA": s3err.InvalidDigest,
	} {
		sum, err := ContentMD5(headers("content-md5", value))
		if err == nil {
			_, err = io.Copy(io.Discard, VerifyMD5(strings.NewReader(digits), sum))
		}
		if !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", value, err, want)
		}
	}
}

func TestForUpload(t *testing.T) {
	for request, want := range map[[2]string]string{
		{"crc32", ""}: composite, {"CRC32C", fullObject}: fullObject, {"SHA1", composite}: composite, {"CRC64NVME", ""}: fullObject,
		{"CRC64NVME", composite}: "refused", {"SHA256", fullObject}: "refused", {"", composite}: "refused", {"CRC32", "x"}: "refused",
	} {
		c, err := ForUpload(headers(algorithmHeader, request[0], typeHeader, request[1]))
		got := Type(c)
		if errors.Is(err, s3err.InvalidRequest) {
			got = "refused"
		}
		if got != want {
			t.Errorf("%v: got %s, want %s", request, got, want)
		}
	}
}

func TestPartsUseTheUploadsAlgorithm(t *testing.T) {
	upload := meta.Checksum{Algorithm: "SHA1"}
	if e, err := (Expected{}).ForPart(upload); err != nil || e.Algorithm != SHA1 {
		t.Errorf("got %v, %v", e, err)
	}
	if _, err := (Expected{Algorithm: CRC32}).ForPart(upload); !errors.Is(err, s3err.InvalidRequest) {
		t.Errorf("another algorithm: got %v", err)
	}
}

func partsOf(a Algorithm, pieces ...[]byte) []meta.Part {
	var parts []meta.Part
	for i, piece := range pieces {
		sum := meta.Checksum{Algorithm: string(a), Sum: sumOf(a, piece)}
		parts = append(parts, meta.Part{Number: i + 1, Blob: meta.Blob{Size: int64(len(piece))}, Checksum: sum})
	}
	return parts
}

func TestFullObjectEqualsTheCRCOfAllBytes(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	for range 50 {
		pieces := make([][]byte, 1+random.IntN(5))
		for i := range pieces {
			pieces[i] = make([]byte, random.IntN(1<<random.IntN(20)))
			_, _ = source.Read(pieces[i])
		}
		for _, a := range []Algorithm{CRC32, CRC32C, CRC64NVME} {
			got, err := Complete(nil, meta.Checksum{Algorithm: string(a)}, partsOf(a, pieces...), nil)
			if want := sumOf(a, slices.Concat(pieces...)); err != nil || !bytes.Equal(got.Sum, want) {
				t.Fatalf("%s: got %x, %v, want %x", a, got.Sum, err, want)
			}
		}
	}
}

func TestComplete(t *testing.T) {
	parts := partsOf(CRC32, []byte("1234"), []byte("56789"))
	ofSums := encode(sumOf(CRC32, slices.Concat(parts[0].Checksum.Sum, parts[1].Checksum.Sum)))
	announced := meta.Checksum{Algorithm: "CRC32", Composite: true}
	for name, c := range map[string]struct {
		h       http.Header
		upload  meta.Checksum
		claimed []map[Algorithm]string
		want    string
		err     error
	}{
		"none":           {},
		"composite":      {upload: announced, want: ofSums + "-2"},
		"with the count": {h: headers(CRC32.Header(), ofSums+"-2"), upload: announced, want: ofSums + "-2"},
		"without it":     {h: headers(CRC32.Header(), ofSums), upload: announced, want: ofSums + "-2"},
		"right parts":    {upload: announced, claimed: []map[Algorithm]string{nil, {CRC32: encode(parts[1].Checksum.Sum)}}, want: ofSums + "-2"},
		"unannounced":    {h: headers(CRC32.Header(), "y/Q5Jg=="), want: "y/Q5Jg=="},

		"wrong count":       {h: headers(CRC32.Header(), ofSums+"-3"), upload: announced, err: s3err.BadDigest},
		"wrong sum":         {h: headers(CRC32.Header(), "AAAAAA=="), err: s3err.BadDigest},
		"wrong part":        {upload: announced, claimed: []map[Algorithm]string{{CRC32: "AAAAAA=="}}, err: s3err.InvalidPart},
		"another type":      {h: headers(typeHeader, fullObject), upload: announced, err: s3err.InvalidRequest},
		"another algorithm": {h: headers(SHA1.Header(), "x"), upload: announced, err: s3err.InvalidRequest},
		"cannot be checked": {h: headers(SHA1.Header(), "x"), err: s3err.InvalidRequest},
	} {
		if got, err := Complete(c.h, c.upload, parts, c.claimed); !errors.Is(err, c.err) || Format(got, 2) != c.want {
			t.Errorf("%s: got %q, %v, want %q, %v", name, Format(got, 2), err, c.want, c.err)
		}
	}
}

// A sum in a header is either refused or the body's.
func FuzzHeaders(f *testing.F) {
	f.Add("crc32", "y/Q5Jg==", "")
	f.Add("sha1", "x-2", "x-amz-checksum-sha1")
	f.Fuzz(func(t *testing.T, name, value, trailer string) {
		got, err := read(headers(headerPrefix+name, value, "x-amz-trailer", trailer), digits, value)
		if _, ok := s3err.From(err); err != nil && !ok {
			t.Fatalf("not an S3 error: %v", err)
		}
		if hex.EncodeToString(got.Sum) != sumsOfDigits[Algorithm(got.Algorithm)] {
			t.Fatalf("got %v", got)
		}
	})
}

func BenchmarkAlgorithms(b *testing.B) {
	data := make([]byte, 1<<20)
	for _, a := range algorithms {
		b.Run(string(a), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				sumOf(a, data)
			}
		})
	}
}
