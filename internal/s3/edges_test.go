package s3

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/cors"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/users"
)

// These tests take the limits in docs/s3-compatibility.md to their edges, all at once.

// padded fills a document up to size with white space before its end tag.
func padded(doc, end string, size int) string {
	return doc + strings.Repeat(" ", size-len(doc)-len(end)) + end
}

// widestTags returns that many tags of the most bytes, and the value that they share.
func widestTags(n int) (doc, value string) {
	value = strings.Repeat("語", 256)
	for i := range n {
		doc += fmt.Sprintf("<Tag><Key>%s%c</Key><Value>%s</Value></Tag>", strings.Repeat("語", 127), '一'+i, value)
	}
	return "<Tagging><TagSet>" + doc + "</TagSet></Tagging>", value
}

// longestACL returns alice's ACL with 100 grants, all but her own to a user with the longest name.
func (s *site) longestACL() string {
	name := strings.Repeat("u", 64)
	must(users.New(s.store, rt.System()).Create(s.tb.Context(), users.Spec{Name: name}))
	grant := func(user string) string {
		return `<Grant><Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser"><ID>` + user +
			"</ID></Grantee><Permission>FULL_CONTROL</Permission></Grant>"
	}
	return "<AccessControlPolicy><Owner><ID>alice</ID></Owner><AccessControlList>" + grant("alice") + strings.Repeat(grant(name), 99) +
		"</AccessControlList></AccessControlPolicy>"
}

func (a answer) counts(path string, want int, last string) {
	a.tb.Helper()
	if texts := a.is(200).all(path); len(texts) != want || texts[want-1] != last {
		a.tb.Errorf("%.100s: got %d of %s, want %d that end in %.40q", a.to, len(texts), path, want, last)
	}
}

func TestEverySettingOfABucketAtItsLimit(t *testing.T) {
	for name, spell := range map[string]func(size int) (xml, text string){
		"quotes": func(size int) (string, string) { return strings.Repeat(`"`, size), strings.Repeat(`"`, size) },
		"ampersands": func(size int) (string, string) {
			text := strings.Repeat("&", size-len("<![CDATA[]]>"))
			return "<![CDATA[" + text + "]]>", text
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			c := s.serve()
			c.do("PUT /box", "").is(200)

			prefixXML, prefix := spell(939)
			rule := "<Rule><Filter><Prefix>" + prefixXML + "</Prefix></Filter><Status>Enabled</Status><Expiration><Days>9</Days></Expiration></Rule>"
			last := "<Rule><ID>last</ID><Prefix>z</Prefix><Status>Enabled</Status><Expiration><Date>2100-01-01</Date></Expiration></Rule>"
			rules := padded("<LifecycleConfiguration>"+strings.Repeat(rule, 999)+last, "</LifecycleConfiguration>", lifecycle.MaxSize)
			originXML, origin := spell(cors.MaxSize - 200)
			origins := padded("<CORSConfiguration><CORSRule><AllowedMethod>GET</AllowedMethod><AllowedOrigin>"+originXML+"</AllowedOrigin></CORSRule>",
				"</CORSConfiguration>", cors.MaxSize)
			policy := `{"Version":"2012-10-17","Statement":[{"Effect":"Deny","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::box/`
			policy += strings.Repeat("<", 20<<10-len(policy)-len(`"}]}`)) + `"}]}`
			tags, value := widestTags(50)

			c.do("PUT /box?cors", origins).is(200)
			c.do("PUT /box?policy", policy).is(204)
			c.do("PUT /box?lifecycle", rules).is(200)
			c.do("PUT /box?tagging", tags).is(204)
			c.do("PUT /box?acl", s.longestACL()).is(200)
			c.do("PUT /box?cors", origins+" ").fails(s3err.MaxMessageLengthExceeded)
			c.do("PUT /box?lifecycle", rules+" ").fails(s3err.MaxMessageLengthExceeded)

			c = s.serve()
			c.do("GET /box?lifecycle", "").counts("Rule/Filter/Prefix", 999, prefix)
			c.do("GET /box?cors", "").counts("CORSRule/AllowedOrigin", 1, origin)
			c.do("GET /box?tagging", "").counts("TagSet/Tag/Value", 50, value)
			c.do("GET /box?acl", "").counts("AccessControlList/Grant/Permission", 100, "FULL_CONTROL")
			c.holds("/box?policy", policy)
			c.do("PUT /box/z", "").is(200).has(`x-amz-expiration: expiry-date="Fri, 01 Jan 2100 00:00:00 GMT", rule-id="last"`)
			c.do("GET /", "").is(200).lists("Buckets/Bucket/Name", "box")
			c.do("DELETE /box/z", "").is(204)
			c.do("DELETE /box", "").is(204)
		})
	}
}

// fakeParts gives an upload the first n parts, of 5 GiB each, without their bytes.
func fakeParts(t *testing.T, g *gateway.Gateway, bucket, key, id string, n int, sum []byte) (manifest string) {
	var listed strings.Builder
	parts := make([]meta.Part, n)
	for i := range parts {
		parts[i] = meta.Part{
			Blob:   meta.Blob{ID: meta.InstanceID{Writer: 1 << 63, Number: uint32(1<<30 + i)}, Size: meta.MaxPartSize, Chunk: blob.DefaultChunk},
			Number: i + 1, ETag: fmt.Sprintf("%032x", i), Checksum: meta.Checksum{Algorithm: "SHA256", Sum: sum}, Modified: g.Now(),
		}
		listed.WriteString(listedPart(i+1, parts[i].ETag, sum))
	}
	b := must(g.Bucket(t.Context(), bucket))
	must(g.Index.Commit(t.Context(), b.ID, &index.Commit{Key: key, Uploads: []string{id}, Decide: func(key index.Key) error {
		k := key.(shard.Key)
		upload := k.Upload(id)
		for i := range parts {
			k.PutPart(upload, &parts[i])
		}
		return nil
	}}))
	return "<CompleteMultipartUpload>" + listed.String() + "</CompleteMultipartUpload>"
}

func listedPart(number int, etag string, sum []byte) string {
	return fmt.Sprintf("\n  <Part>\n    <PartNumber>%d</PartNumber>\n    <ETag>&quot;%s&quot;</ETag>\n    <ChecksumSHA256>%s</ChecksumSHA256>\n  </Part>",
		number, strings.Trim(etag, `"`), base64.StdEncoding.EncodeToString(sum))
}

func TestEveryLimitOfAnObjectAtOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	h := s.handler()
	c := listen(t, h, (*httptest.Server).Start).withBuckets()
	key := strings.Repeat("\x01", meta.MaxKey) // its rows' names escape each byte
	path, sum := "/versioned/"+url.PathEscape(key), sha256.Sum256([]byte("end"))
	metadata, disposition := "x-amz-meta-m: "+strings.Repeat("m", 2<<10-1), "Content-Disposition: "+strings.Repeat("d", 12<<10)
	begin := func() (upload, manifest string) {
		_, id, _ := strings.Cut(c.do("POST "+path+"?uploads", "", metadata, disposition, "x-amz-checksum-algorithm: SHA256").is(200).body, "<UploadId>")
		id, _, _ = strings.Cut(id, "<")
		return path + "?uploadId=" + id, fakeParts(t, h.Gateway, "versioned", key, id, meta.MaxParts, sum[:])
	}

	upload, manifest := begin()
	version := path + "?versionId=" + c.do("POST "+upload, manifest).is(200).versionID()
	tags, value := widestTags(10)
	c.do("PUT "+version+"&tagging", tags).is(200)
	c.do("PUT "+version+"&acl", s.longestACL()).is(200)
	c.do("HEAD "+path, "").is(200).has("Content-Length: 53687091200000", metadata, disposition)
	c.do("HEAD "+path+"?partNumber=10000", "").is(206).has("Content-Range: bytes 53681722490880-53687091199999/53687091200000")
	c.do("GET "+path+"?tagging", "").counts("TagSet/Tag/Value", 10, value)
	c.do("GET "+path+"?attributes", "", "x-amz-object-attributes: ObjectParts", "x-amz-part-number-marker: 9998").
		counts("ObjectParts/Part/PartNumber", 2, "10000")
	c.do("DELETE "+version, "").is(204)

	upload, _ = begin()
	c.do("DELETE "+upload, "").is(204)
}

func TestAppendsAndCopiesAtTheLastPart(t *testing.T) {
	var g *gateway.Gateway
	c := start(t, func(h *handler) { g = h.Gateway })
	key, sum := strings.Repeat("k", meta.MaxKey), sha256.Sum256(nil)
	path := "/plain/" + key
	upload := c.createUpload(path, "x-amz-checksum-algorithm: SHA256")
	_, id, _ := strings.Cut(upload, "=")
	c.do("POST "+upload, fakeParts(t, g, "plain", key, id, meta.MaxParts-1, sum[:])).is(200)

	const size = (meta.MaxParts - 1) * meta.MaxPartSize
	c.put(path, "end", fmt.Sprint("x-amz-write-offset-bytes: ", size))
	c.do("PUT "+path, "more", fmt.Sprint("x-amz-write-offset-bytes: ", size+3)).fails(s3err.TooManyParts)
	c.do("GET "+path, "", "Range: bytes=-3").is(206).says("end")

	source := "x-amz-copy-source: " + path
	c.do("PUT /plain/copy", "", source).fails(s3err.InvalidRequest)
	upload = c.createUpload("/plain/copy")
	part := "PUT " + upload + "&partNumber=10000"
	c.do(part, "", source, fmt.Sprint("x-amz-copy-source-range: bytes=0-", meta.MaxPartSize)).fails(s3err.InvalidRequest)
	c.do(part, "", source, fmt.Sprintf("x-amz-copy-source-range: bytes=%d-%d", size, size+2)).is(200).lists("ETag", etagOf("end"))
	c.put(path, "small again")
	c.holds(path, "small again")
}

// widestVersion puts a version with the most headers, tags and grants, and returns its metadata.
func (s *site) widestVersion(c client, path string) (headers []string) {
	headers = []string{"x-amz-meta-m: " + strings.Repeat("m", 2<<10-1), "Content-Disposition: " + strings.Repeat("d", 12<<10)}
	tags, _ := widestTags(10)
	c.put(path, "data", headers...)
	c.do("PUT "+path+"?tagging", tags).is(200)
	c.do("PUT "+path+"?acl", s.longestACL()).is(200)
	return headers
}

func TestWidestVersionIsCopiedAndAppendedTo(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.serve().withBuckets()
	key := url.PathEscape(strings.Repeat("\x01", meta.MaxKey))
	headers := s.widestVersion(c, "/plain/"+key)
	c.put("/plain/"+key, "more", "x-amz-write-offset-bytes: 4")
	c.do("GET /plain/"+key+"?acl", "").counts("AccessControlList/Grant/Permission", 100, "FULL_CONTROL")

	// A redirect is not copied but sent, so the copy has more headers than one request can carry.
	redirect := "x-amz-website-redirect-location: /" + strings.Repeat("r", 2<<10-1)
	for i := range 70 { // more than the receipts that a key keeps
		c.put("/versioned/"+key, "", "x-amz-copy-source: plain/"+key, redirect, fmt.Sprint("amz-sdk-invocation-id: ", i))
	}
	_, value := widestTags(10)
	for _, path := range []string{"/plain/" + key, "/versioned/" + key} {
		c.holds(path, "datamore").has(headers...)
		c.do("GET "+path+"?tagging", "").counts("TagSet/Tag/Value", 10, value)
	}
	c.do("HEAD /versioned/"+key, "").is(200).has(redirect)
}

func TestFullPagesOfTheWidestEntries(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	h := s.handler()
	c, g := listen(t, h, (*httptest.Server).Start).withBuckets(), h.Gateway
	s.widestVersion(c, "/plain/model")
	model := must(g.Get(t.Context(), must(g.Bucket(t.Context(), "plain")), "model", ""))
	b := must(g.Bucket(t.Context(), "versioned"))

	// Each key is a folder of its own, and one more than fits into a page.
	keys, deletions := make([]string, 1001), make([]string, 1001)
	must(0, rt.Each(rt.System(), len(keys), 32, func(i int) error {
		keys[i] = fmt.Sprintf("%s%04d/", strings.Repeat("é", (meta.MaxKey-6)/2), i) + "k"
		_, err := g.CreateUpload(t.Context(), b, keys[i], meta.Upload{Initiator: "alice", Headers: model.Headers, Attrs: model.Attrs})
		if err != nil {
			return err
		}
		out, err := g.Put(t.Context(), b, keys[i], gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("")}, Headers: model.Headers, Attrs: model.Attrs})
		if err == nil {
			deletions[i] = "<Object><Key>" + keys[i] + "</Key><VersionId>" + out.VersionID + "</VersionId></Object>"
		}
		return err
	}))

	for query, entry := range map[string]string{
		"max-keys=1001": "Contents/Key", "list-type=2&fetch-owner=true": "Contents/Key", "versions": "Version/Key", "uploads": "Upload/Key",
	} {
		c.do("GET /versioned?"+query, "").lists("IsTruncated", "true").counts(entry, 1000, keys[999])
	}
	token := c.do("GET /versioned?list-type=2&delimiter=/", "").is(200).one("NextContinuationToken")
	c.do("GET /versioned?list-type=2&delimiter=/&continuation-token="+url.QueryEscape(token), "").
		counts("CommonPrefixes/Prefix", 1, strings.TrimSuffix(keys[1000], "k"))

	c.do("POST /versioned?delete", "<Delete>"+strings.Join(deletions, "")+"</Delete>").fails(s3err.MalformedXML)
	document := padded("<Delete>"+strings.Join(deletions[:1000], ""), "</Delete>", 4<<20)
	c.do("POST /versioned?delete", document, "amz-sdk-invocation-id: 1").counts("Deleted/Key", 1000, keys[999])
	c.do("GET /versioned?versions", "").counts("Version/Key", 1, keys[1000])

	markers := "<Delete>" + strings.Repeat("<Object><Key>"+keys[1000]+"</Key></Object>", 1000) + "</Delete>"
	c.do("POST /versioned?delete", markers, "amz-sdk-invocation-id: 2").counts("Deleted/DeleteMarker", 1000, "true")
	c.do("GET /versioned?versions", "").counts("DeleteMarker/Key", 1000, keys[1000])
}

// A store limits the names of its rows, so a name that cannot exist must not reach it.
func TestOverlongNamesAreNotTheServersFault(t *testing.T) {
	c := start(t)
	c.put("/versioned/k", "data")
	upload := c.createUpload("/versioned/k")
	long := strings.Repeat("a", 40<<10)
	for _, text := range []string{long, strings.Repeat("%01", 20<<10), "%00", "%FF"} {
		for _, line := range []string{
			"GET /*", "PUT /*", "DELETE /*", "GET /?prefix=*", "GET /?continuation-token=*",
			"GET /versioned/*", "PUT /versioned/*", "DELETE /versioned/*", "POST /versioned/*?uploads", "GET /versioned/*?tagging",
			"GET /versioned/k?versionId=*", "DELETE /versioned/k?versionId=*", "GET /versioned/k?uploadId=*", "GET " + upload + "&part-number-marker=*",
			"GET /versioned?prefix=*", "GET /versioned?marker=*", "GET /versioned?delimiter=*",
			"GET /versioned?list-type=2&start-after=*", "GET /versioned?list-type=2&continuation-token=*",
			"GET /versioned?versions&prefix=*", "GET /versioned?versions&key-marker=*", "GET /versioned?versions&key-marker=k&version-id-marker=*",
			"GET /versioned?uploads&prefix=*", "GET /versioned?uploads&key-marker=*", "GET /versioned?uploads&key-marker=k&upload-id-marker=*",
			"PUT /versioned/c?x-amz-copy-source=*/k", "PUT /versioned/c?x-amz-copy-source=versioned/*",
			"PUT /versioned/c?x-amz-website-redirect-location=/*", "PUT /versioned/c?x-amz-grant-read=id%3D*",
		} {
			if a := c.do(strings.Replace(line, "*", text, 1), ""); a.status >= 500 {
				t.Errorf("%s with %.9s: got %d %.200s", line, text, a.status, a.body)
			}
		}
		stranger := "/versioned/k?Expires=" + fmt.Sprint(time.Now().Add(time.Hour).Unix()) + "&Signature=AAAAAAAAAAAAAAAAAAAAAAAAAAA%3D&AWSAccessKeyId=" + text
		if a := c.as("").do("GET "+stranger, ""); a.status/100 != 4 {
			t.Errorf("an access key of %.9s: got %d %.200s", text, a.status, a.body)
		}
	}
	for _, grantee := range []string{"<ID>" + long + "</ID>", "<EmailAddress>" + long + "@example.com</EmailAddress>"} {
		c.do("PUT /versioned?acl", "<AccessControlPolicy><Owner><ID>alice</ID></Owner><AccessControlList><Grant><Grantee>"+grantee+
			"</Grantee><Permission>READ</Permission></Grant></AccessControlList></AccessControlPolicy>").is(400)
	}
}

func TestEachLimitAndOneMore(t *testing.T) {
	c := start(t)
	c.do("PUT /locked", "", "x-amz-bucket-object-lock-enabled: true").is(200)
	c.do("PUT /plain?acl", "", "x-amz-acl: public-read-write").is(200)
	c.put("/plain/k", "")
	repeat := strings.Repeat
	tagCount := func(path string) func(int) answer {
		return func(n int) answer {
			tags, _ := widestTags(n)
			return c.do("PUT "+path+"?tagging", tags)
		}
	}
	retention := func(unit string) func(int) answer {
		return func(n int) answer {
			return c.do("PUT /locked?object-lock", fmt.Sprintf("<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>"+
				"<Rule><DefaultRetention><Mode>GOVERNANCE</Mode><%s>%d</%[1]s></DefaultRetention></Rule></ObjectLockConfiguration>", unit, n))
		}
	}
	complete := func(edit func(manifest string) string, parts ...string) answer {
		upload := c.createUpload("/plain/parts")
		return c.do("POST "+upload, edit(strings.TrimSuffix(c.putParts(upload, parts...), "</CompleteMultipartUpload>")))
	}
	const end = "</CompleteMultipartUpload>"

	for name, limit := range map[string]struct {
		last, beyond int
		code         s3err.Code
		try          func(n int) answer
	}{
		"key":           {1024, 1025, s3err.KeyTooLongError, func(n int) answer { return c.do("PUT /plain/"+repeat("k", n), "") }},
		"key in a form": {1024, 1025, s3err.KeyTooLongError, func(n int) answer { return c.postForm("", "key: "+repeat("k", n)) }},
		"bucket name":   {63, 64, s3err.InvalidBucketName, func(n int) answer { return c.do("PUT /"+repeat("b", n), "") }},
		"metadata": {2048, 2049, s3err.MetadataTooLarge, func(n int) answer {
			return c.do("POST /plain/k?uploads", "", "x-amz-meta-a: "+repeat("v", 1023), "x-amz-meta-b: "+repeat("v", n-1025))
		}},
		"version's tags": {10, 11, s3err.InvalidTag, tagCount("/plain/k")},
		"bucket's tags":  {50, 51, s3err.InvalidTag, tagCount("/plain")},
		"tag's key":      {128, 129, s3err.InvalidTag, func(n int) answer { return c.do("PUT /plain/k?tagging", taggingXML(repeat("語", n), "")) }},
		"tag's value":    {256, 257, s3err.InvalidTag, func(n int) answer { return c.do("PUT /plain/t", "", "x-amz-tagging: k="+repeat("%C3%A9", n)) }},
		"grants": {100, 101, s3err.MalformedACLError, func(n int) answer {
			return c.do("PUT /plain/t", "", "x-amz-grant-read: id=bob"+repeat(",id=bob", n-1))
		}},
		"part number": {10_000, 10_001, s3err.InvalidArgument, func(n int) answer {
			return c.do(fmt.Sprint("PUT ", c.createUpload("/plain/parts"), "&partNumber=", n), "")
		}},
		"smallest part": {5 << 20, 5<<20 - 1, s3err.EntityTooSmall, func(n int) answer {
			return complete(func(m string) string { return m + end }, repeat("p", n), "")
		}},
		"manifest": {8 << 20, 8<<20 + 1, s3err.MaxMessageLengthExceeded, func(n int) answer {
			return complete(func(m string) string { return padded(m, end, n) }, "")
		}},
		"XML depth": {32, 33, s3err.MalformedXML, func(n int) answer {
			nested := "<Size>" + repeat("<a>", n-3) + repeat("</a>", n-3) + "</Size></Part>"
			return complete(func(m string) string { return strings.Replace(m, "</Part>", nested, 1) + end }, "")
		}},
		"other XML": {256 << 10, 256<<10 + 1, s3err.MaxMessageLengthExceeded, func(n int) answer {
			return c.do("PUT /plain/k?tagging", padded("<Tagging><TagSet/>", "</Tagging>", n))
		}},
		"policy": {20 << 10, 20<<10 + 1, s3err.MalformedPolicy, func(n int) answer {
			policy := `{"Version":"2012-10-17","Statement":[{"Effect":"Deny","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::versioned/`
			return c.do("PUT /versioned?policy", policy+repeat("k", n-len(policy)-len(`"}]}`))+`"}]}`)
		}},
		"CORS rules": {100, 101, s3err.MalformedXML, func(n int) answer {
			rule := "<CORSRule><AllowedMethod>GET</AllowedMethod><AllowedOrigin>*</AllowedOrigin></CORSRule>"
			return c.do("PUT /plain?cors", "<CORSConfiguration>"+repeat(rule, n)+"</CORSConfiguration>")
		}},
		"lifecycle rules": {1000, 1001, s3err.MalformedXML, func(n int) answer {
			rule := "<Rule><Prefix/><Status>Enabled</Status><Expiration><Days>9</Days></Expiration></Rule>"
			return c.do("PUT /plain?lifecycle", "<LifecycleConfiguration>"+repeat(rule, n)+"</LifecycleConfiguration>")
		}},
		"default years": {100, 101, s3err.InvalidRetentionPeriod, retention("Years")},
		"default days":  {36_500, 36_501, s3err.InvalidRetentionPeriod, retention("Days")},
		"retention": {2262, 2263, s3err.InvalidArgument, func(n int) answer {
			return c.do("PUT /locked/k", "", "x-amz-object-lock-mode: GOVERNANCE", fmt.Sprintf("x-amz-object-lock-retain-until-date: %d-01-01T00:00:00Z", n))
		}},
		"life of a URL": {7 * 86400, 7*86400 + 1, s3err.AuthorizationQueryParametersError, func(n int) answer {
			r := c.as("").request(fmt.Sprint("GET /plain/k?X-Amz-Expires=", n), "")
			signed, _, err := v4.NewSigner().PresignHTTP(t.Context(), keysOf("alice"), r, "UNSIGNED-PAYLOAD", "s3", access.DefaultRegion, time.Now())
			return c.send(must(http.NewRequest(http.MethodGet, must(signed, err), nil)))
		}},
		// These two leave room for what any request has.
		"headers": {16<<10 - 500, 16 << 10, s3err.RequestHeaderSectionTooLarge, func(n int) answer {
			return c.do("PUT /plain/t", "", "Cache-Control: "+repeat("v", n))
		}},
		"form's fields": {64<<10 - 500, 64 << 10, s3err.MaxPostPreDataLengthExceededError, func(n int) answer {
			return c.postForm("", "key: t", "tagging: "+padded("<Tagging><TagSet/>", "</Tagging>", n))
		}},
	} {
		if a := limit.try(limit.last); a.status/100 != 2 {
			t.Errorf("%s at %d: got %d %.300s", name, limit.last, a.status, a.body)
		}
		if a := limit.try(limit.beyond); a.status != 400 || !strings.Contains(a.body, "<Code>"+string(limit.code)+"<") {
			t.Errorf("%s at %d: got %d %.300s, want %s", name, limit.beyond, a.status, a.body, limit.code)
		}
	}
}
