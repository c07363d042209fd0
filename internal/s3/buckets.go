package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"regexp"
	"slices"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

const regionHeader = "x-amz-bucket-region"

func region(location string) string { return cmp.Or(location, access.DefaultRegion) }

// tellsRegion reports whether even an error has the bucket's region. SDKs find it that way.
func (q *request) tellsRegion() bool { return q.op.Name == "HeadBucket" }

func (q *request) listBuckets() error {
	asked := &q.options.Page
	limit, prefix := asked.Size(maxBucketsPage), asked.Prefix.Value
	if limit == 0 {
		return s3err.Argument("max-buckets", "0", "must be at least 1")
	}
	if d := asked.Delimiter.Value; d != "" && d != "/" { // no bucket's name has a slash
		return s3err.Argument("delimiter", d, "does not apply to ListBuckets")
	}
	page, err := q.Gateway.OwnedBuckets(stall.AllowStale(q.ctx), buckets.Query{
		Owner: q.caller.User, Prefix: prefix, After: asked.Resume, Limit: limit,
		Match: func(b buckets.Summary) bool { return asked.Region == "" || asked.Region == region(b.Location) },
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
		d.text("BucketRegion", region(b.Location))
		d.close("Bucket")
	}
	d.close("Buckets")
	if page.More {
		d.text("ContinuationToken", option.Continuation(page.Buckets[limit-1].Name))
	}
	d.textIf("Prefix", prefix)
	return q.replyXML(http.StatusOK, d)
}

func (q *request) createBucket() error {
	acl, err := access.ResolveACL(q.ctx, q.Users, q.options.ACL)
	if err != nil {
		return err
	}
	settings, err := acl.NewBucket(q.caller.User, q.options.Ownership)
	if err != nil {
		return err
	}
	settings.Lock.Enabled = q.options.ObjectLock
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
		Tags               struct{ Tag []option.Tag }
		Location           *struct{ Name, Type string }
		Bucket             *struct{ DataRedundancy, Type string }
	}
	if err := xmlsafe.UnmarshalStrict(body, &doc); err != nil {
		return err
	}
	if doc.Location != nil || doc.Bucket != nil {
		return s3err.Unbuilt("A directory bucket")
	}
	if !locationName.MatchString(doc.LocationConstraint) {
		return s3err.InvalidLocationConstraint
	}
	if doc.LocationConstraint != access.DefaultRegion {
		settings.Location = doc.LocationConstraint
	}
	settings.Tags, err = option.CheckTags(doc.Tags.Tag, option.MaxBucketTags)
	return err
}

func (q *request) headBucket() error {
	q.set(regionHeader, region(q.bucket.Location))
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
		return s3err.Unbuilt("MFA delete")
	}
	if doc.Status != meta.Enabled && doc.Status != meta.Suspended {
		return s3err.MalformedXML.Errorf("Status must be Enabled or Suspended.")
	}
	if err := q.Gateway.SetVersioning(q.ctx, q.bucket, doc.Status); err != nil {
		return err
	}
	return q.reply(http.StatusOK)
}
