package option

import (
	"encoding/xml"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// S3's limits on tags.
const (
	MaxObjectTags = 10
	MaxBucketTags = 50
	MaxTagName    = 128 // in UTF-16 units, as is the value
	MaxTagValue   = 256
)

// Tag is a tag as XML spells it.
type Tag struct{ Key, Value string }

// CheckTags returns valid tags in the order of their names.
func CheckTags(list []Tag, most int) ([]meta.Field, error) {
	if len(list) > most {
		return nil, s3err.InvalidTag.Errorf("There are %d tags, and at most %d are allowed.", len(list), most)
	}
	var tags []meta.Field
	for _, tag := range list {
		switch {
		case tag.Key == "" || !isTagText(tag.Key, MaxTagName):
			return nil, s3err.InvalidTag.Errorf("A tag's key must be 1 to %d characters of text.", MaxTagName)
		case !isTagText(tag.Value, MaxTagValue):
			return nil, s3err.InvalidTag.Errorf("A tag's value must be at most %d characters of text.", MaxTagValue)
		case strings.HasPrefix(tag.Key, "aws:"):
			return nil, s3err.InvalidTag.Errorf("Keys that begin with aws: are reserved.")
		case slices.ContainsFunc(tags, func(other meta.Field) bool { return other.Name == tag.Key }):
			return nil, s3err.InvalidTag.Errorf("There are two tags with the key %q.", tag.Key)
		}
		tags = append(tags, meta.Field{Name: tag.Key, Value: tag.Value})
	}
	sortFields(tags)
	return tags, nil
}

func isTagText(s string, most int) bool {
	return utf8.ValidString(s) && len(utf16.Encode([]rune(s))) <= most &&
		!strings.ContainsFunc(s, func(r rune) bool { return unicode.IsControl(r) || r == 0xFFFE || r == 0xFFFF })
}

// tagging parses x-amz-tagging, which has the form of a query.
func (p *parser) tagging(f field) error {
	query, err := ParseQuery(f.text)
	if err != nil {
		return f.invalid("must be encoded like a URL's query")
	}
	list := make([]Tag, len(query))
	for i, param := range query {
		list[i] = Tag{param.Name, param.Value}
	}
	p.Object.Tags, err = CheckTags(list, MaxObjectTags)
	return err
}

// formTags parses a form's field "tagging", which is a document.
func (p *parser) formTags() (err error) {
	doc := p.request.Form.Get("Tagging")
	if doc == "" {
		return nil
	}
	if p.Object.Tags != nil {
		return s3err.InvalidArgument.Errorf("A form can have tagging or x-amz-tagging, not both.")
	}
	p.given = append(p.given, field{spec: specs["x-amz-tagging"], name: "tagging", text: doc})
	p.Object.Tags, err = ParseTagging([]byte(doc), MaxObjectTags)
	return err
}

// ParseTagging parses a Tagging document.
func ParseTagging(body []byte, most int) ([]meta.Field, error) {
	var doc struct {
		XMLName xml.Name `xml:"Tagging"`
		TagSet  *struct{ Tag []Tag }
	}
	if err := xmlsafe.UnmarshalStrict(body, &doc); err != nil {
		return nil, err
	}
	if doc.TagSet == nil {
		return nil, s3err.MalformedXML.Errorf("Tagging needs a TagSet.")
	}
	return CheckTags(doc.TagSet.Tag, most)
}
