// Package cors validates a bucket's CORS rules and answers browsers by them.
//
// The rules tell a browser which pages may see an answer. They grant nothing:
// the request still needs its permission. The package does no I/O and is safe
// for concurrent use.
package cors

import (
	"encoding/xml"
	"net/http"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// MaxSize is S3's limit on the document, in bytes.
const MaxSize = 64 << 10

const (
	maxRules = 100
	maxID    = 255
)

var methods = []string{http.MethodGet, http.MethodPut, http.MethodHead, http.MethodPost, http.MethodDelete}

// Config is a valid set of rules.
type Config struct{ doc document }

type document struct {
	XMLName xml.Name `xml:"CORSConfiguration" json:"-"`
	Rules   []rule   `xml:"CORSRule" json:"CORSRules" most:"100"`
}

type rule struct {
	ID             string   `xml:",omitempty"`
	AllowedOrigins []string `xml:"AllowedOrigin"`
	AllowedMethods []string `xml:"AllowedMethod"`
	AllowedHeaders []string `xml:"AllowedHeader"`
	ExposeHeaders  []string `xml:"ExposeHeader"`
	MaxAgeSeconds  *uint32
}

// Parse validates a CORSConfiguration document.
func Parse(doc []byte) (*Config, error) { return parse(doc, xmlsafe.UnmarshalStrict) }

// ParseJSON is Parse for the JSON that the aws command takes.
func ParseJSON(doc []byte) (*Config, error) { return parse(doc, xmlsafe.UnmarshalJSON) }

func parse(doc []byte, unmarshal func([]byte, any) error) (*Config, error) {
	if err := xmlsafe.CheckSize(doc, MaxSize); err != nil {
		return nil, err
	}
	c := new(Config)
	if err := unmarshal(doc, &c.doc); err != nil {
		return nil, err
	}
	if n := len(c.doc.Rules); n == 0 || n > maxRules {
		return nil, s3err.MalformedXML.Errorf("A CORS configuration has 1 to %d rules.", maxRules)
	}
	for i, r := range c.doc.Rules {
		if e := r.check(); e != nil {
			return nil, e.Code.Errorf("Rule %d: %s", i+1, e.Message)
		}
	}
	return c, nil
}

func (r *rule) check() *s3err.Error {
	if len(r.AllowedOrigins) == 0 || len(r.AllowedMethods) == 0 {
		return s3err.MalformedXML.Errorf("A CORS rule needs an AllowedOrigin and an AllowedMethod.")
	}
	if utf8.RuneCountInString(r.ID) > maxID {
		return s3err.InvalidArgument.Errorf("A rule's ID can have at most %d characters.", maxID)
	}
	for _, method := range r.AllowedMethods {
		if !slices.Contains(methods, method) {
			return s3err.InvalidRequest.Errorf("The method %.40q is not one of %v.", method, methods)
		}
	}
	for _, pattern := range slices.Concat(r.AllowedOrigins, r.AllowedHeaders) {
		if !isWord(pattern) || strings.Count(pattern, "*") > 1 {
			return s3err.InvalidRequest.Errorf("%.100q must be one origin or header, with at most one wildcard.", pattern)
		}
	}
	for _, name := range r.ExposeHeaders {
		if !isWord(name) || strings.Contains(name, "*") {
			return s3err.InvalidRequest.Errorf("The ExposeHeader %.100q must be one header, without a wildcard.", name)
		}
	}
	return nil
}

func isWord(s string) bool { return s != "" && !strings.ContainsFunc(s, unicode.IsSpace) }

// String returns the XML to store and to send.
func (c *Config) String() string { return string(xmlsafe.Marshal("CORSConfiguration", c.doc)) }
