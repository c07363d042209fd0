//go:build ceph && throwaway

package integration

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/middleware"

	"example.com/varve/internal/testing/launch"
)

// An OSD recognises a repeated write only while the first is in the PG's log or its list of dups.
// These options shrink the two from about 3,000 writes to about 20, and put every object in one PG.
var forgetfulOSD = []string{
	"osd_min_pg_log_entries=10", "osd_max_pg_log_entries=10", "osd_pg_log_trim_min=1", "osd_pg_log_dups_tracked=20",
	"osd_pool_default_pg_num=1", "osd_pool_default_pgp_num=1",
}

// A resendRig is a store with an unversioned bucket, and a gateway that reaches it through a proxy.
type resendRig struct {
	t       *testing.T
	store   store
	gateway *launch.Gateway
	client  sdk
	proxy   *osdProxy
	rados   program
}

// resend runs a request, and drops the reply to its first write of an object whose name starts with prefix.
// After meanwhile, it resets the connection. It returns the OSD's two replies and the request's error.
func (r resendRig) resend(prefix string, request func() error, meanwhile func()) (first, second osdReply, err error) {
	r.t.Helper()
	r.proxy.dropNext(prefix)
	answer := make(chan error, 1)
	go func() { answer <- request() }()
	first = r.proxy.awaitReply(r.t, 0, "the gateway has written to "+prefix)
	meanwhile()
	r.proxy.reset()
	second = r.proxy.awaitReply(r.t, 1, "librados has sent the write again")
	return first, second, <-answer
}

// executeTwice makes the OSD forget the write before it comes again, and fails unless the OSD did.
func (r resendRig) executeTwice(prefix string, request func() error) error {
	r.t.Helper()
	first, second, err := r.resend(prefix, request, func() {
		// Each block is a write of its own, and is sent once the one before has been answered.
		r.rados.run("put", "other", tempFile(r.t, make([]byte, 100*16)), "-b", "16")
	})
	if first == second {
		r.t.Fatalf("the OSD recognised the repeat and answered %v again, so the test proves nothing", first)
	}
	r.t.Logf("the OSD answered %v, and then %v", first, second)
	return err
}

// putOld writes what a test will overwrite, and waits until the writes that follow a PUT are over.
func (r resendRig) putOld() {
	r.client.put("key", []byte("old"))
	r.awaitTrim()
}

// awaitTrim waits until the shard has no journal row, so that its next write is the test's commit.
func (r resendRig) awaitTrim() {
	check(r.t, r.gateway.Drain(r.t.Context()))
	for shard := range strings.FieldsSeq(r.rados.run("ls")) {
		if strings.HasPrefix(shard, "shard.") {
			eventually(r.t, "the journal is trimmed", func() bool { return !strings.Contains(r.rados.run("listomapkeys", shard), "\nJ") })
		}
	}
}

// wantStored fails unless the key has this body, before and after GC, and the store is sound.
func (r resendRig) wantStored(body []byte) {
	r.t.Helper()
	wantBody(r.t, r.client, "key", "", body)
	check(r.t, r.gateway.Drain(r.t.Context()))
	r.store.run("gc", "--grace", "0", "--full")
	wantBody(r.t, r.client, "key", "", body)
	if versions := r.client.versions("key"); len(versions) != 1 {
		r.t.Errorf("got the versions %+v, want one", versions)
	}
	r.store.run("fsck")
	r.store.run("scrub")
}

func (r resendRig) putting(body []byte, ifNoneMatch string, options ...func(*s3.Options)) func() error {
	return func() error {
		_, err := r.client.PutObject(r.t.Context(), &s3.PutObjectInput{
			Bucket: aws.String(bucket), Key: aws.String("key"), Body: bytes.NewReader(body), IfNoneMatch: optional(ifNoneMatch),
		}, options...)
		return err
	}
}

// withoutToken leaves out the header by which a gateway recognises a retry, as most clients do.
func withoutToken(o *s3.Options) {
	o.APIOptions = append(o.APIOptions, func(stack *middleware.Stack) error {
		_, err := stack.Build.Remove("ClientRequestID")
		return err
	})
}

// TestWriteThatCephExecutesTwice has librados send a write again after the OSD has forgotten it. The
// write has landed, but the only reply that the gateway gets is a failed guard or "exists".
func TestWriteThatCephExecutesTwice(t *testing.T) {
	cluster := startOwnCluster(t, 1, forgetfulOSD...)
	var osd struct {
		Addrs struct {
			Addrvec [1]struct{ Addr netip.AddrPort }
		}
	}
	cluster.report(&osd, "osd", "find", "0")
	redirect := buildRedirect(t)

	run := func(name string, test func(t *testing.T, r resendRig)) {
		t.Run(name, func(t *testing.T) {
			if name != "remembered" { // which needs the PG's log to itself
				t.Parallel()
			}
			proxy := startOSDProxy(t, osd.Addrs.Addrvec[0].Addr, redirect)
			s := cluster.newStore(t, name)
			proxied := s
			// However slow the machine is, the write must not time out before the reset.
			proxied.env = slices.Concat(s.env, proxy.env, []string{"CEPH_ARGS=--rados_osd_op_timeout=120"})
			g := proxied.serve("--background-rate", "0")
			c := newSDK(t, g)
			_, err := c.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: aws.String(bucket)})
			check(t, err)
			test(t, resendRig{t, s, g, c, proxy, cluster.tool(t, "rados", "--pool", "varve", "--namespace", name)})
		})
	}
	body := noise("new", 100<<10) // too large for a copy in the head, so a GET needs the instance

	// This shows that executeTwice can tell a repeat that the OSD recognised from one that it executed.
	run("remembered", func(t *testing.T, r resendRig) {
		first, second, err := r.resend("shard.", r.putting(body, ""), func() {})
		check(t, err)
		if first != second {
			t.Errorf("the OSD answered %v and then %v, want the same twice", first, second)
		}
		r.wantStored(body)
	})
	run("overwrite", func(t *testing.T, r resendRig) {
		r.putOld()
		check(t, r.executeTwice("shard.", r.putting(body, "")))
		r.wantStored(body)
	})
	run("if-none-match", func(t *testing.T, r resendRig) {
		check(t, r.executeTwice("shard.", r.putting(body, "*")))
		r.wantStored(body)
	})
	run("overwrite-without-token", func(t *testing.T, r resendRig) {
		r.putOld()
		check(t, r.executeTwice("shard.", r.putting(body, "", withoutToken)))
		r.wantStored(body)
	})
	run("if-none-match-without-token", func(t *testing.T, r resendRig) {
		check(t, r.executeTwice("shard.", r.putting(body, "*", withoutToken)))
		r.wantStored(body)
	})
	run("instance", func(t *testing.T, r resendRig) {
		r.putOld()
		check(t, r.executeTwice("instance.", r.putting(body, "")))
		r.wantStored(body)
	})
	run("mark", func(t *testing.T, r resendRig) {
		r.putOld()
		check(t, r.executeTwice("head.", r.putting(body, "")))
		r.wantStored(body)
	})
	run("part-commit", func(t *testing.T, r resendRig) { r.uploadInParts("shard.", body) })
	run("part-tail", func(t *testing.T, r resendRig) { r.uploadInParts("tail.", body) })
	run("bucket-record", func(t *testing.T, r resendRig) { r.createAnotherBucket("buckets") })
	run("bucket-shard", func(t *testing.T, r resendRig) { r.createAnotherBucket("shard.") })
}

// uploadInParts has a write of UploadPart executed twice.
func (r resendRig) uploadInParts(prefix string, body []byte) {
	t, name, key, number := r.t, aws.String(bucket), aws.String("key"), aws.Int32(1)
	upload, err := r.client.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: name, Key: key})
	check(t, err)
	r.awaitTrim()
	var part *s3.UploadPartOutput
	check(t, r.executeTwice(prefix, func() (err error) {
		part, err = r.client.UploadPart(t.Context(), &s3.UploadPartInput{
			Bucket: name, Key: key, UploadId: upload.UploadId, PartNumber: number, Body: bytes.NewReader(body),
		})
		return err
	}))
	// A part that was taken to replace itself would lose its bytes here.
	r.store.run("gc", "--grace", "0")
	_, err = r.client.CompleteMultipartUpload(t.Context(), &s3.CompleteMultipartUploadInput{
		Bucket: name, Key: key, UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: number, ETag: part.ETag}}},
	})
	check(t, err)
	r.wantStored(body)
}

// createAnotherBucket has a write of CreateBucket executed twice.
func (r resendRig) createAnotherBucket(prefix string) {
	t, name := r.t, aws.String("another")
	check(t, r.executeTwice(prefix, func() error {
		_, err := r.client.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: name})
		return err
	}))
	_, err := r.client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: name, Key: aws.String("key"), Body: strings.NewReader("body")})
	check(t, err)
	check(t, r.gateway.Drain(t.Context()))
	if got := r.store.run("object", "get", *name+"/key"); got != "body" {
		t.Errorf("got %q from the new bucket", got)
	}
	r.store.run("fsck")
}
