package s3

import (
	"encoding/xml"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/option"
)

// clientsFault checks that a parser blames its input, if it fails at all.
func clientsFault(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && translate(err).Status == http.StatusInternalServerError {
		t.Errorf("bad input gave an internal error: %v", err)
	}
	return err != nil
}

func FuzzRange(f *testing.F) {
	for _, seed := range []string{"bytes=0-0", "bytes=-5", "bytes=5-", "bytes=9-1", "bytes=0-9223372036854775807", "bytes=1-2,3-4", "bytes=--1"} {
		f.Add(seed, uint32(7))
		f.Add(seed, uint32(0))
	}
	f.Fuzz(func(t *testing.T, header string, n uint32) {
		size := int64(n)
		within := func(s span) bool { return s.offset >= 0 && s.length >= 0 && s.length <= size-s.offset }
		if s, partial, err := parseRange(header, size); !clientsFault(t, err) && (!within(s) || partial && s.length == 0) {
			t.Errorf("parseRange gave %v", s)
		}
		if s, err := parseCopyRange(header, size); !clientsFault(t, err) && !within(s) {
			t.Errorf("parseCopyRange gave %v", s)
		}
	})
}

func optionsOf(header http.Header, query string) (o option.Options) {
	must(0, o.Parse(&option.Request{Header: header, Query: must(option.ParseQuery(query))}, option.Rules{Takes: option.Source | option.Token}))
	return o
}

// Any key comes back whole from each encoding that it travels in.
func FuzzKey(f *testing.F) {
	for _, seed := range []string{"a/b c+%", "<&>]]>", "\x00\r\n\t\x1f", "\uFFFE\uFFFD", "\U0010FFFD00000a", "&#1;", "?versionId=1", "\xff\xc0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, key string) {
		encoded, escaped := string(appendURLEncoded(nil, key)), string(appendEscaped(nil, key))
		equal(t, "encoding-type=url", must(url.QueryUnescape(encoded)), key)
		equal(t, "continuation", optionsOf(nil, "continuation-token="+option.Continuation(key)).Page.Resume, key)
		equal(t, "the XML is UTF-8", utf8.ValidString(escaped), true)
		if meta.CheckKey(key) != nil {
			return
		}
		equal(t, "copy source", optionsOf(http.Header{"X-Amz-Copy-Source": {"bucket/" + encoded + "?versionId=null"}}, "").Copy.Key, key)

		spellings := []string{escaped}
		if !strings.Contains(key, "]]>") && !strings.Contains(key, "\r") {
			spellings = append(spellings, "<![CDATA["+key+"]]>")
		}
		for _, spelling := range spellings {
			equal(t, "DeleteObjects", must(parseDeletions([]byte("<Delete><Object><Key>" + spelling + "</Key></Object></Delete>"))).Objects[0].Key, key)
		}
		if !strings.ContainsFunc(key, func(r rune) bool { return !isXMLChar(r) }) {
			var text string
			must(0, xml.Unmarshal([]byte("<Key>"+escaped+"</Key>"), &text))
			equal(t, "listing", text, key)
		}
	})
}

func FuzzDocuments(f *testing.F) {
	f.Add(manifestOf("a", "b"))
	f.Add("<C><Part><PartNumber>1</PartNumber><ChecksumCRC32>AAAAAA==</ChecksumCRC32><ChecksumX>1</ChecksumX></Part></C>")
	f.Add("<Delete><Object><Key>&#x1;&#99999999999;</Key><Size>-1</Size><LastModifiedTime>x</LastModifiedTime></Object></Delete>")
	f.Add(taggingXML("a", "b"))
	f.Fuzz(func(t *testing.T, text string) {
		if m, err := parseManifest([]byte(text)); !clientsFault(t, err) {
			equal(t, "claims", len(m.claims), len(m.parts))
		}
		if doc, err := parseDeletions([]byte(text)); !clientsFault(t, err) {
			_, _, err := doc.Objects[0].parse()
			clientsFault(t, err)
		}
		if tags, err := option.ParseTagging([]byte(text), option.MaxObjectTags); !clientsFault(t, err) {
			equal(t, "too many tags", len(tags) > option.MaxObjectTags, false)
		}
	})
}

func FuzzRoute(f *testing.F) {
	f.Add("PUT", "b.s3.test:80", "/k?uploadId=1&partNumber=2")
	f.Add("DELETE", "[::1]", "//k?versionId")
	f.Add("GET", ".s3.test", "/b/%ff?a;b")
	f.Fuzz(func(t *testing.T, method, host, target string) {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return // net/http refuses it
		}
		q := request{handler: &handler{Config: Config{Domains: []string{"s3.test"}}}, http: &http.Request{Method: method, Host: host, URL: u}}
		if !clientsFault(t, q.route()) && q.bucketName == "" {
			equal(t, "the operation without a bucket", q.op.Name, "ListBuckets")
		}
	})
}

func FuzzTime(f *testing.F) {
	f.Add(int64(1700000000_012345678))
	f.Add(int64(-1))
	f.Fuzz(func(t *testing.T, ns int64) {
		at := meta.Time(ns)
		equal(t, "time", string(appendTime(nil, at)), at.Std().Truncate(time.Second).Format("2006-01-02T15:04:05.000Z"))
	})
}
