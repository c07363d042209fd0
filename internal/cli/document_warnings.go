package cli

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"example.com/varve/internal/format/meta"
)

// The rules that these functions warn of are valid in S3, so they cannot be refused. A document
// that cannot be read gets no warning: reporting damage is left to fsck.

// corsWarnings describes the origins and headers that no browser's request can match.
func corsWarnings(_ *meta.Bucket, stored string) (warnings []string) {
	var doc struct {
		Origins []string `xml:"CORSRule>AllowedOrigin"`
		Headers []string `xml:"CORSRule>AllowedHeader"`
	}
	if xml.Unmarshal([]byte(stored), &doc) != nil {
		return nil
	}
	for _, origin := range doc.Origins {
		if fault := originFault(origin); fault != "" {
			warnings = append(warnings, fmt.Sprintf("the origin %s can never match: %s", origin, fault))
		}
	}
	for _, header := range doc.Headers {
		if strings.ContainsAny(header, `,;:"/`) || !isASCII(header) {
			warnings = append(warnings, fmt.Sprintf("the header %s can never match: give each name alone, as an AllowedHeader of its own", header))
		}
	}
	return warnings
}

// originFault says why a browser, which sends SCHEME://HOST[:PORT] or "null", never matches a pattern. It returns "" if one can.
func originFault(pattern string) string {
	pattern = strings.ToLower(pattern)
	scheme, host, hasScheme := strings.Cut(pattern, "://")
	if !hasScheme {
		scheme, host = "", pattern
	}
	start, _, wild := strings.Cut(pattern, "*")
	wildScheme := wild && slices.ContainsFunc([]string{"https://", "http://"}, func(scheme string) bool { return strings.HasPrefix(scheme, start) })
	switch end := strings.IndexAny(host, "/?#"); {
	case strings.ContainsAny(pattern, `,;"'`):
		return "give each origin alone, as an AllowedOrigin of its own"
	case !hasScheme && !wildScheme && pattern != "null":
		return "a browser's origin starts with its scheme, such as https://"
	case host == "" || end == 0:
		return "a browser's origin has a host"
	case end > 0:
		return "a browser's origin ends after its host or port; write " + pattern[:len(pattern)-len(host)+end]
	case scheme == "https" && strings.HasSuffix(host, ":443"), scheme == "http" && strings.HasSuffix(host, ":80"):
		return "a browser leaves out the default port; write " + pattern[:strings.LastIndexByte(pattern, ':')]
	case strings.Contains(host, "@"):
		return "a browser's origin has no user name"
	case !isASCII(host):
		return "a browser sends such a host in Punycode, which starts with xn--"
	}
	return ""
}

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII })
}

// lifecycleWarnings describes the enabled rules that will probably never apply.
func lifecycleWarnings(b *meta.Bucket, stored string) (warnings []string) {
	var doc struct {
		Rule []struct {
			ID, Status, Prefix          string
			FilterPrefix                string `xml:"Filter>Prefix"`
			AndPrefix                   string `xml:"Filter>And>Prefix"`
			NoncurrentVersionExpiration *struct{}
		}
	}
	if xml.Unmarshal([]byte(stored), &doc) != nil {
		return nil
	}
	for _, rule := range doc.Rule {
		if rule.Status != "Enabled" {
			continue
		}
		prefix := rule.Prefix + rule.FilterPrefix + rule.AndPrefix // A valid rule has at most one.
		if fault := prefixFault(prefix); fault != "" {
			warnings = append(warnings, fmt.Sprintf("rule %s applies only to keys that start with exactly %q: %s", rule.ID, prefix, fault))
		}
		if rule.NoncurrentVersionExpiration != nil && b.Versioning == meta.Unversioned {
			warnings = append(warnings, fmt.Sprintf("rule %s expires noncurrent versions, and %s has none until its versioning is enabled", rule.ID, b.Name))
		}
	}
	return warnings
}

func prefixFault(prefix string) string {
	switch {
	case strings.Contains(prefix, "*"):
		return "a prefix has no wildcards"
	case strings.HasPrefix(prefix, "s3://"), strings.HasPrefix(prefix, "arn:"):
		return "a prefix does not name the bucket"
	case strings.HasPrefix(prefix, "/"), strings.HasPrefix(prefix, "./"):
		return "a key does not usually start like a path"
	case prefix != strings.TrimSpace(prefix):
		return "the white space around it counts"
	case strings.ContainsAny(prefix, "\\\t\n\r"):
		return "folders are separated by /, not by a backslash"
	}
	return ""
}
