package option

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/s3/s3err"
)

// MaxSize bounds the names and values of a request's headers, in bytes. It also bounds its
// options, wherever they stand.
const MaxSize = 16 << 10

// Request is where options stand.
type Request struct {
	Header http.Header
	Query  Query
	// Form holds the fields of a browser's form, and is nil for other requests. Only they can
	// then describe the object, because only they are signed.
	Form http.Header
	Now  time.Time
}

// Rules are an operation's rules for options.
type Rules struct {
	Operation string
	Takes     Group
	// Reads says that the operation changes nothing.
	Reads bool
}

// place is where an option stands.
type place uint8

const (
	inHeader place = iota
	inQuery
	inForm
)

// field is an option as it was sent.
type field struct {
	spec       *spec
	name, text string
	place      place
}

func (f field) invalid(rule string) *s3err.Error { return s3err.Argument(f.name, f.text, rule) }

// parser reads one request.
type parser struct {
	*Options
	Rules
	request *Request

	userBytes int   // of user metadata
	sumPlace  place // of x-amz-checksum-*
	err       error // the first
}

// Parse sets o to the options of r. If it fails, o still has the options that were in order.
// The error depends on the request alone, so anybody may be told it.
func (o *Options) Parse(r *Request, rules Rules) error {
	*o = Options{given: make([]field, 0, 8)}
	rules.Takes |= Incidental | Common
	p := parser{Options: o, Rules: rules, request: r}
	p.collect()
	p.merge()
	for _, f := range o.given {
		if f.spec.parse != nil {
			p.fail(f.spec.parse(&p, f))
		}
	}
	p.fail(p.finish())
	return p.err
}

func (p *parser) fail(err error) { p.err = cmp.Or(p.err, err) }

// CheckSize refuses headers that are too large. It is cheap enough to come before everything else.
func CheckSize(header http.Header) error {
	size := 0
	for name, values := range header {
		for _, value := range values {
			size += len(name) + len(value)
		}
	}
	return checkSize("headers", size)
}

func checkSize(what string, size int) error {
	if size > MaxSize {
		return s3err.RequestHeaderSectionTooLarge.Errorf("The %s have %d bytes, and at most %d are allowed.", what, size, MaxSize)
	}
	return nil
}

// collect gathers the fields that the operation takes, and refuses those that it cannot ignore.
func (p *parser) collect() {
	for name, values := range p.request.Header {
		// net/http has made the names canonical, so any other is not one of the table's.
		if specs[name] != nil || IsAmz(name) {
			p.add(inHeader, name, values...)
		}
	}
	for _, param := range p.request.Query {
		if param.Name != "Expires" { // that one belongs to a signature of version 2
			p.add(inQuery, param.Name, param.Value)
		}
	}
	for name, values := range p.request.Form {
		if name == "Acl" {
			name = "x-amz-acl"
		}
		p.add(inForm, name, values...)
	}
}

func (p *parser) add(at place, sent string, values ...string) {
	s, name := find(sent)
	switch {
	case s == nil && !p.Reads && resemblesOption(name):
		p.fail(notImplemented(name, name))
		return
	case s == nil, s.traits&headerOnly != 0 && at != inHeader, s.traits&parameter != 0 && at == inHeader:
		return
	}
	for _, text := range values {
		f := field{s, name, text, at}
		if at != inHeader && s.traits&parameter == 0 {
			f.text = strings.Trim(text, " \t") // as HTTP does
		}
		keep, err := p.admit(f, sent)
		p.fail(err)
		if keep {
			p.given = append(p.given, f)
		}
	}
}

// admit reports whether f is to be parsed. If not, it is ignored or there is an error.
func (p *parser) admit(f field, sent string) (bool, error) {
	traits := f.spec.traits
	taken := p.Takes&f.spec.group != 0
	if p.request.Form != nil && f.place != inForm && f.spec.group&(Metadata|Grants|Body|Algorithm) != 0 {
		taken = false
	}
	switch {
	case f.text == "" && p.Reads && traits&parameter == 0:
		return false, nil // SDKs send an empty header for an empty string
	case !taken:
		return false, p.unwanted(f)
	case traits&parameter != 0 && sent != f.name:
		return false, s3err.Argument(sent, f.text, "must be spelt "+f.name)
	case f.text == "" && traits&mayBeEmpty == 0:
		return false, f.invalid("cannot be empty")
	case f.place != inHeader && traits&parameter == 0 && !ValidHeader(f.name, f.text):
		return false, s3err.InvalidArgument.Errorf("The option %.80q has characters that a header cannot.", f.name)
	}
	return true, nil
}

// unwanted returns the error for a field that the operation does not take, or nil if it may be ignored.
func (p *parser) unwanted(f field) error {
	traits := f.spec.traits
	lists := p.Takes&(Prefix|PartPage) != 0
	switch {
	case traits&ambient != 0, f.text == "" && traits&mayBeEmpty != 0:
		return nil
	case p.Reads && (traits&harmless != 0 || traits&paging != 0 && !lists):
		return nil
	case f.spec.group&(IfMatch|IfNoneMatch|IfDates|Append|Source|SourceRange) != 0: // as AWS answers
		return notImplemented(f.name, f.name+" on "+p.Operation)
	}
	return f.invalid("does not apply to " + p.Operation)
}

func notImplemented(header, what string) error {
	return s3err.Unbuilt(what).With("Header", header).Worded("A header you provided implies functionality that is not implemented")
}

// merge leaves one field for each option, in the order of the table.
func (p *parser) merge() {
	slices.SortStableFunc(p.given, func(a, b field) int {
		return cmp.Or(cmp.Compare(a.spec.order, b.spec.order), strings.Compare(a.name, b.name), cmp.Compare(a.place, b.place))
	})
	merged, size := p.given[:0], 0
	for rest := p.given; len(rest) > 0; {
		var f field
		f, rest = p.join(rest)
		if last := len(merged) - 1; last >= 0 && merged[last].name == f.name {
			// Presigners put a header into the query, and their callers may send it as well.
			if merged[last].text != f.text && f.spec.traits&yields == 0 {
				p.fail(f.invalid("is given twice, with different values"))
			}
			continue
		}
		merged = append(merged, f)
		if f.spec.traits&parameter == 0 {
			size += len(f.name) + len(f.text)
		}
	}
	p.given = merged
	if err := checkSize("options", size); err != nil {
		p.given = nil
		p.fail(err)
	}
}

// join makes one field of the first and of its repeats in the same place.
func (p *parser) join(fields []field) (f field, rest []field) {
	f, n := fields[0], 1
	for n < len(fields) && fields[n].name == f.name && fields[n].place == f.place {
		n++
	}
	switch {
	case n == 1:
	case f.spec.traits&joined == 0:
		p.fail(f.invalid("is given more than once"))
	default:
		texts := make([]string, n)
		for i := range texts {
			texts[i] = fields[i].text
		}
		f.text = strings.Join(texts, ",")
	}
	return f, fields[n:]
}

// finish checks what depends on several options.
func (p *parser) finish() error {
	if p.Read.Range != "" && p.PartNumber != 0 {
		return s3err.InvalidRequest.Errorf("Cannot specify both Range header and partNumber query parameter")
	}
	if p.ACL.Canned != "" && p.ACL.Grants != nil {
		return s3err.InvalidRequest.Errorf("Specifying both Canned ACLs and Header Grants is not allowed")
	}
	return p.finishDescription()
}
