package s3

import (
	"encoding/base64"
	"net/http"

	"example.com/varve/internal/gateway"
)

// page is what all listings of keys ask for.
type page struct {
	gateway.ListInput
	urlKeys bool
}

// parsePage reads a listing's parameters, given the names that differ among listings.
func (q *request) parsePage(limit, after, afterID string) (p page, err error) {
	p.Prefix, p.Delimiter, p.After = q.query.Get("prefix"), q.query.Get("delimiter"), q.query.Get(after)
	if afterID != "" {
		p.AfterID = q.query.Get(afterID)
	}
	encoding := q.query.Get("encoding-type")
	p.urlKeys = encoding == "url"
	if encoding != "" && !p.urlKeys {
		return p, invalidArgument("encoding-type", encoding, "must be url")
	}
	p.Limit, err = boundedCount(limit, q.query.Get(limit), maxPage, maxPage)
	return p, err
}

// begin starts the answer with the elements that all listings have.
func (p *page) begin(root string, truncated bool) *document {
	d := newDocument(root)
	d.urlKeys = p.urlKeys
	if p.urlKeys {
		d.text("EncodingType", "url")
	}
	d.keyIf("Delimiter", p.Delimiter)
	d.flag("IsTruncated", truncated)
	return d
}

// beginObjects is begin for the listings of objects and of versions.
func (q *request) beginObjects(root string, p *page, truncated bool) *document {
	d := p.begin(root, truncated)
	d.text("Name", q.bucketName)
	d.key("Prefix", p.Prefix)
	d.number("MaxKeys", int64(p.Limit))
	return d
}

// replyPage ends a listing with its common prefixes.
func (q *request) replyPage(d *document, prefixes []string) error {
	for _, prefix := range prefixes {
		d.raw("<CommonPrefixes>")
		d.key("Prefix", prefix)
		d.raw("</CommonPrefixes>")
	}
	return q.replyXML(http.StatusOK, d)
}

func (q *request) listObjects() error {
	p, err := q.parsePage("max-keys", "marker", "")
	if err != nil {
		return err
	}
	listing, err := q.Gateway.List(q.ctx, q.bucket, p.ListInput)
	if err != nil {
		return err
	}
	d := q.beginObjects("ListBucketResult", &p, listing.Truncated)
	d.key("Marker", p.After)
	if listing.Truncated {
		d.key("NextMarker", listing.Next)
	}
	q.writeContents(d, listing.Entries, true)
	return q.replyPage(d, listing.Prefixes)
}

func (q *request) listObjectsV2() error {
	if version := q.query.Get("list-type"); version != "2" {
		return invalidArgument("list-type", version, "must be 2")
	}
	p, err := q.parsePage("max-keys", "start-after", "")
	if err != nil {
		return err
	}
	startAfter, token := p.After, q.query.Get("continuation-token")
	if token != "" {
		p.After, err = parseContinuation(token)
		if err != nil {
			return err
		}
	}
	listing, err := q.Gateway.List(q.ctx, q.bucket, p.ListInput)
	if err != nil {
		return err
	}
	d := q.beginObjects("ListBucketResult", &p, listing.Truncated)
	d.number("KeyCount", int64(len(listing.Entries)+len(listing.Prefixes)))
	d.keyIf("StartAfter", startAfter)
	if q.query.Has("continuation-token") {
		d.text("ContinuationToken", token)
	}
	if listing.Truncated {
		d.text("NextContinuationToken", continuation(listing.Next))
	}
	q.writeContents(d, listing.Entries, q.query.Get("fetch-owner") == "true")
	return q.replyPage(d, listing.Prefixes)
}

// continuation returns a token for the names after this one. Its first byte
// tells it from arbitrary text that happens to be base 64.
func continuation(after string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(">" + after))
}

func parseContinuation(token string) (after string, err error) {
	if token == "" {
		return "", nil
	}
	raw, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil || len(raw) == 0 || raw[0] != '>' {
		return "", invalidArgument("continuation-token", token, "is not one that a listing gave")
	}
	return string(raw[1:]), nil
}

func (q *request) writeContents(d *document, entries []gateway.Entry, withOwner bool) {
	for i := range entries {
		d.raw("<Contents>")
		d.key("Key", entries[i].Key)
		q.writeEntry(d, &entries[i], withOwner)
		d.raw("</Contents>")
	}
}

func (q *request) writeEntry(d *document, e *gateway.Entry, withOwner bool) {
	d.time("LastModified", e.Modified)
	if !e.Marker {
		d.etag(e.ETag)
		d.checksumKind(e.Checksum)
		d.number("Size", e.Size)
		d.raw("<StorageClass>" + storageClass + "</StorageClass>")
	}
	if withOwner {
		d.user("Owner", q.owner(&e.Attrs))
	}
}

func (q *request) listVersions() error {
	p, err := q.parsePage("max-keys", "key-marker", "version-id-marker")
	if err != nil {
		return err
	}
	if p.AfterID != "" && p.After == "" {
		return invalidArgument("version-id-marker", p.AfterID, "needs a key-marker")
	}
	listing, err := q.Gateway.ListVersions(q.ctx, q.bucket, p.ListInput)
	if err != nil {
		return err
	}
	d := q.beginObjects("ListVersionsResult", &p, listing.Truncated)
	d.key("KeyMarker", p.After)
	d.text("VersionIdMarker", p.AfterID)
	if listing.Truncated {
		d.key("NextKeyMarker", listing.Next)
		d.textIf("NextVersionIdMarker", listing.NextID)
	}
	for i := range listing.Entries {
		e, element := &listing.Entries[i], "Version"
		if e.Marker {
			element = "DeleteMarker"
		}
		d.open(element)
		d.key("Key", e.Key)
		d.text("VersionId", e.VersionID)
		d.flag("IsLatest", e.IsLatest)
		q.writeEntry(d, e, true)
		d.close(element)
	}
	return q.replyPage(d, listing.Prefixes)
}

func (q *request) listUploads() error {
	p, err := q.parsePage("max-uploads", "key-marker", "upload-id-marker")
	if err != nil {
		return err
	}
	if p.After == "" {
		p.AfterID = "" // as S3 documents
	}
	listing, err := q.Gateway.ListUploads(q.ctx, q.bucket, p.ListInput)
	if err != nil {
		return err
	}
	d := p.begin("ListMultipartUploadsResult", listing.Truncated)
	d.text("Bucket", q.bucketName)
	d.keyIf("Prefix", p.Prefix)
	d.number("MaxUploads", int64(p.Limit))
	d.key("KeyMarker", p.After)
	d.text("UploadIdMarker", p.AfterID)
	if listing.Truncated {
		d.key("NextKeyMarker", listing.Next)
		d.text("NextUploadIdMarker", listing.NextID)
	}
	for i := range listing.Entries {
		e := &listing.Entries[i]
		d.open("Upload")
		q.writeUpload(d, e.Key, &e.Upload)
		d.time("Initiated", e.Created)
		d.close("Upload")
	}
	return q.replyPage(d, listing.Prefixes)
}
