package s3

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"

	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// The functions in this file read bodies that are XML or JSON documents. Unlike an object's
// bytes, those are held in memory.

// readBody reads a whole body of at most limit bytes, and verifies its checksums.
func (q *request) readBody(limit int64) ([]byte, error) {
	expected, err := q.options.Checksum.ForBody()
	if err != nil {
		return nil, err
	}
	return q.readExpected(expected, limit)
}

func (q *request) readExpected(expected checksum.Expected, limit int64) ([]byte, error) {
	body := checksum.VerifyMD5(expected.Reader(q.payload.Body, q.payload.Trailer), q.options.ContentMD5)
	doc, err := xmlsafe.Read(&meteredReader{body: body, q: q, free: freeDocument}, limit)
	q.documentSum = sha256.Sum256(doc)
	return doc, err
}

// refuseBody is for an operation that takes its bytes from elsewhere.
func (q *request) refuseBody() error {
	_, err := io.ReadFull(q.payload.Body, make([]byte, 1))
	switch {
	case err == nil:
		return s3err.UnexpectedContent.Errorf("%s takes no body.", q.op.Name)
	case errors.Is(err, io.EOF):
		return nil
	}
	return err
}

// readXML decodes a small document, and refuses elements that v has no place for.
func (q *request) readXML(v any) error {
	body, err := q.readBody(maxDocument)
	if err != nil {
		return err
	}
	return xmlsafe.UnmarshalStrict(body, v)
}

func parseBody[T any](q *request, limit int64, parse func([]byte) (T, error)) (none T, err error) {
	body, err := q.readBody(limit)
	if err != nil {
		return none, err
	}
	return parse(body)
}

// meteredReader counts a large document against the budget for those. It
// counts only bytes that have arrived, so a client cannot use up the budget by declaring a
// large length.
type meteredReader struct {
	body io.Reader
	q    *request
	free int64
}

func (m *meteredReader) Read(p []byte) (int, error) {
	n, err := m.body.Read(p)
	if charge := int64(n) - m.free; charge > 0 {
		m.free = 0
		if m.q.barred {
			return 0, s3err.AccessDenied
		}
		if !m.q.documents.lend(&m.q.memory, m.q.holder(), charge) {
			return 0, s3err.SlowDown.Errorf("Too many large documents are arriving at once. Try again.")
		}
	} else {
		m.free = -charge
	}
	return n, err
}

// checkElements refuses a list that is too long before it is decoded, since an
// empty element takes many times its own size in memory.
func checkElements(doc []byte, items int) error {
	const tagsPerItem = 16
	if bytes.Count(doc, []byte("<")) > (items+1)*tagsPerItem {
		return s3err.MalformedXML.Errorf("The document has more elements than %d items need.", items)
	}
	return nil
}
