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
	"strconv"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// Namespace is the namespace of S3's documents.
const Namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

const (
	// maxDepth is how deeply elements may nest.
	maxDepth = 32
	// maxAttributes bounds those of one element. S3's documents need three at most.
	maxAttributes = 32
	// maxReason bounds, in characters, what an error repeats of the decoder's, which may quote
	// a name or a value in full.
	maxReason = 200
)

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
// ignored, and its rule would apply to everything. Nor may a number or a truth value be empty.
//
// A slice with a tag such as `most:"10"` takes only that many elements. More are refused before
// any is decoded, since an empty element can take many times its own size in memory.
func UnmarshalStrict(data []byte, v any) error { return unmarshal(data, v, reflect.TypeOf(v)) }

func unmarshal(data []byte, v any, schema reflect.Type) error {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	d := newDecoder(data)
	err := check(d, schema)
	if err == nil {
		d = newDecoder(data)
		err = d.Decode(v)
	}
	if err == nil {
		return nil
	}
	line, _ := d.InputPos()
	return s3err.MalformedXML.Errorf("The XML is not valid: line %d: %.*s.", line, maxReason, reason(err, data[:d.InputOffset()]))
}

// reason puts err in the terms of the document, not of Go's functions. The decoder
// has read the bytes in read.
func reason(err error, read []byte) string {
	if e, ok := errors.AsType[*strconv.NumError](err); ok {
		// A value is converted once its element has ended, so the last end tag has the name.
		name := bytes.Trim(read[max(0, bytes.LastIndexByte(read, '<')):], "</> \t\r\n")
		switch {
		case e.Func == "ParseBool":
			return fmt.Sprintf("in <%.40s>, %.40q is neither true nor false", name, e.Num)
		case errors.Is(e.Err, strconv.ErrRange):
			return fmt.Sprintf("in <%.40s>, the number %.40s is too large", name, e.Num)
		}
		return fmt.Sprintf("in <%.40s>, %.40q is not a number that is allowed there", name, e.Num)
	}
	return strings.ToValidUTF8(err.Error(), "\uFFFD")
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
			return explainSyntax(err, open)
		}
		switch token := token.(type) {
		case xml.Directive:
			return errors.New("a DTD is not allowed")
		case xml.CharData:
			if len(bytes.TrimSpace(token)) == 0 {
				continue
			}
			if len(open) == 0 || open[len(open)-1].takesNoText() {
				return fmt.Errorf("the text %.40q is out of place", token)
			}
			open[len(open)-1].hasText = true
		case xml.EndElement:
			if ended := &open[len(open)-1]; ended.lacksText() {
				return fmt.Errorf("<%s> is empty", ended.name)
			}
			open = open[:len(open)-1]
		case xml.StartElement:
			next := element{name: token.Name.Local, schema: content(schema)}
			switch {
			case len(open) == maxDepth:
				return fmt.Errorf("elements nest more than %d deep", maxDepth)
			case len(token.Attr) > maxAttributes:
				return fmt.Errorf("<%.40s> has more than %d attributes", next.name, maxAttributes)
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

// explainSyntax names the element in which the decoder met err.
func explainSyntax(err error, open []element) error {
	syntax, ok := errors.AsType[*xml.SyntaxError](err)
	if !ok {
		return err
	}
	problem := syntax.Msg
	if strings.HasPrefix(problem, "invalid character entity") {
		problem = "an & must be written &amp;"
	}
	if len(open) == 0 {
		return errors.New(problem)
	}
	return fmt.Errorf("in <%.40s>, %s", open[len(open)-1].name, problem)
}

// needless undoes the escapes that text can do without. With them, a document could grow
// fivefold between a client and the store.
var needless = strings.NewReplacer("&#34;", `"`, "&#39;", "'", "&#x9;", "\t", "&#xA;", "\n", "]]&gt;", "]]&gt;", "&gt;", ">")

// Marshal returns v as a root element of that name in S3's namespace. It is for types that
// always encode, and whose attributes hold no text of a client's.
func Marshal(root string, v any) []byte {
	var out strings.Builder
	start := xml.StartElement{Name: xml.Name{Space: Namespace, Local: root}}
	if err := xml.NewEncoder(&out).EncodeElement(v, start); err != nil {
		panic(err)
	}
	return []byte(needless.Replace(out.String()))
}
