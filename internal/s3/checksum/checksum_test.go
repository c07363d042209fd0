package checksum

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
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
	SHA512:    "d9e6762dd1c8eaf6d61b3c6192fc408d4d6d5f1176d0c29169bc24e71c3f274ad27fcd5811b313d681f7e55ec02d73d499c95455b6b5bb503acf574fba8ffe85",
	MD5:       "25f9e794323b453885f5181f1b624d0b",
	XXHash64:  "8cb841db40e6ae83",
	XXHash3:   "72dcb18b67a17dff",
	XXHash128: "33119477ede5dcd5e9716427681d5860",
}

func sumOf(a Algorithm, data []byte) []byte {
	h := a.New()
	h.Write(data)
	return h.Sum(nil)
}

var encode = base64.StdEncoding.EncodeToString

// read takes body through the checks that c announces.
func read(c Claim, body, trailer string) (meta.Checksum, error) {
	e, err := c.ForBody()
	if err != nil {
		return meta.Checksum{}, err
	}
	r := e.Reader(strings.NewReader(body), func(string) string { return trailer })
	_, _ = io.Copy(io.Discard, r)
	_, err = io.Copy(io.Discard, r) // a failure has to last
	return r.Checksum(), err
}

func TestBodiesAreVerified(t *testing.T) {
	for _, a := range Algorithms {
		want, _ := hex.DecodeString(sumsOfDigits[a])
		for _, h := range []Claim{{Algorithm: a, Sum: encode(want)}, {Algorithm: a, Trailing: true}} {
			if got, err := read(h, digits, encode(want)); err != nil || got.Algorithm != string(a) || !bytes.Equal(got.Sum, want) {
				t.Errorf("%v: got %v, %v", h, got, err)
			}
			if got, err := read(h, digits+"0", encode(want)); !errors.Is(err, s3err.BadDigest) || got.Sum != nil {
				t.Errorf("%v on other bytes: got %v, %v", h, got, err)
			}
		}
		if got, err := read(Claim{Algorithm: a}, digits, ""); err != nil || !bytes.Equal(got.Sum, want) {
			t.Errorf("%s alone: got %v, %v", a, got, err)
		}
	}
}

func TestClaimsThatCannotHold(t *testing.T) {
	for claim, want := range map[Claim]error{
		{Algorithm: CRC32, Sum: "short"}:                      s3err.BadDigest,
		{Algorithm: CRC32, Trailing: true}:                    s3err.MalformedTrailerError,
		{Algorithm: CRC32, Sum: "AAAAAA==", Type: composite}:  s3err.InvalidRequest,
		{Algorithm: CRC32, Sum: "AAAAAA==", Type: fullObject}: nil,
	} {
		if _, err := read(claim, "", ""); !errors.Is(err, want) {
			t.Errorf("%v: got %v, want %v", claim, err, want)
		}
	}
}

func TestVerifyMD5(t *testing.T) {
	for body, want := range map[string]error{digits: nil, "other": s3err.BadDigest} {
		if _, err := io.Copy(io.Discard, VerifyMD5(strings.NewReader(body), sumOf(MD5, []byte(digits)))); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", body, err, want)
		}
	}
}

func TestForUpload(t *testing.T) {
	for request, want := range map[[2]string]string{
		{"CRC32", ""}: composite, {"XXHASH3", ""}: composite, {"CRC32C", fullObject}: fullObject, {"SHA1", composite}: composite, {"CRC64NVME", ""}: fullObject,
		{"CRC64NVME", composite}: "refused", {"SHA256", fullObject}: "refused", {"", composite}: "refused", {"CRC32", "x"}: "refused",
	} {
		c, err := Claim{Algorithm: Algorithm(request[0]), Type: request[1]}.ForUpload()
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
	if e, err := (Claim{}).ForPart(upload); err != nil || e.Algorithm != SHA1 {
		t.Errorf("got %v, %v", e, err)
	}
	if _, err := (Claim{Algorithm: CRC32}).ForPart(upload); !errors.Is(err, s3err.InvalidRequest) {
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
			got, err := Claim{}.Complete(Assembly{Upload: meta.Checksum{Algorithm: string(a)}, Parts: partsOf(a, pieces...)})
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
		h       Claim
		upload  meta.Checksum
		claimed []map[Algorithm]string
		want    string
		err     error
	}{
		"none":             {},
		"composite":        {upload: announced, want: ofSums + "-2"},
		"with the count":   {h: Claim{Algorithm: CRC32, Sum: ofSums + "-2"}, upload: announced, want: ofSums + "-2"},
		"without it":       {h: Claim{Algorithm: CRC32, Sum: ofSums}, upload: announced, want: ofSums + "-2"},
		"right parts":      {upload: announced, claimed: []map[Algorithm]string{nil, {CRC32: encode(parts[1].Checksum.Sum)}}, want: ofSums + "-2"},
		"unannounced":      {h: Claim{Algorithm: CRC32, Sum: "y/Q5Jg=="}, want: "y/Q5Jg=="},
		"not in the parts": {h: Claim{Algorithm: CRC64NVME, Sum: "rosUhgp5mIg="}, want: "rosUhgp5mIg="},

		"wrong and not in the parts": {h: Claim{Algorithm: CRC64NVME, Sum: "AAAAAAAAAAA="}, err: s3err.BadDigest},
		"wrong count":                {h: Claim{Algorithm: CRC32, Sum: ofSums + "-3"}, upload: announced, err: s3err.BadDigest},
		"wrong sum":                  {h: Claim{Algorithm: CRC32, Sum: "AAAAAA=="}, err: s3err.BadDigest},
		"wrong part":                 {upload: announced, claimed: []map[Algorithm]string{{CRC32: "AAAAAA=="}}, err: s3err.InvalidPart},
		"another type":               {h: Claim{Type: fullObject}, upload: announced, err: s3err.InvalidRequest},
		"another algorithm":          {h: Claim{Algorithm: SHA1, Sum: "x"}, upload: announced, err: s3err.InvalidRequest},
		"cannot be checked":          {h: Claim{Algorithm: SHA1, Sum: "x"}, err: s3err.InvalidRequest},
	} {
		object := Assembly{Upload: c.upload, Parts: parts, Claimed: c.claimed, Read: func(w io.Writer) error {
			_, err := io.WriteString(w, digits)
			return err
		}}
		if got, err := c.h.Complete(object); !errors.Is(err, c.err) || Format(got, 2) != c.want {
			t.Errorf("%s: got %q, %v, want %q, %v", name, Format(got, 2), err, c.want, c.err)
		}
	}
}

// A sum that is claimed is either refused or the body's.
func FuzzClaim(f *testing.F) {
	f.Add(uint8(0), "y/Q5Jg==", false)
	f.Add(uint8(3), "x-2", true)
	f.Fuzz(func(t *testing.T, n uint8, value string, trailing bool) {
		got, err := read(Claim{Algorithm: Algorithms[int(n)%len(Algorithms)], Sum: value, Trailing: trailing}, digits, value)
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
	for _, a := range Algorithms {
		b.Run(string(a), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				sumOf(a, data)
			}
		})
	}
}
