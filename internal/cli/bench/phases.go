package bench

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// Create makes the bucket.
func (w Workload) Create(ctx context.Context) error {
	_, err := w.run(ctx, 1, func(c *client, _ int) error {
		var location string
		if w.Region != "us-east-1" {
			location = document("CreateBucketConfiguration", "LocationConstraint", w.Region)
		}
		if err := c.do(w.putDocument("", location)); err != nil || !w.Versioned {
			return err
		}
		return c.do(w.putDocument("versioning=", document("VersioningConfiguration", "Status", "Enabled")))
	})
	return err
}

func document(root, name, value string) string {
	return "<" + root + ` xmlns="http://s3.amazonaws.com/doc/2006-03-01/"><` + name + ">" + value + "</" + name + "></" + root + ">"
}

func (w Workload) putDocument(query, text string) request {
	return request{method: http.MethodPut, path: "/" + w.Bucket, query: query, size: int64(len(text)), body: strings.NewReader(text)}
}

func (w Workload) path(key string) string { return "/" + w.Bucket + "/" + key }

// payload is the body of the nth object. Writes to one key all carry the
// same, since which of them ends up current is the server's choice.
func (w Workload) payload(n int) payload {
	if w.Keys == OneKey {
		n = 0
	}
	return payload{n, w.Size}
}

// Put writes each object.
func (w Workload) Put(ctx context.Context) (Result, error) {
	return w.run(ctx, w.Objects, func(c *client, n int) error {
		c.tally.Bytes += w.Size
		return c.do(request{method: http.MethodPut, path: w.path(w.key(n)), size: w.Size, body: w.payload(n)})
	})
}

// Get reads each object once and checks its bytes.
func (w Workload) Get(ctx context.Context) (Result, error) {
	return w.run(ctx, w.Objects, func(c *client, n int) error {
		c.tally.Bytes += w.Size
		check := func(body io.Reader) error { return w.payload(n).check(body, c.scratch) }
		return c.do(request{method: http.MethodGet, path: w.path(w.key(n)), read: check})
	})
}

// Delete deletes each object; in a versioned bucket, that adds a marker.
func (w Workload) Delete(ctx context.Context) (Result, error) {
	return w.run(ctx, w.Objects, func(c *client, n int) error {
		return c.do(request{method: http.MethodDelete, path: w.path(w.key(n))})
	})
}

// Remove deletes every version and marker, and then the bucket.
func (w Workload) Remove(ctx context.Context) error {
	var deletes []request
	_, err := w.run(ctx, 1, func(c *client, _ int) error {
		return c.list(w.Bucket, versionListing, func(page []byte) error {
			ids := elements(page, "VersionId")
			for i, key := range elements(page, "Key") {
				query := url.Values{"versionId": {"null"}}
				if i < len(ids) {
					query.Set("versionId", unescape(ids[i]))
				}
				path := (&url.URL{Path: w.path(unescape(key))}).EscapedPath()
				deletes = append(deletes, request{method: http.MethodDelete, path: path, query: canonicalQuery(query)})
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	if _, err := w.run(ctx, len(deletes), func(c *client, n int) error { return c.do(deletes[n]) }); err != nil {
		return err
	}
	_, err = w.run(ctx, 1, func(c *client, _ int) error {
		return c.do(request{method: http.MethodDelete, path: "/" + w.Bucket})
	})
	return err
}
