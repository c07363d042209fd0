package main

import (
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

func TestDocuments(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ kind, text, stored, invalid string }{
		"policy": {
			"policy", `{"Version": "2012-10-17",
				"Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::box/größe/*"}]}`,
			"arn:aws:s3:::box/größe/*", `{"Statement": [{"Effect": "Perhaps"}]}`,
		},
		"lifecycle as XML": {
			"lifecycle", `<LifecycleConfiguration><Rule><ID>größe</ID><Status>Enabled</Status><Filter/>
				<Expiration><Days>30</Days></Expiration></Rule></LifecycleConfiguration>`,
			"<ID>größe</ID>", "<LifecycleConfiguration><Rule>",
		},
		"lifecycle as JSON": {
			"lifecycle", `{"Rules": [{"ID": "old", "Status": "Enabled", "Filter": {"Prefix": "größe/"},
				"NoncurrentVersionExpiration": {"NoncurrentDays": 30}}]}`,
			"<NoncurrentDays>30</NoncurrentDays>", `{"Rules": [{"Status": "Enabled", "Expiry": {"Days": 1}}]}`,
		},
		"CORS as XML": {
			"cors", `<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin>
				<AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>`,
			"<AllowedMethod>GET</AllowedMethod>", "<CORSConfiguration/>",
		},
		"CORS as JSON": {
			"cors", `{"CORSRules": [{"AllowedOrigins": ["https://example.com"],
				"AllowedMethods": ["PUT"]}]}`,
			"<AllowedMethod>PUT</AllowedMethod>", `{"CORSRules": [{"AllowedOrigins": ["*"], "AllowedMethods": ["FETCH"]}]}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sh := withBucket(t)
			sh.feed(c.text).ok("bucket", c.kind, "set", "box", "-")
			stored := sh.ok("bucket", c.kind, "get", "box")
			contains(t, stored, c.stored)
			for _, form := range append(clitest.SavedForms(c.text), stored) {
				has(t, sh.record("bucket", c.kind, "set", "box", fileOf(t, "doc", form)), record{"document": strings.TrimSpace(stored)})
			}

			sh.fails(cli.ExitFailure, "bad.doc: ", "bucket", c.kind, "set", "box", fileOf(t, "bad.doc", c.invalid))
			sh.fails(cli.ExitFailure, "save it as UTF-8", "bucket", c.kind, "set", "box", fileOf(t, "doc", "{\"gr\xf6\xdfe\": 1}"))
			sh.fails(cli.ExitFailure, "standard input is empty", "bucket", c.kind, "set", "box", "-")
			clitest.Equal(t, "the document after refusals", sh.ok("bucket", c.kind, "get", "box"), stored)

			sh.ok("bucket", c.kind, "delete", "box")
			sh.fails(cli.ExitFailure, "box has no ", "bucket", c.kind, "get", "box")
		})
	}
}
