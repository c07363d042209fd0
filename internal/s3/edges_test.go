package s3

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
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
func fakeParts(t *testing.T, g *gateway.Gateway, key, id string, n int, sum []byte) (manifest string) {
	var listed strings.Builder
	parts := make([]meta.Part, n)
	for i := range parts {
		parts[i] = meta.Part{
			Blob:   meta.Blob{ID: meta.InstanceID{Writer: 1 << 63, Number: uint32(1<<30 + i)}, Size: meta.MaxPartSize, Chunk: blob.DefaultChunk},
			Number: i + 1, ETag: fmt.Sprintf("%032x", i), Checksum: meta.Checksum{Algorithm: "SHA256", Sum: sum}, Modified: g.Now(),
		}
		listed.WriteString(listedPart(i+1, parts[i].ETag, sum))
	}
	b := must(g.Bucket(t.Context(), "versioned"))
	must(g.Index.Commit(t.Context(), b.ID, &index.Commit{Key: key, Uploads: []string{id}, Decide: func(key index.Key) error {
		k := key.(shard.Key)
		upload := k.Upload(id)
		for i := range parts {
			k.PutPart(upload, &parts[i])
		}
		return nil
	}}))
	return listed.String()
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
	begin := func(fakes int) (upload, manifest string) {
		_, id, _ := strings.Cut(c.do("POST "+path+"?uploads", "", metadata, disposition, "x-amz-checksum-algorithm: SHA256").is(200).body, "<UploadId>")
		id, _, _ = strings.Cut(id, "<")
		return path + "?uploadId=" + id, fakeParts(t, h.Gateway, key, id, fakes, sum[:])
	}
	complete := func(upload, manifest string) string {
		return c.do("POST "+upload, "<CompleteMultipartUpload>"+manifest+"</CompleteMultipartUpload>").is(200).versionID()
	}

	upload, manifest := begin(meta.MaxParts)
	version := path + "?versionId=" + complete(upload, manifest)
	tags, value := widestTags(10)
	c.do("PUT "+version+"&tagging", tags).is(200)
	c.do("PUT "+version+"&acl", s.longestACL()).is(200)
	c.do("HEAD "+path, "").is(200).has("Content-Length: 53687091200000", metadata, disposition)
	c.do("GET "+path+"?tagging", "").counts("TagSet/Tag/Value", 10, value)
	c.do("GET "+path+"?attributes", "", "x-amz-object-attributes: ObjectParts", "x-amz-part-number-marker: 9998").
		counts("ObjectParts/Part/PartNumber", 2, "10000")
	c.do("DELETE "+version, "").is(204)

	// The last part is real, so that bytes can be read from the far end.
	upload, manifest = begin(meta.MaxParts - 1)
	part := c.do("PUT "+upload+"&partNumber=10000", "end", "x-amz-checksum-sha256: "+base64.StdEncoding.EncodeToString(sum[:])).is(200)
	complete(upload, manifest+listedPart(meta.MaxParts, part.header.Get("ETag"), sum[:]))
	c.do("GET "+path, "", "Range: bytes="+strconv.Itoa((meta.MaxParts-1)*meta.MaxPartSize)+"-").is(206).says("end")
	c.do("GET "+path+"?partNumber=10000", "").is(206).says("end")

	upload, _ = begin(meta.MaxParts)
	c.do("DELETE "+upload, "").is(204)
}
