package main

import (
	"context"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

// transcript is output that may be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (w *transcript) Write(data []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(data)
}

func (w *transcript) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

func eventually(t *testing.T, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !happened(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

// served is a serve running in this process, and a client of it.
type served struct {
	t              *testing.T
	stdout, stderr transcript
	url, adminURL  string
	client         *http.Client
	keys           record // to sign with; nil for anonymous requests

	terminate context.CancelFunc
	wait      func() int
}

func (sh shell) serve(flags ...string) *served {
	sh.t.Helper()
	ctx, terminate := context.WithCancel(sh.t.Context())
	status := make(chan int, 1)
	s := &served{
		t: sh.t, client: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}},
		terminate: terminate, wait: sync.OnceValue(func() int { return <-status }),
	}
	args := append([]string{"serve", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"}, flags...)
	go func() { status <- run(ctx, sh.line(args...), nil, &s.stdout, &s.stderr) }()
	sh.t.Cleanup(s.stop)
	eventually(sh.t, "serve to start", func() bool { return len(status) > 0 || strings.Contains(s.stderr.String(), "serving S3") })
	if len(status) > 0 {
		sh.t.Fatal(s.stderr.String())
	}
	for _, line := range parseRecords(sh.t, s.stderr.String()) {
		if line["url"] != nil {
			s.url = line.text("url")
		}
		if line["admin_address"] != nil {
			s.adminURL = "http://" + line.text("admin_address")
		}
	}
	return s
}

func (s *served) stop() {
	s.terminate()
	clitest.Equal(s.t, "the status of serve", s.wait(), cli.ExitOK)
}

func (s *served) request(method, url string, body io.Reader) *http.Request {
	r, err := http.NewRequestWithContext(s.t.Context(), method, url, body)
	must(s.t, err)
	return r
}

// send returns the status, or 0 if there was no answer, and the body or the error.
func (s *served) send(r *http.Request) (int, string) {
	if s.keys != nil {
		const payload = "UNSIGNED-PAYLOAD"
		r.Header.Set("X-Amz-Content-Sha256", payload)
		keys := aws.Credentials{AccessKeyID: s.keys.text("access_key"), SecretAccessKey: s.keys.text("secret_key")}
		if err := v4.NewSigner().SignHTTP(r.Context(), keys, r, payload, "s3", "us-east-1", time.Now()); err != nil {
			return 0, err.Error()
		}
	}
	response, err := s.client.Do(r)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(body)
}

func (s *served) status(url string) int {
	status, _ := s.send(s.request(http.MethodGet, url, nil))
	return status
}

// ok sends a request that must succeed, and returns the answer's body.
func (s *served) ok(method, url, body string) string {
	s.t.Helper()
	status, answer := s.send(s.request(method, url, strings.NewReader(body)))
	if status != http.StatusOK {
		s.t.Fatalf("%s %s: %d %s", method, url, status, answer)
	}
	return answer
}

// withUser serves a store whose user "ann" owns the bucket "box", and signs as her.
func withUser(t *testing.T, flags ...string) (shell, *served) {
	sh := newShell(t)
	keys := sh.record("user", "create", "ann")
	sh.ok("bucket", "create", "box")
	s := sh.serve(flags...)
	s.keys = keys
	return sh, s
}

func TestFirstStart(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	s := sh.serve()
	command := regexp.MustCompile(`AWS_ACCESS_KEY_ID=(\S+) AWS_SECRET_ACCESS_KEY=(\S+) aws --endpoint-url (\S+) `)
	pasted := command.FindStringSubmatch(s.stdout.String())
	if pasted == nil {
		t.Fatalf("no aws command in %q", s.stdout.String())
	}
	clitest.Equal(t, "an anonymous request", s.status(s.url+"/box"), http.StatusForbidden)
	s.keys = record{"access_key": pasted[1], "secret_key": pasted[2]}
	contains(t, s.ok(http.MethodGet, pasted[3], ""), "<Name>box</Name>")
	s.stop()
	clitest.Equal(t, "the log has the secret", strings.Contains(s.stderr.String(), pasted[2]), false)

	again := sh.serve()
	again.keys = s.keys
	clitest.Equal(t, "the output of a second start", again.stdout.String(), "")
	clitest.Equal(t, "a request with the first keys", again.status(again.url+"/box"), http.StatusOK)
}

func TestCommandsBesideServe(t *testing.T) {
	t.Parallel()
	sh, s := withUser(t, "--domain", "S3.Example.com")
	sh.put("box/from-command", "one")
	s.ok(http.MethodPut, s.url+"/box/from-client", "two")
	clitest.Equal(t, "the client's object", sh.ok("object", "get", "box/from-client"), "two")
	hosted := s.request(http.MethodGet, s.url+"/from-command", nil)
	hosted.Host = "box.s3.example.com"
	_, body := s.send(hosted)
	clitest.Equal(t, "the command's object", body, "one")

	answers := func(status int) func() bool { return func() bool { return s.status(s.url+"/box") == status } }
	sh.ok("user", "suspend", "ann")
	eventually(t, "the suspension", answers(http.StatusForbidden))
	sh.ok("user", "resume", "ann")
	eventually(t, "its end", answers(http.StatusOK))
	rotated := sh.record("user", "rotate-key", "ann")
	eventually(t, "the old key to stop working", answers(http.StatusForbidden))
	s.keys = rotated
	clitest.Equal(t, "a request with the new key", s.status(s.url+"/box"), http.StatusOK)
}

func TestAdminListener(t *testing.T) {
	t.Parallel()
	_, s := withUser(t)
	s.ok(http.MethodPut, s.url+"/box/k", "text")
	clitest.Equal(t, "/healthz", s.status(s.adminURL+"/healthz"), http.StatusOK)
	clitest.Equal(t, "/readyz", s.status(s.adminURL+"/readyz"), http.StatusOK)
	clitest.Equal(t, "profiles without --pprof", s.status(s.adminURL+"/debug/pprof/heap"), http.StatusNotFound)
	for _, metric := range []string{
		`varve_requests_total{operation="PutObject",status="200"} 1\n`,
		`varve_request_duration_seconds_count{operation="PutObject"} 1\n`,
		`varve_rados_operations_total{kind="read"} [1-9]`,
		`varve_rados_operations_total{kind="write"} [1-9]`,
		`varve_commit_batch_size_bucket{le="1"} [1-9]`,
		`varve_pending_roll_forwards 0\n`,
	} {
		pattern := regexp.MustCompile(metric)
		eventually(t, metric, func() bool { return pattern.MatchString(s.ok(http.MethodGet, s.adminURL+"/metrics", "")) })
	}

	profiled := newShell(t).serve("--pprof")
	clitest.Equal(t, "profiles with --pprof", profiled.status(profiled.adminURL+"/debug/pprof/heap"), http.StatusOK)
}

// startUpload begins a PUT, and returns once the server is reading its body.
func (s *served) startUpload() (body *io.PipeWriter, status <-chan int) {
	reader, body := io.Pipe()
	r := s.request(http.MethodPut, s.url+"/box/slow", reader)
	r.ContentLength = int64(len("first second"))
	r.Header.Set("Expect", "100-continue")
	s.client.Transport.(*http.Transport).ExpectContinueTimeout = time.Minute
	answered := make(chan int, 1)
	go func() {
		status, _ := s.send(r)
		answered <- status
	}()
	_, err := io.WriteString(body, "first")
	must(s.t, err)
	return body, answered
}

func TestStoppingFinishesRequests(t *testing.T) {
	t.Parallel()
	sh, s := withUser(t)
	body, status := s.startUpload()
	s.terminate()
	eventually(t, "/readyz to fail", func() bool { return s.status(s.adminURL+"/readyz") == http.StatusServiceUnavailable })
	_, err := io.WriteString(body, " second")
	must(t, err, body.Close())
	clitest.Equal(t, "the upload", <-status, http.StatusOK)
	s.stop()
	clitest.Equal(t, "the object", sh.ok("object", "get", "box/slow"), "first second")
}

func TestStoppingIsBounded(t *testing.T) {
	t.Parallel()
	sh, s := withUser(t, "--shutdown-timeout", "50ms")
	body, _ := s.startUpload()
	defer body.Close()
	s.stop()
	contains(t, s.stderr.String(), "cut off")
	sh.fails(cli.ExitFailure, "no such key", "object", "stat", "box/slow")
}

func TestStallsHaveMetrics(t *testing.T) {
	t.Parallel()
	s := newShell(t).serve("--stale-window", "0")
	metrics := s.ok(http.MethodGet, s.adminURL+"/metrics", "")
	for _, object := range []string{"users", "buckets", "writers"} {
		contains(t, metrics, `varve_stalled_seconds{object="`+object+`"} `)
		contains(t, metrics, `varve_stale_reads_total{object="`+object+`"} 0`)
	}
}
