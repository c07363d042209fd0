package s3

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/credentials"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/rs/zerolog"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// must stops a test whose set-up fails.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T comparable](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("%s: got %.200q, want %.200q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func equalLists(tb testing.TB, what string, got []string, want ...string) {
	tb.Helper()
	if !slices.Equal(got, want) {
		tb.Errorf("%s: got %q, want %q", what, got, want)
	}
}

// noise returns n bytes without repetition, so that a test notices bytes from the wrong
// offset.
func noise(n int) string {
	data := make([]byte, n)
	must(rand.NewChaCha8([32]byte{byte(n)}).Read(data))
	return string(data)
}

// faultyStore lets a test fail or hold up calls to the store.
type faultyStore struct {
	rados.Store
	fault atomic.Pointer[func(ctx context.Context, name string) error]
}

func (s *faultyStore) inject(fault func(ctx context.Context, name string) error) {
	s.fault.Store(&fault)
}
func (s *faultyStore) clearFault() { s.fault.Store(nil) }

func (s *faultyStore) before(ctx context.Context, name string) error {
	if fault := s.fault.Load(); fault != nil {
		return (*fault)(ctx, name)
	}
	return nil
}

func (s *faultyStore) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	if err := s.before(ctx, name); err != nil {
		return nil, err
	}
	return s.Store.Read(ctx, name, op)
}

func (s *faultyStore) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	if err := s.before(ctx, name); err != nil {
		return err
	}
	return s.Store.Write(ctx, name, op)
}

// site is a store with the users alice and bob.
type site struct {
	tb    testing.TB
	store *faultyStore
}

func newSite(tb testing.TB) *site {
	memory := must(embedded.OpenMemory())
	tb.Cleanup(func() { equal(tb, "closing the store", memory.Close(), nil) })
	s := &site{tb, &faultyStore{Store: memory}}
	for _, name := range []string{"alice", "bob"} {
		must(users.New(s.store, rt.System()).Create(tb.Context(), users.Spec{Name: name, Access: name + "-access", Secret: name + "-secret"}))
	}
	return s
}

// handler returns the endpoint of a gateway of its own.
func (s *site) handler(options ...func(*handler)) *handler {
	g := must(gateway.Open(s.tb.Context(), s.store, gateway.Options{}))
	s.tb.Cleanup(func() {
		s.store.clearFault()
		equal(s.tb, "closing the gateway", g.Close(context.Background()), nil)
	})
	h := New(Config{Gateway: g, Users: users.New(s.store, rt.System()), Log: zerolog.Nop(), Domains: []string{"s3.test"}}).(*handler)
	for _, option := range options {
		option(h)
	}
	return h
}

// serve starts a gateway on loopback, and returns alice's client of it.
func (s *site) serve(options ...func(*handler)) client {
	return listen(s.tb, s.handler(options...), (*httptest.Server).Start)
}

func listen(tb testing.TB, h http.Handler, start func(*httptest.Server)) client {
	server := httptest.NewUnstartedServer(nil)
	server.Config, server.Listener = NewServer(h, zerolog.Nop()), Listener(server.Listener)
	start(server)
	tb.Cleanup(server.Close)
	server.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	server.Client().Transport.(*http.Transport).DisableCompression = true
	return client{tb, server, "alice"}
}

// start returns a client whose user owns the buckets "plain" and "versioned".
func start(t *testing.T, options ...func(*handler)) client {
	t.Parallel()
	return newSite(t).serve(options...).withBuckets()
}

// client sends requests as they are written, signed by its user if it has one.
type client struct {
	tb     testing.TB
	server *httptest.Server
	user   string
}

func (c client) as(user string) client { return client{c.tb, c.server, user} }

func (c client) withBuckets() client {
	c.do("PUT /plain", "").is(200)
	c.do("PUT /versioned", "").is(200)
	c.do("PUT /versioned?versioning", versioningXML("Enabled")).is(200)
	return c
}

func versioningXML(status string) string {
	return "<VersioningConfiguration><Status>" + status + "</Status></VersioningConfiguration>"
}

func keysOf(user string) aws.Credentials {
	return aws.Credentials{AccessKeyID: user + "-access", SecretAccessKey: user + "-secret"}
}

func (c client) sdk() *sdk.Client {
	return sdk.New(sdk.Options{
		BaseEndpoint: &c.server.URL, UsePathStyle: true, Region: access.DefaultRegion, HTTPClient: c.server.Client(),
		Credentials:                credentials.StaticCredentialsProvider{Value: keysOf(c.user)},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
		Retryer: retry.NewStandard(func(o *retry.StandardOptions) {
			o.Backoff = retry.BackoffDelayerFunc(func(int, error) (time.Duration, error) { return 0, nil })
		}),
	})
}

// newRequestTo builds a request from "METHOD /path?query" and headers "Name: value".
// "+Name: value" repeats a header.
func newRequestTo(base, user, line, body string, headers ...string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r := must(http.NewRequest(method, base+path, strings.NewReader(body)))
	sum := sha256.Sum256([]byte(body))
	if user != "" {
		r.Header.Set("X-Amz-Content-Sha256", hex.EncodeToString(sum[:]))
	}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else if again, ok := strings.CutPrefix(name, "+"); ok {
			r.Header.Add(again, value)
		} else {
			r.Header.Set(name, value)
		}
	}
	if user != "" {
		signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
		must(0, signer.SignHTTP(context.Background(), keysOf(user), r, r.Header.Get("X-Amz-Content-Sha256"), "s3", access.DefaultRegion, time.Now()))
	}
	return r
}

func (c client) request(line, body string, headers ...string) *http.Request {
	return newRequestTo(c.server.URL, c.user, line, body, headers...)
}

func (c client) do(line, body string, headers ...string) answer {
	return c.send(c.request(line, body, headers...))
}

func (c client) send(r *http.Request) answer {
	response, err := c.server.Client().Do(r)
	must(0, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return answer{c.tb, r.Method + " " + r.URL.RequestURI(), response.StatusCode, response.Header, string(body), err}
}

// put stores a version and returns its id.
func (c client) put(path, body string, headers ...string) string {
	c.tb.Helper()
	return c.do("PUT "+path, body, headers...).is(200).versionID()
}

// holds checks that a GET gives these bytes.
func (c client) holds(path, body string) answer {
	c.tb.Helper()
	return c.do("GET "+path, "").is(200).says(body)
}

type answer struct {
	tb     testing.TB
	to     string
	status int
	header http.Header
	body   string
	err    error // from reading the body
}

func (a answer) versionID() string { return a.header.Get("x-amz-version-id") }

func (a answer) is(status int) answer {
	a.tb.Helper()
	if a.status != status || a.err != nil {
		a.tb.Fatalf("%.200s: got %d (%v) %.400q, want %d", a.to, a.status, a.err, a.body, status)
	}
	return a
}

func (a answer) fails(code s3err.Code) answer {
	a.tb.Helper()
	equalLists(a.tb, a.to, a.is(code.Status()).all("Code"), string(code))
	return a
}

func (a answer) says(body string) answer {
	a.tb.Helper()
	equal(a.tb, a.to, a.body, body)
	return a
}

// has checks headers given as "Name: value"; a bare name must be absent.
func (a answer) has(headers ...string) answer {
	a.tb.Helper()
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		equal(a.tb, a.to+": "+name, a.header.Get(name), value)
	}
	return a
}

// lists checks the texts of the elements at a path.
func (a answer) lists(path string, want ...string) answer {
	a.tb.Helper()
	equalLists(a.tb, a.to+": "+path, a.all(path), want...)
	return a
}

func (a answer) one(path string) string {
	a.tb.Helper()
	texts := a.all(path)
	if len(texts) != 1 {
		a.tb.Fatalf("%s: want one %s in %s", a.to, path, a.body)
	}
	return texts[0]
}

// all returns the texts of the elements at a path below the root, such as "Contents/Key".
func (a answer) all(path string) (texts []string) {
	a.tb.Helper()
	decoder := xml.NewDecoder(strings.NewReader(a.body))
	var open []string
	var text string
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return texts
		} else if err != nil {
			a.tb.Fatalf("%s: %v in %s", a.to, err, a.body)
		}
		switch token := token.(type) {
		case xml.StartElement:
			open, text = append(open, token.Name.Local), ""
		case xml.CharData:
			text += string(token)
		case xml.EndElement:
			if strings.Join(open[1:], "/") == path {
				texts = append(texts, text)
			}
			open = open[:len(open)-1]
		}
	}
}

// logBook collects log lines.
type logBook struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (l *logBook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.Write(p)
}

func (l *logBook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.String()
}

// eventually waits for something that another goroutine is about to do.
func eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}
