package main

import (
	"context"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

// as sends a request with a user's keys, and returns its status. Headers come in pairs.
func (s *served) as(keys record, method, path, body string, headers ...string) int {
	s.keys = keys
	r := s.request(method, s.url+path, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	status, _ := s.send(r)
	return status
}

// paste runs a command that varve has printed, split into words by a real shell.
func (sh shell) paste(line string) string {
	sh.t.Helper()
	words, err := exec.CommandContext(sh.t.Context(), "bash", "-c", `varve() { printf '%s\0' "$@"; }; `+line).Output()
	must(sh.t, err)
	var stdout, stderr strings.Builder
	args := strings.Split(strings.TrimSuffix(string(words), "\x00"), "\x00")
	if status := run(sh.t.Context(), args, strings.NewReader(""), &stdout, &stderr); status != cli.ExitOK {
		sh.t.Fatalf("%s: status %d: %s", line, status, &stderr)
	}
	return stdout.String()
}

func remaining(r record) (left []record) {
	for _, item := range r["remaining"].([]any) {
		left = append(left, item.(map[string]any))
	}
	return left
}

func TestOwnership(t *testing.T) {
	t.Parallel()
	sh, s := withUser(t)
	ann, app := s.keys, sh.record("user", "create", "app")
	contains(t, sh.ok("bucket", "ownership", "box"), "is ObjectWriter")
	clitest.Equal(t, "the grant", s.as(ann, http.MethodPut, "/box?acl", "", "x-amz-grant-write", "id=app"), http.StatusOK)
	clitest.Equal(t, "the upload", s.as(app, http.MethodPut, "/box/k", "text"), http.StatusOK)
	clitest.Equal(t, "Ann's GET", s.as(ann, http.MethodGet, "/box/k", ""), http.StatusForbidden)

	sh.fails(cli.ExitUsage, "ObjectWriter, BucketOwnerPreferred, BucketOwnerEnforced", "bucket", "ownership", "box", "enforced")
	sh.fails(cli.ExitUsage, `not ""`, "bucket", "ownership", "box", "")
	sh.fails(cli.ExitFailure, "put-bucket-acl --bucket box --acl private", "bucket", "ownership", "box", "BucketOwnerEnforced")
	clitest.Equal(t, "the reset", s.as(ann, http.MethodPut, "/box?acl", "", "x-amz-acl", "private"), http.StatusOK)
	has(t, sh.record("bucket", "ownership", "box", "bucketownerenforced"), record{"ownership": "BucketOwnerEnforced"})
	contains(t, s.ok(http.MethodGet, s.url+"/box?ownershipControls", ""), "BucketOwnerEnforced")
	eventually(t, "Ann to read the object", func() bool { return s.as(ann, http.MethodGet, "/box/k", "") == http.StatusOK })

	var offers strings.Builder
	run(t.Context(), []string{"__complete", "bucket", "ownership", "box", "B"}, nil, &offers, &offers)
	clitest.Equal(t, "the completions", offers.String(), "BucketOwnerPreferred\nBucketOwnerEnforced\n")
}

func TestChownThroughAGateway(t *testing.T) {
	t.Parallel()
	sh, s := withUser(t)
	ann, bob, app := s.keys, sh.record("user", "create", "bob"), sh.record("user", "create", "app")
	sh.ok("bucket", "versioning", "box", "enable")
	old := sh.put("box/plain", "old")
	sh.put("box/plain", "new")
	sh.ok("object", "rm", "box/deleted")
	for _, status := range []int{
		s.as(ann, http.MethodPut, "/box?acl", "", "x-amz-grant-write", "id=app", "x-amz-grant-full-control", "id=ann"),
		s.as(ann, http.MethodPut, "/box/shared", "text", "x-amz-grant-read", "id=app, id=bob, id=ann"),
		s.as(ann, http.MethodPost, "/box/open?uploads", ""),
		s.as(app, http.MethodPut, "/box/given", "text", "x-amz-acl", "bucket-owner-full-control"),
		s.as(app, http.MethodPut, "/box/kept", "text"),
	} {
		clitest.Equal(t, "the status of a preparation", status, http.StatusOK)
	}
	sh.feed(`{"Statement": {"Effect": "Allow", "Principal": {"AWS": "ann"}, "Action": "s3:GetBucketTagging", "Resource": "arn:aws:s3:::box"}}`).
		ok("bucket", "policy", "set", "box", "-")
	versions := sh.ok("--json", "object", "list-versions", "box")

	sh.fails(cli.ExitFailure, "no such user", "bucket", "chown", "box", "nobody")
	done := sh.record("bucket", "chown", "box", "bob")
	has(t, done, record{"owner": "bob", "previous_owner": "ann", "versions": 4})
	clitest.Equal(t, "the versions", sh.ok("--json", "object", "list-versions", "box"), versions)
	for _, path := range []string{"/box", "/box?acl", "/box/plain", "/box/plain?versionId=" + old, "/box/shared", "/box/given"} {
		clitest.Equal(t, "Bob's GET of "+path, s.as(bob, http.MethodGet, path, ""), http.StatusOK)
		clitest.Equal(t, "Ann's GET of "+path, s.as(ann, http.MethodGet, path, ""), http.StatusForbidden)
	}
	clitest.Equal(t, "Ann's PUT", s.as(ann, http.MethodPut, "/box/more", ""), http.StatusForbidden)
	clitest.Equal(t, "the grant to a third user", s.as(app, http.MethodGet, "/box/shared", ""), http.StatusOK)
	clitest.Equal(t, "Bob's GET of a third user's object", s.as(bob, http.MethodGet, "/box/kept", ""), http.StatusForbidden)

	left := remaining(done)
	clitest.Equal(t, "what remains", column(left, "kind")+", "+column(left, "user"), "versions uploads policy, app ann ann")
	contains(t, sh.paste(left[0].text("fix")), "handed over 3 versions")
	clitest.Equal(t, "Bob's GET after --from", s.as(bob, http.MethodGet, "/box/kept", ""), http.StatusOK)
	clitest.Equal(t, "the third user's PUT", s.as(app, http.MethodPut, "/box/more", ""), http.StatusOK)
	contains(t, sh.paste(left[1].text("fix")), "aborted 1 upload", "Remaining: app owns 1 version")
	has(t, sh.record("bucket", "info", "box"), record{"uploads": 0})
}

func TestChownOfABucketWithoutAUser(t *testing.T) {
	t.Parallel()
	sh, copied := newShell(t), newShell(t)
	sh.ok("user", "create", "ann")
	sh.ok("user", "create", "bob")
	contains(t, sh.run("--json", "bucket", "create", "box", "--object-lock").stderr, "admin does not exist", "varve bucket chown box USER")
	sh.put("box/locked", "text")
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err)
		_, err = gw.Update(ctx, b, "locked", gateway.UpdateInput{Edit: func(a *meta.Attrs) error {
			a.Retention, a.LegalHold = meta.Retention{Mode: meta.Compliance, Until: meta.TimeOf(time.Now().Add(time.Hour))}, meta.HoldOn
			return nil
		}})
		must(t, err)
	})
	want := sh.record("object", "stat", "box/locked")
	want["owner"] = "ann"
	sh.ok("replicate", "box", "--to", copied.store)

	has(t, sh.record("bucket", "chown", "box", "ann"), record{"versions": 1, "remaining": []any{}})
	has(t, sh.record("bucket", "chown", "box", "ann"), record{"versions": 0, "previous_owner": "ann"})
	sh.ok("replicate", "box", "--to", copied.store)
	for _, store := range []shell{sh, copied} {
		has(t, store.record("object", "stat", "box/locked"), want)
		has(t, store.record("bucket", "info", "box"), record{"owner": "ann", "versions": 1})
		store.ok("fsck")
	}
	copied.fails(cli.ExitFailure, "read-only replica", "bucket", "chown", "box", "bob")
	copied.fails(cli.ExitFailure, "read-only replica", "bucket", "ownership", "box", "BucketOwnerEnforced")
}

func TestRestoreDoesNotUndoChown(t *testing.T) {
	t.Parallel()
	sh, s := withUser(t)
	ann, bob, app := s.keys, sh.record("user", "create", "bob"), sh.record("user", "create", "app")
	sh.ok("bucket", "versioning", "box", "enable")
	s.as(ann, http.MethodPut, "/box?acl", "", "x-amz-grant-write", "id=app")
	s.as(app, http.MethodPut, "/box/given", "text", "x-amz-acl", "bucket-owner-full-control")
	for _, key := range []string{"same", "deleted", "opened"} {
		sh.put("box/"+key, "text")
	}
	before := instant()
	s.as(ann, http.MethodPut, "/box/opened?acl", "", "x-amz-acl", "public-read")
	sh.ok("object", "rm", "box/deleted")
	sh.ok("bucket", "chown", "box", "app")
	sh.ok("bucket", "chown", "box", "bob")

	plan := sh.records("restore", "box", "--at", before)
	clitest.Equal(t, "the restored keys", column(plan[:len(plan)-1], "key"), "deleted opened")
	for _, key := range []string{"same", "deleted", "opened", "given"} {
		clitest.Equal(t, "Bob's GET of "+key, s.as(bob, http.MethodGet, "/box/"+key, ""), http.StatusOK)
		clitest.Equal(t, "Ann's GET of "+key, s.as(ann, http.MethodGet, "/box/"+key, ""), http.StatusForbidden)
	}
	has(t, sh.record("object", "stat", "box/same", "--at", before), record{"owner": "ann"})
	contains(t, sh.ok("restore", "box", "--at", before), "already looks as it did")
}
