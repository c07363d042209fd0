package checksum

import (
	"cmp"
	"io"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

// ForUpload returns the algorithm and type that a new multipart upload asks for.
func (c Claim) ForUpload() (meta.Checksum, error) {
	a, kind := c.Algorithm, c.Type
	if a == "" {
		if kind != "" {
			return meta.Checksum{}, s3err.InvalidRequest.Errorf("x-amz-checksum-type needs x-amz-checksum-algorithm.")
		}
		return meta.Checksum{}, nil
	}
	switch {
	case a != CRC64NVME && cmp.Or(kind, composite) == composite:
		return meta.Checksum{Algorithm: string(a), Composite: true}, nil
	case polynomials[a] != 0 && cmp.Or(kind, fullObject) == fullObject:
		return meta.Checksum{Algorithm: string(a)}, nil
	}
	return meta.Checksum{}, s3err.InvalidRequest.Errorf("The checksum type %.40q cannot be used with %s.", kind, a)
}

// ForPart returns what to check in a part of an upload, whose algorithm it has to use.
func (c Claim) ForPart(upload meta.Checksum) (Expected, error) {
	if err := c.agreesWith(upload); err != nil {
		return Expected{}, err
	}
	c.Algorithm, c.Type = cmp.Or(c.Algorithm, Algorithm(upload.Algorithm)), ""
	return c.ForBody()
}

func (c Claim) agreesWith(upload meta.Checksum) error {
	switch {
	case upload.Algorithm == "":
	case c.Algorithm != "" && string(c.Algorithm) != upload.Algorithm, c.Type != "" && c.Type != Type(upload):
		return s3err.InvalidRequest.Errorf("The upload's checksum is %s of the type %s.", upload.Algorithm, Type(upload))
	}
	return nil
}

// Assembly is the object that completing an upload would make.
type Assembly struct {
	Upload meta.Checksum // what the upload asked for when it began
	Parts  []meta.Part
	// Claimed is what the request says of each part's checksum.
	Claimed []map[Algorithm]string
	// Read writes the object's bytes to w. It is called only if the parts' checksums do not suffice.
	Read func(w io.Writer) error
}

// Complete returns the checksum of the assembled object, after checking what the request says
// of it and of each part.
func (c Claim) Complete(object Assembly) (sum meta.Checksum, err error) {
	if err := cmp.Or(checkParts(object.Parts, object.Claimed), c.agreesWith(object.Upload)); err != nil {
		return meta.Checksum{}, err
	}
	if c.Trailing {
		return meta.Checksum{}, s3err.InvalidRequest.Errorf("The checksum of a completed upload cannot come in a trailer.")
	}
	sum = object.Upload
	if sum.Algorithm == "" {
		if c.Algorithm == "" {
			return meta.Checksum{}, nil
		}
		ofSums := polynomials[c.Algorithm] == 0 || strings.Contains(c.Sum, "-")
		sum = meta.Checksum{Algorithm: string(c.Algorithm), Composite: ofSums || c.Type == composite}
		if err := c.agreesWith(sum); err != nil {
			return meta.Checksum{}, err
		}
	}
	sum.Sum, err = object.sum(Algorithm(sum.Algorithm), sum.Composite)
	if err != nil {
		return meta.Checksum{}, err
	}
	if c.Sum != "" && c.Sum != Format(sum, len(object.Parts)) && c.Sum != Format(meta.Checksum{Sum: sum.Sum}, 0) {
		return meta.Checksum{}, c.Algorithm.mismatch()
	}
	return sum, nil
}

func checkParts(parts []meta.Part, claimed []map[Algorithm]string) error {
	for i, part := range parts[:min(len(parts), len(claimed))] {
		for _, a := range Algorithms {
			text := claimed[i][a]
			if text != "" && (string(a) != part.Checksum.Algorithm || text != Format(part.Checksum, 0)) {
				return s3err.InvalidPart.Errorf("Part %d was not uploaded with that %s.", part.Number, a)
			}
		}
	}
	return nil
}

// sum returns the sum of the parts' sums, or else the CRC of all their bytes.
func (object Assembly) sum(a Algorithm, ofSums bool) ([]byte, error) {
	h := a.New()
	lacking := slices.IndexFunc(object.Parts, func(p meta.Part) bool { return p.Checksum.Algorithm != string(a) })
	switch {
	case lacking >= 0 && ofSums:
		return nil, s3err.InvalidRequest.Errorf("Part %d was uploaded without a %s.", object.Parts[lacking].Number, a)
	case lacking >= 0:
		err := object.Read(h)
		return h.Sum(nil), err
	case ofSums:
		for _, part := range object.Parts {
			h.Write(part.Checksum.Sum)
		}
		return h.Sum(nil), nil
	}
	return crc{polynomial: polynomials[a], size: h.Size()}.concatenate(object.Parts), nil
}
