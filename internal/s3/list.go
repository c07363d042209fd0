package s3

import (
	"net/http"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

// page is what all listings of keys ask for.
type page struct {
	gateway.ListInput
	urlKeys bool
}

func (q *request) page() page {
	asked := &q.options.Page
	return page{urlKeys: asked.URLKeys, ListInput: gateway.ListInput{
		Prefix: asked.Prefix.Value, Delimiter: asked.Delimiter.Value, After: asked.After, AfterID: asked.AfterID, Limit: asked.Size(maxPage),
	}}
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
	p := q.page()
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
	p, asked := q.page(), &q.options.Page
	if asked.Token.Value != "" {
		p.After = asked.Resume
	}
	listing, err := q.Gateway.List(q.ctx, q.bucket, p.ListInput)
	if err != nil {
		return err
	}
	d := q.beginObjects("ListBucketResult", &p, listing.Truncated)
	d.number("KeyCount", int64(len(listing.Entries)+len(listing.Prefixes)))
	d.keyIf("StartAfter", asked.After)
	if asked.Token.Given {
		d.text("ContinuationToken", asked.Token.Value)
	}
	if listing.Truncated {
		d.text("NextContinuationToken", option.Continuation(listing.Next))
	}
	q.writeContents(d, listing.Entries, asked.Owners)
	return q.replyPage(d, listing.Prefixes)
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
		d.raw("<StorageClass>" + option.StorageClass + "</StorageClass>")
	}
	if withOwner {
		d.user("Owner", q.owner(&e.Attrs))
	}
}

func (q *request) listVersions() error {
	p := q.page()
	if p.AfterID != "" && p.After == "" {
		return s3err.Argument("version-id-marker", p.AfterID, "needs a key-marker")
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
	p := q.page()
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
