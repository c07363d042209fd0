// Package lifecycle validates a bucket's lifecycle rules, and says when they
// expire a version or abort an upload. It removes nothing itself, and knows
// nothing of object lock, which the commit enforces.
//
// A document is refused unless all of it can be honoured. That rules out
// transitions, since there is one storage class. A version's age counts from
// its commit and not from its mtime, so a file that is uploaded with an old
// mtime does not expire at once.
//
// The package does no I/O, reads no clock and is safe for concurrent use.
package lifecycle

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strconv"

	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// MaxSize bounds the document, in bytes.
const MaxSize = 1 << 20

const maxRules = 1000

// Config is a valid set of rules.
type Config struct{ doc document }

type document struct {
	XMLName xml.Name `xml:"LifecycleConfiguration" json:"-"`
	Rules   []rule   `xml:"Rule" most:"1000"`
	// The aws command prints this beside the rules. In S3's protocol it is a header.
	TransitionDefaultMinimumObjectSize MinimumSize `xml:"-"`
}

type rule struct {
	ID     string
	Prefix *string // the older form of Filter
	Filter *filter
	Status string

	Expiration                     *expiration
	NoncurrentVersionExpiration    *noncurrentExpiration
	AbortIncompleteMultipartUpload *abort

	Transitions                  []transition `xml:"Transition" most:"10"`
	NoncurrentVersionTransitions []transition `xml:"NoncurrentVersionTransition" most:"10"`
}

// filter selects what meets all of its parts, inside And or not.
type filter struct {
	bounds
	Tag *tag
	And *conjunction
}

type conjunction struct {
	bounds
	Tags []tag `xml:"Tag"`
}

type bounds struct {
	Prefix                *string
	ObjectSizeGreaterThan *int64
	ObjectSizeLessThan    *int64
}

type tag struct{ Key, Value string }

type expiration struct {
	Date                      *date
	Days                      *int32
	ExpiredObjectDeleteMarker *bool
}

type noncurrentExpiration struct {
	NoncurrentDays          int32
	NewerNoncurrentVersions *int32
}

type abort struct{ DaysAfterInitiation int32 }

// transition is parsed only to be refused.
type transition struct {
	Date                                          *date
	Days, NoncurrentDays, NewerNoncurrentVersions *int32
	StorageClass                                  string
}

// Parse validates a LifecycleConfiguration document, and names the rules that have no ID.
// It also takes what String returns, and keeps its MinimumSize.
func Parse(doc []byte) (*Config, error) {
	doc, varies := bytes.CutSuffix(doc, []byte(variesNote))
	c, err := parse(doc, xmlsafe.UnmarshalStrict)
	if err == nil && varies {
		c.SetMinimumSize(variesByClass)
	}
	return c, err
}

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
	if _, err := ParseMinimumSize(string(c.doc.TransitionDefaultMinimumObjectSize)); err != nil {
		return nil, err
	}
	if n := len(c.doc.Rules); n == 0 || n > maxRules {
		return nil, s3err.MalformedXML.Errorf("A lifecycle configuration has 1 to %d rules.", maxRules)
	}
	labels := labelRules(c.doc.Rules)
	if err := nameRules(c.doc.Rules); err != nil {
		return nil, err
	}
	for i, r := range c.doc.Rules {
		if e := r.check(); e != nil {
			return nil, e.Code.Errorf("Rule %s: %s", labels[i], e.Message)
		}
	}
	// This comes last, so that whatever AWS would refuse gets its 400.
	for i, r := range c.doc.Rules {
		if len(r.Transitions)+len(r.NoncurrentVersionTransitions) > 0 {
			return nil, s3err.NotImplemented.Errorf("Rule %s: transitions are not implemented, because there is only one storage class.", labels[i])
		}
	}
	return c, nil
}

// labelRules returns what errors call each rule: its ID, or else its position, since the writer
// has not seen the ID that nameRules makes up.
func labelRules(rules []rule) []string {
	labels := make([]string, len(rules))
	for i, r := range rules {
		labels[i] = strconv.Itoa(i + 1)
		if r.ID != "" {
			labels[i] = fmt.Sprintf("%.60q", r.ID)
		}
	}
	return labels
}

func nameRules(rules []rule) error {
	taken := map[string]bool{}
	for _, r := range rules {
		if r.ID != "" && taken[r.ID] {
			return s3err.InvalidArgument.Errorf("Two rules have the ID %.60q.", r.ID)
		}
		taken[r.ID] = true
	}
	next := 1
	for i := range rules {
		for ; rules[i].ID == ""; next++ {
			if id := "rule-" + strconv.Itoa(next); !taken[id] {
				rules[i].ID = id
			}
		}
	}
	return nil
}

// String returns the text to store. Show turns it into the answer to a client.
func (c *Config) String() string {
	text := string(xmlsafe.Marshal("LifecycleConfiguration", c.doc))
	if c.doc.TransitionDefaultMinimumObjectSize == variesByClass {
		text += variesNote
	}
	return text
}
