package checksum

import (
	"cmp"
	"net/http"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

const (
	algorithmHeader = "X-Amz-Checksum-Algorithm"
	typeHeader      = "X-Amz-Checksum-Type"
)

// ForUpload returns the algorithm and type that a new multipart upload asks for.
func ForUpload(h http.Header) (meta.Checksum, error) {
	name, kind := h.Get(algorithmHeader), strings.ToUpper(h.Get(typeHeader))
	if name == "" {
		if kind != "" {
			return meta.Checksum{}, s3err.InvalidRequest.Errorf("x-amz-checksum-type needs x-amz-checksum-algorithm.")
		}
		return meta.Checksum{}, nil
	}
	a, err := ParseAlgorithm(name)
	if err != nil {
		return meta.Checksum{}, err
	}
	switch {
	case a != CRC64NVME && cmp.Or(kind, composite) == composite:
		return meta.Checksum{Algorithm: string(a), Composite: true}, nil
	case polynomials[a] != 0 && cmp.Or(kind, fullObject) == fullObject:
		return meta.Checksum{Algorithm: string(a)}, nil
	}
	return meta.Checksum{}, s3err.InvalidRequest.Errorf("The checksum type %.40q cannot be used with %s.", kind, a)
}

// ForPart returns e for a part of an upload, whose algorithm it has to use.
func (e Expected) ForPart(upload meta.Checksum) (Expected, error) {
	a := Algorithm(upload.Algorithm)
	if a != "" && e.Algorithm != "" && e.Algorithm != a {
		return e, s3err.InvalidRequest.Errorf("The upload was created with the checksum %s, and the part has %s.", a, e.Algorithm)
	}
	e.Algorithm = cmp.Or(e.Algorithm, a)
	return e, nil
}

// Complete returns the checksum of the object that parts make up, after
// checking what the request says of it in h, and of each part in claimed.
func Complete(h http.Header, upload meta.Checksum, parts []meta.Part, claimed []map[Algorithm]string) (meta.Checksum, error) {
	if err := checkParts(parts, claimed); err != nil {
		return meta.Checksum{}, err
	}
	a, text, err := sent(h)
	if err != nil {
		return meta.Checksum{}, err
	}
	kind := strings.ToUpper(h.Get(typeHeader))
	if upload.Algorithm == "" {
		if a == "" {
			return meta.Checksum{}, nil
		}
		// A sum that was not announced can still be checked if the parts have theirs.
		upload = meta.Checksum{Algorithm: string(a), Composite: polynomials[a] == 0 || kind == composite || strings.Contains(text, "-")}
	}
	if a != "" && string(a) != upload.Algorithm || kind != "" && kind != Type(upload) {
		return meta.Checksum{}, s3err.InvalidRequest.Errorf(
			"The upload's checksum is %s of the type %s.", upload.Algorithm, Type(upload))
	}
	upload.Sum, err = join(Algorithm(upload.Algorithm), upload.Composite, parts)
	if err != nil {
		return meta.Checksum{}, err
	}
	if a != "" && text != Format(upload, len(parts)) && text != Format(meta.Checksum{Sum: upload.Sum}, 0) {
		return meta.Checksum{}, a.mismatch()
	}
	return upload, nil
}

func checkParts(parts []meta.Part, claimed []map[Algorithm]string) error {
	for i, part := range parts[:min(len(parts), len(claimed))] {
		for _, a := range algorithms {
			text := claimed[i][a]
			if text != "" && (string(a) != part.Checksum.Algorithm || text != Format(part.Checksum, 0)) {
				return s3err.InvalidPart.Errorf("Part %d was not uploaded with that %s.", part.Number, a)
			}
		}
	}
	return nil
}

// join returns the sum of the parts' sums, or else the CRC of all their bytes.
func join(a Algorithm, ofSums bool, parts []meta.Part) ([]byte, error) {
	h := a.New()
	for _, part := range parts {
		if part.Checksum.Algorithm != string(a) {
			return nil, s3err.InvalidRequest.Errorf("Part %d was uploaded without a %s.", part.Number, a)
		}
		h.Write(part.Checksum.Sum)
	}
	if ofSums {
		return h.Sum(nil), nil
	}
	return crc{polynomial: polynomials[a], size: h.Size()}.concatenate(parts), nil
}
