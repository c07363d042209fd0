package peer

import (
	"iter"
	"slices"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// readXForwarded reads the lines of X-Forwarded-For and X-Forwarded-Proto.
func (p Proxies) readXForwarded(nodes, protos []string) report {
	var r report
	hops := 0
	for node := range backward(nodes) {
		hops++
		r.present, r.hasNode, r.addr = true, true, parseNode(strings.Trim(node, `"`))
		if !p.trust(r.addr) {
			break
		}
	}
	// Some proxies append a protocol, and others replace the header or pass it on, so the two
	// lists need not line up. But the client's hop is among the last values, one for each
	// proxy at most. Only if all of those are https is it certain that the client's was.
	for proto := range backward(protos) {
		hops--
		r.present, r.proto = true, strings.Trim(proto, `"`)
		if hops <= 0 || !isHTTPS(r.proto) {
			break
		}
	}
	return r
}

var errForwarded = s3err.InvalidRequest.Errorf("The header Forwarded does not follow RFC 7239. The proxy must remove it, or append to it.")

// readForwarded reads the lines of Forwarded.
func (p Proxies) readForwarded(lines []string) (report, error) {
	var r report
	for _, line := range slices.Backward(lines) {
		for line != "" {
			var element string
			line, element = cutLast(line, ',')
			if element == "" {
				continue
			}
			hop, ok := parseElement(element)
			if !ok {
				return report{}, errForwarded
			}
			// Once a proxy has been named, a hop without a node is an unknown client.
			hop.hasNode = hop.hasNode || r.hasNode
			r = hop
			if !p.trust(r.addr) {
				return r, nil
			}
		}
	}
	return r, nil
}

// parseElement reads what one proxy added to Forwarded, such as for="[2001:db8::1]";proto=https.
func parseElement(element string) (r report, ok bool) {
	r.present = true
	for element != "" {
		var pair string
		element, pair = cutLast(element, ';')
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		value, ok = unquote(value)
		if !ok || name == "" || strings.ContainsAny(name, "\" \t") {
			return report{}, false
		}
		isNode, isProto := strings.EqualFold(name, "for"), strings.EqualFold(name, "proto")
		switch {
		case isNode && r.hasNode, isProto && r.proto != "":
			return report{}, false
		case isNode:
			r.hasNode, r.addr = true, parseNode(value)
		case isProto:
			r.proto = value
		}
	}
	return r, true
}

// cutLast cuts text at the last separator outside quotes, and trims the part after it. It
// scans from the right, so that a quote that the client left open cannot swallow what the
// proxy appended.
func cutLast(text string, separator byte) (before, last string) {
	quoted := false
	for i := len(text) - 1; i >= 0; i-- {
		switch {
		case text[i] == '"':
			// Within a string each quote follows a backslash, and the opening one does not.
			quoted = !quoted || i > 0 && text[i-1] == '\\'
		case text[i] == separator && !quoted:
			return text[:i], trimSpace(text[i+1:])
		}
	}
	return "", trimSpace(text)
}

// unquote returns the text of a token or a quoted string. It allows colons and brackets in a
// token, since many proxies are configured to write addresses without quotes.
func unquote(value string) (text string, ok bool) {
	rest, quoted := strings.CutPrefix(value, `"`)
	if !quoted {
		return value, value != "" && !strings.ContainsAny(value, "\" \t")
	}
	unescaped := make([]byte, 0, 64)
	for i := 0; i < len(rest); i++ {
		if rest[i] == '"' {
			return string(unescaped), i == len(rest)-1
		}
		if rest[i] == '\\' && i+1 < len(rest) {
			i++
		}
		unescaped = append(unescaped, rest[i])
	}
	return "", false
}

// backward yields the members of a comma-separated header, from the last to the first.
// As everywhere in HTTP, empty ones do not count.
func backward(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range slices.Backward(lines) {
			for line != "" {
				comma := strings.LastIndexByte(line, ',')
				member := trimSpace(line[comma+1:])
				line = line[:max(comma, 0)]
				if member == "" {
					continue
				}
				if !yield(member) {
					return
				}
			}
		}
	}
}

func trimSpace(text string) string { return strings.Trim(text, " \t") }
