package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// defaultRegion is the region of a bucket without a location constraint.
const defaultRegion = "us-east-1"

func region(b *meta.Bucket) string { return cmp.Or(b.Location, defaultRegion) }

func (q *request) listBuckets() error {
	if q.caller.User == "" {
		return s3err.AccessDenied
	}
	limit, err := boundedCount("max-buckets", q.query.Get("max-buckets"), maxBucketsPage, maxBucketsPage)
	if err != nil {
		return err
	}
	if limit == 0 {
		return invalidArgument("max-buckets", "0", "must be at least 1")
	}
	after, err := parseContinuation(q.query.Get("continuation-token"))
	if err != nil {
		return err
	}
	prefix, inRegion := q.query.Get("prefix"), q.query.Get("bucket-region")
	page, err := q.Gateway.OwnedBuckets(stall.AllowStale(q.ctx), buckets.Query{
		Owner: q.caller.User, Prefix: prefix, After: after, Limit: limit,
		Match: func(b buckets.Summary) bool { return inRegion == "" || inRegion == cmp.Or(b.Location, defaultRegion) },
	})
	if badrow.Ignore(err) != nil {
		return err
	} else if err != nil {
		q.Log.Error().Err(err).Msg("listed the buckets whose records are readable")
	}

	d := newDocument("ListAllMyBucketsResult")
	d.user("Owner", q.caller.User)
	d.open("Buckets")
	for _, b := range page.Buckets {
		d.open("Bucket")
		d.text("Name", b.Name)
		d.time("CreationDate", b.Created)
		d.text("BucketRegion", cmp.Or(b.Location, defaultRegion))
		d.close("Bucket")
	}
	d.close("Buckets")
	if page.More {
		d.text("ContinuationToken", continuation(page.Buckets[limit-1].Name))
	}
	d.textIf("Prefix", prefix)
	return q.replyXML(http.StatusOK, d)
}

func (q *request) createBucket() error {
	if q.caller.User == "" {
		return s3err.AccessDenied
	}
	settings, err := access.NewBucket(q.ctx, q.Users, q.http.Header, q.caller.User)
	if err != nil {
		return err
	}
	settings.Lock.Enabled, err = q.flag("X-Amz-Bucket-Object-Lock-Enabled")
	if err != nil {
		return err
	}
	if err := q.readBucketConfiguration(&settings); err != nil {
		return err
	}
	_, err = q.Gateway.CreateBucket(q.ctx, q.bucketName, settings)
	if errors.Is(err, meta.ErrBucketExists) {
		err = q.recreateBucket(&settings)
	}
	if err != nil {
		return err
	}
	q.set("Location", "/"+q.bucketName)
	return q.reply(http.StatusOK)
}

// recreateBucket succeeds if the bucket is already what was asked for, as it is
// for a retry. It never resets what is there.
func (q *request) recreateBucket(want *meta.Settings) error {
	b, err := q.Gateway.FreshBucket(q.ctx, q.bucketName)
	switch {
	case errors.Is(err, meta.ErrNoSuchBucket):
		return s3err.OperationAborted
	case err != nil:
		return err
	case b.ACL.Owner != q.caller.User:
		return s3err.BucketAlreadyExists
	case !slices.Equal(b.ACL.Grants, want.ACL.Grants), b.Location != want.Location,
		want.Lock.Enabled && !b.Lock.Enabled,
		want.Ownership != "" && want.Ownership != b.Ownership,
		len(want.Tags) > 0 && !slices.Equal(want.Tags, b.Tags):
		return s3err.BucketAlreadyOwnedByYou
	}
	return nil
}

var locationName = regexp.MustCompile(`^[A-Za-z0-9:._-]{0,64}$`)

func (q *request) readBucketConfiguration(settings *meta.Settings) error {
	body, err := q.readBody(maxDocument)
	if err != nil || len(body) == 0 {
		return err
	}
	var doc struct {
		XMLName            xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint string
		Tags               []tagXML `xml:"Tags>Tag"`
		Location, Bucket   *struct{}
	}
	if err := xmlsafe.Unmarshal(body, &doc); err != nil {
		return err
	}
	if doc.Location != nil || doc.Bucket != nil {
		return notImplemented("A directory bucket")
	}
	if !locationName.MatchString(doc.LocationConstraint) {
		return s3err.InvalidLocationConstraint
	}
	if doc.LocationConstraint != defaultRegion {
		settings.Location = doc.LocationConstraint
	}
	settings.Tags, err = checkTags(doc.Tags, maxBucketTags)
	return err
}

// flag parses a header that is true, false or absent.
func (q *request) flag(name string) (bool, error) {
	value := q.header(name)
	if value != "" && !strings.EqualFold(value, "true") && !strings.EqualFold(value, "false") {
		return false, invalidArgument(strings.ToLower(name), value, "must be true or false")
	}
	return strings.EqualFold(value, "true"), nil
}

func (q *request) headBucket() error {
	q.set("x-amz-bucket-region", region(q.bucket))
	return q.reply(http.StatusOK)
}

func (q *request) deleteBucket() error {
	if err := q.Gateway.DeleteBucket(q.ctx, q.bucket); err != nil {
		return err
	}
	return q.reply(http.StatusNoContent)
}

func (q *request) getLocation() error {
	d := newDocument("LocationConstraint")
	d.buf = appendEscaped(d.buf, q.bucket.Location)
	return q.replyXML(http.StatusOK, d)
}

func (q *request) getVersioning() error {
	d := newDocument("VersioningConfiguration")
	d.textIf("Status", string(q.bucket.Versioning))
	return q.replyXML(http.StatusOK, d)
}

func (q *request) putVersioning() error {
	var doc struct {
		XMLName   xml.Name `xml:"VersioningConfiguration"`
		Status    meta.Versioning
		MfaDelete string
	}
	if err := q.readXML(&doc); err != nil {
		return err
	}
	if doc.MfaDelete != "" && doc.MfaDelete != "Disabled" {
		return notImplemented("MFA delete")
	}
	if doc.Status != meta.Enabled && doc.Status != meta.Suspended {
		return s3err.MalformedXML.Errorf("Status must be Enabled or Suspended.")
	}
	if err := q.Gateway.SetVersioning(q.ctx, q.bucket, doc.Status); err != nil {
		return err
	}
	return q.reply(http.StatusOK)
}
