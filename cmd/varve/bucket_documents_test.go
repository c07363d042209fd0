package main

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
)

// savedForms returns a document as editors and shells save it.
func savedForms(text string) []string {
	windows := strings.ReplaceAll(text, "\n", "\r\n") + "\r\n"
	forms := []string{text, "\n  " + text, "\ufeff" + windows}
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		var wide []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + windows)) {
			wide = order.AppendUint16(wide, unit)
		}
		forms = append(forms, string(wide))
	}
	return forms
}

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
			for _, form := range append(savedForms(c.text), stored) {
				has(t, sh.record("bucket", c.kind, "set", "box", fileOf(t, "doc", form)), record{"document": strings.TrimSpace(stored)})
			}

			sh.fails(exitFailure, "bad.doc: ", "bucket", c.kind, "set", "box", fileOf(t, "bad.doc", c.invalid))
			sh.fails(exitFailure, "save it as UTF-8", "bucket", c.kind, "set", "box", fileOf(t, "doc", "{\"gr\xf6\xdfe\": 1}"))
			sh.fails(exitFailure, "standard input is empty", "bucket", c.kind, "set", "box", "-")
			equal(t, "the document after refusals", sh.ok("bucket", c.kind, "get", "box"), stored)

			sh.ok("bucket", c.kind, "delete", "box")
			sh.fails(exitFailure, "box has no ", "bucket", c.kind, "get", "box")
		})
	}
}
