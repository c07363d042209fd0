package s3

import (
	"net/http"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
)

func (q *request) getAttributes() error {
	const header = "X-Amz-Object-Attributes"
	wanted := map[string]bool{}
	for name := range strings.SplitSeq(strings.Join(q.http.Header[header], ","), ",") {
		name = strings.TrimSpace(name)
		if !slices.Contains([]string{"ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"}, name) {
			return invalidArgument(strings.ToLower(header), name, "must list some of ETag, Checksum, ObjectParts, StorageClass and ObjectSize")
		}
		wanted[name] = true
	}
	p, err := parsePartsPage(q.header("X-Amz-Part-Number-Marker"), q.header("X-Amz-Max-Parts"))
	if err != nil {
		return err
	}
	object, err := q.open(access.GetObject, q.target())
	if err != nil {
		return err
	}
	if err := decide(q.question(access.GetObjectAttributes, q.target()), &object.Version); err != nil {
		return err
	}
	q.setTime("Last-Modified", object.Modified.Std())
	q.setVersionID(object.VersionID)

	d := newDocument("GetObjectAttributesResponse")
	if wanted["ETag"] {
		d.text("ETag", object.ETag)
	}
	if wanted["Checksum"] && len(object.Checksum.Sum) > 0 {
		d.open("Checksum")
		d.checksum(object.Checksum, object.Parts)
		d.close("Checksum")
	}
	if wanted["ObjectParts"] && object.Parts > 0 {
		writeObjectParts(d, object.PartList, p)
	}
	if wanted["StorageClass"] {
		d.text("StorageClass", storageClass)
	}
	if wanted["ObjectSize"] {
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

func parsePartsPage(marker, limit string) (p partsPage, err error) {
	p.after, err = boundedCount("part-number-marker", marker, 0, meta.MaxParts)
	if err == nil {
		p.limit, err = boundedCount("max-parts", limit, maxPage, maxPage)
	}
	return p, err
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
