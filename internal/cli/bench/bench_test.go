package bench

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

func against(t *testing.T, handler http.HandlerFunc) Workload {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return Workload{
		Target: Target{Endpoints: []string{server.URL}, Access: "access", Secret: "secret", Region: "us-east-1"},
		Bucket: "bucket", Keys: Ascending, Objects: 1, Size: 3 << 20, Clients: 1,
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if want == "" && err != nil || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

func TestSignatureIsTheSDKs(t *testing.T) {
	c, err := newClient(t.Context(), Target{Access: "access", Secret: "secret", Region: "eu-west-1"}, "http://127.0.0.1:7480")
	if err != nil {
		t.Fatal(err)
	}
	query := canonicalQuery(url.Values{"versions": {""}, "key-marker": {"a b+c/="}})
	for day := range 2 { // the second day needs a new signing key
		now := time.Date(2030, 1, 1+day, 23, 59, 59, 0, time.UTC)
		r, err := http.NewRequest(http.MethodGet, "http://127.0.0.1:7480/bucket?"+query, nil)
		if err != nil {
			t.Fatal(err)
		}
		r.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
		keys := aws.Credentials{AccessKeyID: "access", SecretAccessKey: "secret"}
		if err := v4.NewSigner().SignHTTP(t.Context(), keys, r, "UNSIGNED-PAYLOAD", "s3", "eu-west-1", now); err != nil {
			t.Fatal(err)
		}
		got := c.authorization(request{method: http.MethodGet, path: "/bucket", query: query}, r.Header.Get("X-Amz-Date"))
		if want := r.Header.Get("Authorization"); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestGetChecksEveryByte(t *testing.T) {
	body := func(n int) []byte {
		var b bytes.Buffer
		if _, err := (payload{n, 3 << 20}).WriteTo(&b); err != nil {
			t.Fatal(err)
		}
		return b.Bytes()
	}
	good, flipped, swapped := body(0), body(0), body(0)
	flipped[len(flipped)-1] ^= 1
	copy(swapped[1<<20:], good[2<<20:])
	for name, c := range map[string]struct {
		served []byte
		want   string
	}{
		"intact":         {good, ""},
		"flipped bit":    {flipped, "differs"},
		"swapped chunk":  {swapped, "differs"},
		"another object": {body(1), "differs"},
		"too long":       {append(body(0), 0), "differs"},
		"too short":      {good[:100], "has 100 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			w := against(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(c.served) })
			_, err := w.Get(t.Context())
			wantError(t, err, c.want)
		})
	}
}

func TestListChecksEveryKey(t *testing.T) {
	for name, c := range map[string]struct {
		secondPage []int
		want       string
	}{
		"exact":        {[]int{1, 2}, ""},
		"missing":      {[]int{1}, "ends after 2 of 3"},
		"repeated":     {[]int{0, 1, 2}, "entry 2"},
		"out of order": {[]int{2, 1}, "entry 2"},
		"extra":        {[]int{1, 2, 3}, "entry 4"},
	} {
		t.Run(name, func(t *testing.T) {
			w := against(t, func(w http.ResponseWriter, r *http.Request) {
				page := c.secondPage
				if r.URL.Query().Get("continuation-token") != "a&b" {
					page = []int{0}
					fmt.Fprint(w, "<IsTruncated>true</IsTruncated><NextContinuationToken>a&amp;b</NextContinuationToken>")
				}
				for _, n := range page {
					fmt.Fprintf(w, "<Contents><Key>%016x</Key></Contents>", n)
				}
			})
			w.Objects = 3
			result, err := w.List(t.Context())
			wantError(t, err, c.want)
			if err == nil && (result.Entries != 3 || result.Requests() != 2) {
				t.Errorf("counted %d entries in %d requests, want 3 in 2", result.Entries, result.Requests())
			}
		})
	}
}

func TestWritesWithoutEffectAreCaught(t *testing.T) {
	const once = "<Key>object</Key>"
	var listed string
	w := against(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/bucket" {
			fmt.Fprint(w, listed)
		}
	})
	w.Versioned, w.Keys, w.Objects, w.Size = true, OneKey, 2, 0
	wantError(t, w.CheckDeleted(t.Context()), "")
	listed = once
	wantError(t, w.CheckDeleted(t.Context()), "does not belong")
	wantError(t, w.CheckWritten(t.Context()), "ends after 1 of 2")
	listed = once + once
	wantError(t, w.CheckWritten(t.Context()), "")
	w.Size = 1
	wantError(t, w.CheckWritten(t.Context()), "has 0 bytes")
}

func TestRefusalNamesItsCause(t *testing.T) {
	w := against(t, func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "<Error><Code>AccessDenied</Code></Error>", http.StatusForbidden)
	})
	_, err := w.Put(t.Context())
	wantError(t, err, "AccessDenied")
}
