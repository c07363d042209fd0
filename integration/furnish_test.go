package integration

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"example.com/varve/internal/testing/launch"
)

// This file fills a store with one of everything, and describes it as clients see it. It uses
// only what release 1 has, so that it works with either binary.

// rest sends plain S3 requests, signed unless it is anonymous.
type rest struct {
	t         testing.TB
	address   string
	anonymous bool
}

func newREST(t testing.TB, g *launch.Gateway) rest { return rest{t: t, address: g.Address} }

type answer struct {
	status int
	header http.Header
	body   string
}

// try sends a request such as "GET /bucket/key". Headers are pairs of a name and a value.
func (r rest) try(line, body string, headers ...string) answer {
	r.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(r.t.Context(), method, "http://"+r.address+path, strings.NewReader(body))
	check(r.t, err)
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	if body != "" {
		sum := md5.Sum([]byte(body))
		request.Header.Set("Content-MD5", base64.StdEncoding.EncodeToString(sum[:]))
	}
	if !r.anonymous {
		const unsigned = "UNSIGNED-PAYLOAD"
		request.Header.Set("X-Amz-Content-Sha256", unsigned)
		keys := aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}
		check(r.t, v4.NewSigner().SignHTTP(r.t.Context(), keys, request, unsigned, "s3", region, time.Now()))
	}
	response, err := (&http.Client{Timeout: time.Minute}).Do(request)
	check(r.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	check(r.t, err)
	return answer{response.StatusCode, response.Header, string(text)}
}

func (r rest) do(line, body string, headers ...string) answer {
	r.t.Helper()
	a := r.try(line, body, headers...)
	if a.status >= http.StatusMultipleChoices {
		r.t.Fatalf("%s: %d %s", line, a.status, a.body)
	}
	return a
}

// wantFailure checks that the server takes the blame for each request.
func (r rest) wantFailure(lines ...string) {
	r.t.Helper()
	for _, line := range lines {
		if a := r.try(line, ""); a.status < http.StatusInternalServerError {
			r.t.Errorf("%s (anonymous: %t): got %d %.300q, want a server error", line, r.anonymous, a.status, a.body)
		}
	}
}

func (a answer) versionID() string { return a.header.Get("X-Amz-Version-Id") }

// elements returns the text of each XML element of that name.
func (a answer) elements(name string) (texts []string) {
	for _, match := range regexp.MustCompile("<"+name+">([^<]*)<").FindAllStringSubmatch(a.body, -1) {
		texts = append(texts, match[1])
	}
	return texts
}

func (r rest) setVersioning(name, status string) {
	r.do("PUT /"+name+"?versioning", "<VersioningConfiguration><Status>"+status+"</Status></VersioningConfiguration>")
}

// beginUpload starts a multipart upload with these parts, and returns the function that completes it.
func (r rest) beginUpload(path string, parts ...string) (complete func(rest)) {
	id := r.do("POST "+path+"?uploads", "", "X-Amz-Tagging", "sent=in-parts").elements("UploadId")[0]
	var list bytes.Buffer
	for i, part := range parts {
		etag := r.do(fmt.Sprintf("PUT %s?partNumber=%d&uploadId=%s", path, i+1, id), part).header.Get("ETag")
		fmt.Fprintf(&list, "<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, etag)
	}
	return func(r rest) {
		r.t.Helper()
		r.do("POST "+path+"?uploadId="+id, "<CompleteMultipartUpload>"+list.String()+"</CompleteMultipartUpload>")
		if got := r.do("GET "+path, "").body; got != strings.Join(parts, "") {
			r.t.Errorf("%s has %d bytes that are not its parts", path, len(got))
		}
	}
}

// furnished names the buckets that furnish makes.
var furnished = []string{"locked", "plain", "suspended", "versioned"}

// furnish fills a store through its gateway. The function that it returns completes an upload that is left open.
func (s store) furnish(g *launch.Gateway) (completeUpload func(rest)) {
	const (
		tags   = "<Tagging><TagSet><Tag><Key>set</Key><Value>later</Value></Tag></TagSet></Tagging>"
		rules  = "<LifecycleConfiguration><Rule><ID>old</ID><Status>Enabled</Status><Filter/><Expiration><Days>900</Days></Expiration></Rule></LifecycleConfiguration>"
		cors   = "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>"
		policy = `{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::versioned/*"}]}`
	)
	r := newREST(s.t, g)
	s.run("user", "create", "guest", "--email", "guest@example.com")
	s.run("user", "suspend", "guest")

	r.do("PUT /versioned", "")
	r.do("PUT /versioned/history", "from before versioning")
	r.setVersioning("versioned", "Enabled")
	for document, text := range map[string]string{"policy": policy, "lifecycle": rules, "cors": cors, "tagging": tags} {
		r.do("PUT /versioned?"+document, text)
	}
	var ids []string
	for i := range 4 {
		ids = append(ids, r.do("PUT /versioned/history", fmt.Sprint("version ", i), "X-Amz-Meta-Number", fmt.Sprint(i)).versionID())
	}
	r.do("PUT /versioned/history?tagging&versionId="+ids[0], tags)
	r.do("DELETE /versioned/history?versionId="+ids[1], "")
	r.do("PUT /versioned/history?acl&versionId="+ids[2], "", "X-Amz-Acl", "public-read")
	r.do("PUT /versioned/deleted", string(noise("deleted", 3<<20)))
	r.do("DELETE /versioned/deleted", "")
	r.do("DELETE /versioned/only-a-marker", "")
	r.do("DELETE /versioned/removed?versionId="+r.do("PUT /versioned/removed", "gone for good").versionID(), "")
	r.do("PUT /versioned/single", "one version", "X-Amz-Tagging", "set=at-once", "X-Amz-Acl", "authenticated-read")
	s.run("bucket", "split", "versioned", "--at", "m")
	r.do("PUT /versioned/undeleted", "back again")
	r.do("DELETE /versioned/undeleted?versionId="+r.do("DELETE /versioned/undeleted", "").versionID(), "")
	r.beginUpload("/versioned/parts", string(noise("part", 5<<20)), "the last part")(r)

	r.do("PUT /suspended", "")
	r.setVersioning("suspended", "Enabled")
	r.do("PUT /suspended/key", "has an id")
	r.do("PUT /suspended/hidden", "has an id")
	r.setVersioning("suspended", "Suspended")
	r.do("PUT /suspended/key", "overwritten")
	r.do("PUT /suspended/key", "the null version")
	r.do("DELETE /suspended/hidden", "")

	r.do("PUT /plain", "", "X-Amz-Acl", "public-read-write")
	r.do("PUT /plain/key", "overwritten")
	r.do("PUT /plain/key", "kept", "Content-Type", "text/plain")
	r.do("PUT /plain/removed", "gone for good")
	r.do("DELETE /plain/removed", "")

	r.do("PUT /locked", "", "X-Amz-Bucket-Object-Lock-Enabled", "true")
	until := time.Now().AddDate(1, 0, 0).UTC().Format(time.RFC3339)
	r.do("PUT /locked/key", "retained", "X-Amz-Object-Lock-Mode", "COMPLIANCE", "X-Amz-Object-Lock-Retain-Until-Date", until)
	held := r.do("PUT /locked/key", "held").versionID()
	r.do("PUT /locked/key", "free")
	r.do("PUT /locked/key?legal-hold&versionId="+held, "<LegalHold><Status>ON</Status></LegalHold>")

	return r.beginUpload("/versioned/open", string(noise("open", 3<<20)))
}

// fractions of a second are shown in different places of S3 by the two releases. The command's listing has the exact times.
var fractions = regexp.MustCompile(`\.\d+Z`)

// storedHeader matches the headers that show what is stored.
var storedHeader = regexp.MustCompile(`^(Content-Type|Etag|Last-Modified|X-Amz-(Version-Id|Delete-Marker|Meta-.*|Object-Lock-.*|Tagging-Count))$`)

// survey describes the users and the furnished buckets, and reads every version.
func (s store) survey(g *launch.Gateway) []string {
	s.t.Helper()
	r := newREST(s.t, g)
	lines := slices.Collect(strings.Lines(s.run("--json", "user", "list")))
	get := func(path string) {
		a := r.try("GET "+path, "")
		if a.status >= http.StatusInternalServerError {
			s.t.Fatalf("GET %s: %d %s", path, a.status, a.body)
		}
		if a.status != http.StatusOK {
			a.body = fmt.Sprint(a.elements("Code"))
		} else if len(a.body) > 1<<20 {
			a.body = fmt.Sprintf("%x", sha256.Sum256([]byte(a.body)))
		}
		maps.DeleteFunc(a.header, func(name string, _ []string) bool { return !storedHeader.MatchString(name) })
		lines = append(lines, fractions.ReplaceAllString(fmt.Sprint(path, " ", a), "Z"))
	}
	for _, name := range furnished {
		for _, document := range []string{"versioning", "acl", "policy", "lifecycle", "cors", "tagging", "object-lock", "uploads", "versions", "list-type=2"} {
			get("/" + name + "?" + document)
		}
		for line := range strings.Lines(s.run("--json", "object", "list-versions", name)) {
			lines = append(lines, line)
			v := decodeLines[change](s.t, line)[0]
			path := "/" + name + "/" + v.Key
			get(path)
			for _, part := range []string{"", "&acl", "&tagging"} {
				get(path + "?versionId=" + v.ID + part)
			}
		}
	}
	return lines
}

func wantSameSurvey(t testing.TB, when string, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("%s:\n got %s\nwant %s", when, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s: the survey has %d lines, want %d", when, len(got), len(want))
	}
}

// cursor returns the end of a bucket's feed.
func (s store) cursor(name string) string {
	feed := s.changes("changes", name)
	return feed[len(feed)-1].Cursor
}

// refuses runs a command that must fail, with a message that holds each of the texts.
func (p program) refuses(args []string, texts ...string) {
	p.t.Helper()
	output, err := p.try(args...)
	if err == nil {
		p.t.Fatalf("%q succeeded: %s", args, output)
	}
	for _, text := range texts {
		if !strings.Contains(err.Error(), text) {
			p.t.Errorf("%q: got %v, want it to mention %q", args, err, text)
		}
	}
}
