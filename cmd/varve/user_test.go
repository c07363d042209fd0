package main

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

func TestUsers(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	given := sh.record("user", "create", "ann", "--email", "ann@example.com", "--access-key", "AKANN", "--secret-key", "hush-hush")
	has(t, given, record{"name": "ann", "access_key": "AKANN", "secret_key": "hush-hush"})
	contains(t, sh.ok("user", "create", "bob"), "Access key:", "Secret key:")
	sh.fails(cli.ExitFailure, "already in use", "user", "create", "ann")
	sh.fails(cli.ExitFailure, "name@example.com", "user", "create", "cy", "--email", "nowhere")

	contains(t, sh.ok("user", "suspend", "ann"), "ann is suspended")
	listed := sh.records("user", "list")
	clitest.Equal(t, "users", column(listed, "name"), "ann bob")
	has(t, listed[0], record{"email": "ann@example.com", "access_keys": "[AKANN]", "suspended": true})
	has(t, sh.record("user", "resume", "ann"), record{"suspended": false})
	clitest.Equal(t, "a listing shows the secret", strings.Contains(sh.ok("user", "list")+fmt.Sprint(listed), "hush-hush"), false)

	sh.ok("bucket", "create", "box", "--owner", "ann")
	sh.fails(cli.ExitFailure, "ann owns the bucket box", "user", "delete", "ann")
	sh.ok("user", "delete", "bob")
	sh.fails(cli.ExitFailure, "see `varve user list --store ", "user", "delete", "bob")
	clitest.Equal(t, "users", column(sh.records("user", "list"), "name"), "ann")
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	first := sh.record("user", "create", "ann").text("access_key")
	second := sh.record("user", "rotate-key", "ann", "--keep-old").text("access_key")
	has(t, sh.record("user", "list"), record{"access_keys": []string{first, second}})
	has(t, sh.record("user", "remove-key", "ann", first), record{"access_keys": []string{second}})
	sh.fails(cli.ExitFailure, second, "user", "remove-key", "ann", second)
	sh.ok("user", "rotate-key", "ann", "--access-key", "AKNEW", "--secret-key", "hush-hush")
	has(t, sh.record("user", "list"), record{"access_keys": "[AKNEW]"})
}

func TestNewUserInheritsOnlyIfTold(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	left := map[string]string{"ann": "a version of box/old", "bob": "policy of the bucket box", "cy": "an upload to box/big"}
	for _, name := range []string{"ann", "bob", "cy", "bo"} {
		sh.ok("user", "create", name)
	}
	sh.feed(`{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Principal": {"AWS": "arn:aws:iam:::user/bob"},
		"Action": "s3:GetObject", "Resource": "arn:aws:s3:::box/*"}]}`).ok("bucket", "policy", "set", "box", "-")
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err)
		granted := meta.Attrs{ACL: meta.ACL{Explicit: true, Grants: []meta.Grant{{User: "ann", Permission: meta.Read}}}}
		_, putErr := gw.Put(ctx, b, "old", gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("")}, Attrs: granted})
		_, uploadErr := gw.CreateUpload(ctx, b, "big", meta.Upload{Initiator: "cy"})
		must(t, putErr, uploadErr)
	})
	sh.put("box/old", "newer")
	for name, what := range left {
		sh.ok("user", "delete", name)
		sh.fails(cli.ExitFailure, what, "user", "create", name)
		sh.ok("user", "create", name, "--inherit")
	}
	sh.ok("user", "delete", "bo")
	sh.ok("user", "create", "bo")
}
