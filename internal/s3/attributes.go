package s3

import (
	"net/http"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

func (q *request) getAttributes() error {
	wanted := func(name string) bool { return slices.Contains(q.options.Read.Attributes, name) }
	if q.options.Read.Attributes == nil {
		return s3err.Argument("x-amz-object-attributes", "", "must list some of ETag, Checksum, ObjectParts, StorageClass and ObjectSize")
	}
	object, err := q.open(q.target(), operation.Always)
	if err != nil {
		return err
	}
	unchanged, err := evaluate(&q.options.Conditions, "", &object.Version)
	if err != nil {
		return err
	}
	q.setTime("Last-Modified", object.Modified.Std())
	q.setVersionID(object.VersionID)
	if unchanged != "" {
		return q.reply(http.StatusNotModified)
	}

	d := newDocument("GetObjectAttributesResponse")
	if wanted("ETag") {
		d.text("ETag", object.ETag)
	}
	if wanted("Checksum") && len(object.Checksum.Sum) > 0 {
		d.open("Checksum")
		d.checksum(object.Checksum, object.Parts)
		d.close("Checksum")
	}
	if wanted("ObjectParts") && object.Parts > 0 {
		writeObjectParts(d, object.PartList, q.partsPage())
	}
	if wanted("StorageClass") {
		d.text("StorageClass", option.StorageClass)
	}
	if wanted("ObjectSize") {
		d.number("ObjectSize", object.Size)
	}
	return q.replyXML(http.StatusOK, d)
}

func writeObjectParts(d *document, all []meta.Part, p partsPage) {
	rest := all
	for len(rest) > 0 && rest[0].Number <= p.after {
		rest = rest[1:]
	}
	parts := rest[:min(p.limit, len(rest))]
	d.open("ObjectParts")
	d.number("PartsCount", int64(len(all)))
	p.write(d, parts, len(parts) < len(rest), false)
	d.close("ObjectParts")
}

// partsPage selects a page of parts.
type partsPage struct{ after, limit int }

func (q *request) partsPage() partsPage {
	return partsPage{q.options.Page.AfterPart, q.options.Page.Size(maxPage)}
}

// write writes a page of parts; those of an open upload also have a time and an ETag.
func (p partsPage) write(d *document, parts []meta.Part, truncated, open bool) {
	next := p.after
	if len(parts) > 0 {
		next = parts[len(parts)-1].Number
	}
	d.number("PartNumberMarker", int64(p.after))
	d.number("NextPartNumberMarker", int64(next))
	d.number("MaxParts", int64(p.limit))
	d.flag("IsTruncated", truncated)
	for _, part := range parts {
		d.open("Part")
		d.number("PartNumber", int64(part.Number))
		d.number("Size", part.Blob.Size)
		if open {
			d.time("LastModified", part.Modified)
			d.etag(part.ETag)
		}
		d.partChecksum(part.Checksum)
		d.close("Part")
	}
}
