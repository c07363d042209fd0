package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// layoutFactor is how much larger than its document a file may be, for indentation and wrappers.
const layoutFactor = 16

// excerpt is the part of a file that is the document.
type excerpt struct {
	text []byte
	// skipped is how many lines of the file come before it, or -1 if its lines are no longer the
	// file's. If oneLine is set, the file has it all on one line.
	skipped int
	oneLine bool
}

// besideDocument has the fields that tools print beside a document, and that are no part of it.
var besideDocument = []string{"Bucket", "name", "ResponseMetadata"}

// unwrap finds the document in a file. It may be there as it is, or as other tools give it:
//
//   - between the fences of Markdown, as it is copied from a page;
//   - in a JSON string, as `aws s3api get-bucket-policy --query Policy` prints it;
//   - in a field, as that command prints it by default, as --cli-input-json takes it, and as our --json has it;
//   - as a bare list of rules, which is how the AWS console shows CORS rules.
//
// Anything else is left for the document's parser to explain.
func (d Document) unwrap(content []byte) (excerpt, error) {
	e := excerpt{text: content}.part(0, len(content))
	if m := fenced.FindSubmatchIndex(e.text); m != nil {
		e = e.part(m[2], m[3])
	}
	if err := e.checkSyntax(); err != nil {
		return e, err
	}
	if inner, ok := e.field(d.wrapper, "document"); ok {
		e = inner
	}
	var quoted string
	if bytes.HasPrefix(e.text, []byte(`"`)) && json.Unmarshal(e.text, &quoted) == nil {
		e.text, e.oneLine = []byte(strings.TrimSpace(quoted)), true
	}
	if d.list != "" && bytes.HasPrefix(e.text, []byte("[")) {
		e.text = slices.Concat([]byte(`{"`+d.list+`":`), e.text, []byte("}"))
	}
	// The aws command indents its JSON, which must not push a document that S3 held over the limit.
	var compact bytes.Buffer
	if int64(len(e.text)) > d.limit && json.Compact(&compact, e.text) == nil {
		e.text, e.skipped = compact.Bytes(), -1
	}
	return e, nil
}

var fenced = regexp.MustCompile("(?s)^```\\w*\\s(.*)```$")

// checkSyntax names the usual reasons why a file is not JSON, of which a parser names only a character.
func (e excerpt) checkSyntax() error {
	if yamlOrText.Match(e.text) {
		return errors.New("it looks like YAML or a table; fetch it with `aws --output json`")
	}
	fault, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(e.text, new(json.RawMessage)))
	if !ok || fault.Offset == 0 {
		return nil
	}
	before, rest := bytes.TrimSpace(e.text[:fault.Offset-1]), e.text[fault.Offset-1:]
	var cause string
	switch r, _ := utf8.DecodeRune(rest); {
	case r == '#', bytes.HasPrefix(rest, []byte("//")), bytes.HasPrefix(rest, []byte("/*")):
		cause = "JSON has no comments"
	case (r == '}' || r == ']') && bytes.HasSuffix(before, []byte(",")):
		cause, rest = "JSON has no comma after a last item", e.text[len(before):]
	case strings.ContainsRune("'“”„‘’«»", r):
		cause = fmt.Sprintf(`JSON's strings are in plain double quotes ("), not in %c`, r)
	case r > unicode.MaxASCII && (unicode.IsSpace(r) || !unicode.IsGraphic(r)):
		cause = fmt.Sprintf("%U is no white space in JSON; type a plain space instead", r)
	case strings.HasSuffix(fault.Error(), "in string escape code"):
		cause = `in JSON, a backslash is written \\`
	default:
		return nil
	}
	return fmt.Errorf("line %d: %s", e.skipped+1+bytes.Count(e.text[:len(e.text)-len(rest)], []byte("\n")), cause)
}

// yamlOrText matches the start of what the aws command prints with another --output.
var yamlOrText = regexp.MustCompile(`^(---|\+-|- |(Policy|Rules|CORSRules|Version|Statement|TransitionDefault\w+):|RULES\s|CORSRULES\s|all_storage_|varies_by_)`)

// part returns a range of e's bytes, without the white space around it.
func (e excerpt) part(from, to int) excerpt {
	text := bytes.TrimSpace(e.text[from:to])
	start := from + bytes.Index(e.text[from:to], text)
	return excerpt{text: text, skipped: e.skipped + bytes.Count(e.text[:start], []byte("\n"))}
}

// field returns the value of an object's only field that matters, if it has one of the names.
func (e excerpt) field(names ...string) (value excerpt, ok bool) {
	d := json.NewDecoder(bytes.NewReader(e.text))
	if token, _ := d.Token(); token != json.Delim('{') || !json.Valid(e.text) {
		return value, false
	}
	for d.More() {
		token, _ := d.Token() // The JSON is valid, so this is a name, and a value follows.
		name, _ := token.(string)
		var raw json.RawMessage
		switch err := d.Decode(&raw); {
		case err == nil && slices.Contains(names, name) && !ok:
			end := int(d.InputOffset())
			value, ok = e.part(end-len(raw), end), true
		case err != nil || !slices.Contains(besideDocument, name):
			return value, false
		}
	}
	return value, ok
}

var lineNumber = regexp.MustCompile(`\bline (\d+): `)

// locate makes the line number in a parser's message that of the file, or drops it if it is unknown.
func (e excerpt) locate(message string) string {
	m := lineNumber.FindStringSubmatch(message)
	if m == nil {
		return message
	}
	line, err := strconv.Atoi(m[1])
	if e.oneLine {
		line = 1
	}
	return strings.Replace(message, m[0], when(err == nil && e.skipped >= 0, "line "+strconv.Itoa(e.skipped+line)+": "), 1)
}
