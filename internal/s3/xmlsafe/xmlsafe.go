// Package xmlsafe decodes the XML that clients send, within bounds on its size
// and depth, and encodes the documents that are kept with a bucket. It also
// decodes the JSON form of those that the aws command takes.
//
// Faults in a document are S3 errors. The package holds no state.
package xmlsafe

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// Namespace is the namespace of S3's documents.
const Namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

// maxDepth is how deeply elements may nest.
const maxDepth = 32

// Read returns all of r, which may hold at most limit bytes. It reads on to
// io.EOF, where a request's body reports a wrong signature or checksum.
func Read(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, err
	}
	return data, CheckSize(data, limit)
}

// CheckSize refuses a document of more than limit bytes.
func CheckSize(data []byte, limit int64) error {
	if int64(len(data)) > limit {
		return s3err.MaxMessageLengthExceeded.Errorf("The document is larger than %d bytes.", limit)
	}
	return nil
}

// Unmarshal is xml.Unmarshal for a document with one root, no DTD and a depth
// of at most maxDepth.
func Unmarshal(data []byte, v any) error { return unmarshal(data, v, nil) }

// UnmarshalStrict is like Unmarshal, but also refuses an element for which v has no field,
// and a repeated element whose field is not a slice. Otherwise a misspelt filter would be
// ignored, and its rule would apply to everything.
func UnmarshalStrict(data []byte, v any) error { return unmarshal(data, v, reflect.TypeOf(v)) }

func unmarshal(data []byte, v any, schema reflect.Type) error {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	err := check(newDecoder(data), schema)
	if err == nil {
		err = newDecoder(data).Decode(v)
	}
	if err != nil {
		return s3err.MalformedXML.Errorf("The XML is not valid: %v.", err)
	}
	return nil
}

// newDecoder reads UTF-8 even if the declaration names another Unicode encoding, because
// converting a file to UTF-8 leaves its declaration unchanged.
func newDecoder(data []byte) *xml.Decoder {
	d := xml.NewDecoder(bytes.NewReader(data))
	d.CharsetReader = func(charset string, r io.Reader) (io.Reader, error) {
		if name := strings.ToLower(charset); name == "us-ascii" || strings.HasPrefix(name, "utf") {
			return r, nil
		}
		return nil, errors.New("use UTF-8")
	}
	return d
}

// check walks the document. schema is the type of its root, or nil for any.
func check(d *xml.Decoder, schema reflect.Type) error {
	var open []element
	rooted := false
	for {
		token, err := d.Token()
		switch {
		case errors.Is(err, io.EOF) && rooted:
			return nil
		case errors.Is(err, io.EOF):
			return errors.New("the document is empty")
		case err != nil:
			return err
		}
		switch token := token.(type) {
		case xml.Directive:
			return errors.New("a DTD is not allowed")
		case xml.CharData:
			if (len(open) == 0 || open[len(open)-1].takesNoText()) && len(bytes.TrimSpace(token)) > 0 {
				return fmt.Errorf("the text %.40q is out of place", string(token))
			}
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.StartElement:
			next := element{name: token.Name.Local, schema: content(schema)}
			switch {
			case len(open) == maxDepth:
				return fmt.Errorf("elements nest more than %d deep", maxDepth)
			case len(open) > 0:
				next.schema, err = open[len(open)-1].admit(next.name)
				if err != nil {
					return err
				}
			case rooted:
				return errors.New("there is more than one root element")
			}
			open, rooted = append(open, next), true
		}
	}
}

// Marshal returns v as a root element of that name in S3's namespace. It is
// for types that always encode.
func Marshal(root string, v any) []byte {
	var out bytes.Buffer
	start := xml.StartElement{Name: xml.Name{Space: Namespace, Local: root}}
	if err := xml.NewEncoder(&out).EncodeElement(v, start); err != nil {
		panic(err)
	}
	return out.Bytes()
}
