package s3

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// manifest is the parts that complete an upload, and what is claimed of each one's checksum.
type manifest struct {
	parts  []gateway.PartRef
	claims []map[checksum.Algorithm]string
}

func parseManifest(body []byte) (m manifest, err error) {
	if err := checkElements(body, meta.MaxParts); err != nil {
		return m, err
	}
	// Clients disagree about the root's name, and the checksums have no fixed names. So this
	// cannot be UnmarshalStrict, but it refuses as much: a misspelt Part would be left out.
	var doc struct {
		Part   []partXML
		Others []struct{ XMLName xml.Name } `xml:",any"`
	}
	if err := xmlsafe.Unmarshal(body, &doc); err != nil {
		return m, err
	}
	if len(doc.Part) == 0 || len(doc.Part) > meta.MaxParts || doc.Others != nil {
		return m, s3err.MalformedXML.Errorf("CompleteMultipartUpload must list 1 to %d parts, and nothing else.", meta.MaxParts)
	}
	for _, part := range doc.Part {
		if len(part.PartNumber) != 1 || len(part.ETag) != 1 {
			return m, s3err.MalformedXML.Errorf("A Part needs one PartNumber and one ETag.")
		}
		claims, err := part.claims()
		if err != nil {
			return m, err
		}
		m.parts = append(m.parts, gateway.PartRef{Number: part.PartNumber[0], ETag: option.Unquote(strings.TrimSpace(part.ETag[0]))})
		m.claims = append(m.claims, claims)
	}
	return m, nil
}

type partXML struct {
	PartNumber []int
	ETag       []string
	// Some clients send back what ListParts told them.
	Size, LastModified string
	Others             []struct {
		XMLName xml.Name
		Value   string `xml:",chardata"`
	} `xml:",any"`
}

func (part *partXML) claims() (claims map[checksum.Algorithm]string, err error) {
	for _, other := range part.Others {
		name, ok := strings.CutPrefix(other.XMLName.Local, "Checksum")
		if !ok {
			return nil, s3err.MalformedXML.Errorf("A Part cannot hold <%.40s>.", other.XMLName.Local)
		}
		if other.Value == "" {
			continue
		}
		algorithm, err := checksum.ParseAlgorithm(name)
		if err != nil {
			return nil, err
		}
		if claims[algorithm] != "" {
			return nil, s3err.MalformedXML.Errorf("A Part holds <%s> twice.", algorithm.Element())
		}
		if claims == nil {
			claims = map[checksum.Algorithm]string{}
		}
		claims[algorithm] = other.Value
	}
	return claims, nil
}

func (q *request) completeUpload() error {
	// A retry finds no upload. Go on, because the gateway still has the first attempt's
	// answer.
	if _, err := q.openUpload(); err != nil && !errors.Is(err, meta.ErrNoSuchUpload) {
		return err
	}
	// Here the checksum headers describe the whole object, not this request's body.
	body, err := q.readExpected(checksum.Expected{}, maxManifest)
	if err != nil {
		return err
	}
	m, err := parseManifest(body)
	if err != nil {
		return err
	}
	outcome, err := q.Gateway.CompleteUpload(q.ctx, q.bucket, q.key, gateway.CompleteInput{
		Request: q.change(q.writeCheck()), UploadID: q.options.UploadID, Parts: m.parts,
		Terms: hashToken(fmt.Append(q.appendTerms(nil), m.claims)),
		Checksum: func(upload *meta.Upload, parts []meta.Part) (meta.Checksum, error) {
			if err := checkTotal(parts, q.options.TotalSize); err != nil {
				return meta.Checksum{}, err
			}
			return q.options.Checksum.Complete(checksum.Assembly{
				Upload: upload.Checksum, Parts: parts, Claimed: m.claims, Read: func(w io.Writer) error { return q.readParts(w, parts) },
			})
		},
	})
	if err != nil {
		return err
	}
	q.announce(outcome)
	d := newDocument("CompleteMultipartUploadResult")
	q.writeCreated(d, outcome)
	d.checksum(outcome.Checksum, len(m.parts))
	return q.replyXML(http.StatusOK, d)
}

// readParts copies the bytes of an upload's parts to w.
func (q *request) readParts(w io.Writer, parts []meta.Part) error {
	r := q.Gateway.ReadParts(q.ctx, parts)
	defer r.Close()
	_, err := io.Copy(w, &progress{r, &q.response, q.began})
	return err
}

// checkTotal checks that the parts add up to the size that the client expects, if it says.
func checkTotal(parts []meta.Part, want option.Optional[int64]) error {
	var total int64
	for _, part := range parts {
		total += part.Blob.Size
	}
	if want.Given && total != want.Value {
		return s3err.InvalidRequest.Errorf("The parts have %d bytes, but x-amz-mp-object-size is %d.", total, want.Value)
	}
	return nil
}
