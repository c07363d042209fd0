package main

import (
	"strconv"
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

func TestDocumentsAsToolsPrintThem(t *testing.T) {
	t.Parallel()
	const (
		policy    = `{"Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::box/*"}]}`
		origins   = `[{"AllowedOrigins": ["https://example.com"], "AllowedMethods": ["GET"]}]`
		expiries  = `[{"ID": "a", "Status": "Enabled", "Filter": {}, "Expiration": {"Date": "2030-01-01T00:00:00+00:00"}}]`
		cors      = `{"CORSRules": ` + origins + `}`
		lifecycle = `{"Rules": ` + expiries + `}`
	)
	sh := withBucket(t)
	for kind, forms := range map[string][]string{
		"policy":    {policy, `{"Policy": ` + strconv.Quote(policy) + `}`, strconv.Quote(policy), `{"Bucket": "box", "Policy": ` + policy + `}`},
		"cors":      {cors, origins, `{"Bucket": "box", "CORSConfiguration": ` + cors + `}`, "{" + strings.Repeat(" ", 1<<16) + cors[1:]},
		"lifecycle": {lifecycle, expiries, `{"LifecycleConfiguration": ` + lifecycle + `}`},
	} {
		want := sh.feed(forms[0]).record("bucket", kind, "set", "box", "-")
		for _, form := range append(forms, "```json\n"+forms[0]+"\n```\n", sh.ok("--json", "bucket", kind, "get", "box")) {
			has(t, sh.feed(form).record("bucket", kind, "set", "box", "-"), want)
		}
	}
	for _, c := range []struct{ kind, text, want string }{
		{"policy", `{"Policy": ` + policy + `, "Policy": ` + policy + `}`, "twice"},
		{"policy", `{"Policy": ` + policy + `, "Statement": []}`, `cannot have "Policy"`},
		{"policy", "{\n// all\n}", "line 2: JSON has no comments"},
		{"policy", "\n{\"Id\": \"a,}\",\n}", "line 2: JSON has no comma after a last item"},
		{"policy", "{“Id”: 1}", "plain double quotes"},
		{"policy", "{\u00a0}", "U+00A0"},
		{"lifecycle", `[{"Prefix": "logs\old"}]`, `a backslash is written \\`},
		{"policy", "Policy: '{}'", "aws --output json"},
		{"cors", "CORSRULES\t3000\nALLOWEDMETHODS\tGET", "aws --output json"},
		{"cors", "\n\n[\n{\"AllowedOrigin\": []}]", `line 4: unknown field "AllowedOrigin"`},
		{"lifecycle", "{\n\"LifecycleConfiguration\":\n{\"Rules\": [\n{\"Prefix\": \"a\\b\"}]}}", "line 4: Prefix holds U+0008"},
		{"lifecycle", "\n<LifecycleConfiguration><Rule>\n<Prefix>a\x01</Prefix>", "line 3: in <Prefix>, illegal character code U+0001"},
		{"lifecycle", "<LifecycleConfiguration><Rule>\n<Prefix>R&D</Prefix>", "line 2: in <Prefix>, an & must be written &amp;"},
		{"lifecycle", "<LifecycleConfiguration>\n<Rule>\n<Prefx>", "line 3: <Rule> cannot hold <Prefx>"},
		{"cors", "<CORSConfiguration><CORSRule>\n<MaxAgeSeconds>1h</MaxAgeSeconds>\n</CORSRule></CORSConfiguration>", `line 2: in <MaxAgeSeconds>, "1h" is not`},
		{"cors", origins[:len(origins)-1] + `, {"AllowedOrigins": ["*"], "AllowedMethods": ["get"]}]`, `Rule 2: The method "get"`},
		{"lifecycle", expiries[:len(expiries)-1] + `, {"Status": "Enabled", "Filter": {}, "Expiration": {"Days": 0}}]`, "Rule 2: Days must be"},
	} {
		sh.feed(c.text).fails(cli.ExitFailure, c.want, "bucket", c.kind, "set", "box", "-")
	}
	for _, state := range []string{"Enabled", "suspended"} {
		has(t, sh.record("bucket", "versioning", "box", state), record{"versioning": strings.ToLower(state)})
	}
}

func TestWarningsOfRulesThatNeverApply(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	warnings := func(kind, text string) string {
		t.Helper()
		r := sh.feed(text).run("bucket", kind, "set", "box", "-")
		clitest.Equal(t, "the status for "+text, r.status, cli.ExitOK)
		found := column(parseRecords(t, r.stderr), "message")
		clitest.Equal(t, "the warnings of get", column(parseRecords(t, sh.run("bucket", kind, "get", "box").stderr), "message"), found)
		return found
	}
	contains(t, warnings("cors", `[{"AllowedMethods": ["GET"], "AllowedHeaders": ["a,b"], "AllowedOrigins":
		["https://a.org/", "https://b.org:8443/app/*", "c.org", "https://d.org:443", "https://e.org,https://f.org", "https://ü.org", "*/"]}]`),
		"https://a.org/ can never match", "write https://a.org ", "write https://b.org:8443 ", "c.org can never", "write https://d.org ",
		"each origin alone", "Punycode", "*/ can never", "header a,b can never")
	clitest.Equal(t, "the warnings", warnings("cors", `[{"AllowedMethods": ["GET"], "AllowedHeaders": ["*", "x-amz-*"], "AllowedOrigins":
		["*", "null", "*.a.org", "https://*", "http*://a.org", "HTTP://A.org:443", "http://localhost:*", "http://[::1]:3000", "app://-"]}]`), "")

	rule := func(filter string) string {
		return `[{"Status": "Enabled", "Filter": ` + filter + `, "Expiration": {"Days": 1}}]`
	}
	contains(t, warnings("lifecycle", rule(`{"Prefix": "cafe\u0301/"}`)), "NFD")
	contains(t, warnings("lifecycle", rule(`{"Prefix": "logs/*"}`)), "no wildcards")
	contains(t, warnings("lifecycle", rule(`{"And": {"Prefix": "/logs", "ObjectSizeLessThan": 9}}`)), `exactly "/logs"`)
	contains(t, warnings("lifecycle", rule(`{"Prefix": "logs\tmp"}`)), "backslash")
	contains(t, warnings("lifecycle", `[{"Status": "Enabled", "Filter": {}, "NoncurrentVersionExpiration": {"NoncurrentDays": 1}}]`), "versioning")
	clitest.Equal(t, "the warnings", warnings("lifecycle", rule(`{"Prefix": "my logs/"}`)), "")
}
