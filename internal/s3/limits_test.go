package s3

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/rs/zerolog"

	"example.com/varve/internal/format/names"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/rados"
)

func TestWhatIsNotImplementedIsRefused(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "data")
	for _, subresource := range unbuiltSubresources {
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			c.do(method+" /plain/k?"+subresource, "").fails(s3err.NotImplemented)
			if operation.Find(operation.Route{Method: method, Scope: operation.Bucket, Subresource: subresource}) == nil {
				c.do(method+" /plain?"+subresource, "").fails(s3err.NotImplemented)
			}
		}
	}
	c.do("PUT /plain/k?x-amz-server-side-encryption=AES256", "other").fails(s3err.NotImplemented)
	c.do("DELETE /plain/k?inventedLater", "").fails(s3err.NotImplemented)
	for _, header := range []string{
		"x-amz-server-side-encryption: AES256", "x-amz-server-side-encryption-customer-key: a2V5",
		"x-amz-storage-class: GLACIER", "x-amz-mfa: 1 2", "If-Unmodified-Since: " + httpDate(0),
	} {
		c.do("PUT /plain/k", "other", header).fails(s3err.NotImplemented)
		c.do("POST /plain/k?uploads", "", header).fails(s3err.NotImplemented)
	}
	c.do("DELETE /plain/k?acl", "").fails(s3err.MethodNotAllowed)
	c.do("PUT /plain/k?partNumber=1", "other").fails(s3err.InvalidArgument)
	c.do("PUT /plain/k?versionId=null", "other").fails(s3err.InvalidArgument)
	c.holds("/plain/k?1700000000&utm_source=mail", "data")
}

func TestConditionsAreHonouredOrRefused(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "data", "x-amz-tagging: a=b")
	for _, condition := range []string{"If-Match: " + etagOf("other"), "If-None-Match: *", "If-Unmodified-Since: " + httpDate(-time.Hour)} {
		for line, body := range map[string]string{
			"POST /plain?delete":      "<Delete><Object><Key>k</Key></Object></Delete>",
			"PUT /plain/k?tagging":    taggingXML("c", "d"),
			"DELETE /plain/k?tagging": "",
			"POST /plain/k?uploads":   "",
			"DELETE /versioned":       "",
		} {
			c.do(line, body, condition).fails(s3err.NotImplemented)
		}
	}
	c.do("GET /plain/k?tagging", "").lists("TagSet/Tag/Key", "a")
}

// sendHead sends the head of a request that declares a length, and no body.
func (c client) sendHead(line string, length int64, headers ...string) net.Conn {
	r := c.request(line, "", append(headers, "x-amz-content-sha256: UNSIGNED-PAYLOAD")...)
	conn := c.dial()
	must(fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: %s\r\n", line, r.Host))
	if length >= 0 {
		must(fmt.Fprintf(conn, "Content-Length: %d\r\n", length))
	}
	must(0, r.Header.Write(conn))
	must(io.WriteString(conn, "\r\n"))
	return conn
}

func (c client) receive(conn net.Conn) answer {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(0, err)
	defer response.Body.Close()
	return answer{tb: c.tb, status: response.StatusCode, header: response.Header, body: string(must(io.ReadAll(response.Body)))}
}

func TestSizeLimits(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "", "x-amz-meta-a: "+strings.Repeat("v", option.MaxUserMetadata-1))
	c.do("PUT /plain/k", "", "x-amz-meta-ab: "+strings.Repeat("v", option.MaxUserMetadata-1)).fails(s3err.MetadataTooLarge)
	c.do("PUT /plain/k", "", "Cache-Control: "+strings.Repeat("v", option.MaxSize)).fails(s3err.RequestHeaderSectionTooLarge)
	c.do("PUT /plain?tagging", strings.Repeat(" ", maxDocument+1)).fails(s3err.MaxMessageLengthExceeded)
	c.do("POST "+c.createUpload("/plain/k"), strings.Repeat("<a>", 100)+strings.Repeat("</a>", 100)).fails(s3err.MalformedXML)
	c.receive(c.sendHead("PUT /plain/k", maxPutSize+1)).fails(s3err.EntityTooLarge)
	c.receive(c.sendHead("PUT /plain/k", -1)).fails(s3err.MissingContentLength)

	_, err := io.ReadAll(&cappedReader{strings.NewReader("1234"), 3})
	equal(t, "a stream past its cap", errors.Is(err, s3err.EntityTooLarge), true)
}

func TestBodyLongerThanDeclaredEndsTheConnection(t *testing.T) {
	c := start(t)
	conn := c.sendHead("PUT /plain/k", 3, "x-amz-checksum-crc32: poTHxg==")
	must(io.WriteString(conn, "0123456789"))
	c.receive(conn).fails(s3err.BadDigest)
	equal(t, "what follows the answer", string(must(io.ReadAll(conn))), "")
}

func TestRefusalReachesClientThatSendsFirst(t *testing.T) {
	c := start(t)
	body := make([]byte, 32<<20) // more than the sockets can hold
	conn := c.as("bob").sendHead("PUT /plain/k", int64(len(body)))
	must(conn.Write(body))
	c.receive(conn).fails(s3err.AccessDenied)
}

func TestBrokenOffBodyCommitsNothing(t *testing.T) {
	c := start(t)
	conn := c.sendHead("PUT /plain/k", 10)
	must(io.WriteString(conn, "half"))
	must(0, conn.(*net.TCPConn).CloseWrite())
	c.receive(conn).fails(s3err.IncompleteBody)
	c.do("GET /plain/k", "").fails(s3err.NoSuchKey)
}

func TestTrickleIsCutOff(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	patient := s.serve().withBuckets()
	c := s.serve(func(h *handler) { h.timeouts.client = 300 * time.Millisecond })
	conn := c.sendHead("PUT /plain/k", 1000)
	go func() {
		for err := error(nil); err == nil; time.Sleep(50 * time.Millisecond) {
			_, err = conn.Write([]byte{0})
		}
	}()
	c.receive(conn).fails(s3err.RequestTimeout)
	patient.do("GET /plain/k", "").fails(s3err.NoSuchKey)
}

func TestClientThatStopsReadingIsCutOff(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.serve().withBuckets().put("/plain/k", noise(16<<20))
	statuses := make(chan int, 1)
	c := s.serve(func(h *handler) {
		h.timeouts.client = 100 * time.Millisecond
		h.Observe = func(_ string, status int, _ time.Duration) { statuses <- status }
	})
	c.sendHead("GET /plain/k", -1)
	equal(t, "status", <-statuses, statusClientLeft)
}

func TestStoreFaults(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.serve().withBuckets()
	c.put("/plain/k", "data")

	s.store.inject(func(context.Context, string) error { return fmt.Errorf("%w: osd.7", rados.ErrUnavailable) })
	for _, line := range []string{"GET /plain/k", "GET /plain", "PUT /plain/k", "DELETE /plain/k"} {
		if body := c.do(line, "").fails(s3err.ServiceUnavailable).body; strings.Contains(body, "osd.7") {
			t.Errorf("the answer tells of the store's insides: %s", body)
		}
	}
	s.store.clearFault()
	c.holds("/plain/k", "data")

	impatient := s.serve(func(h *handler) { h.timeouts.store = 50 * time.Millisecond })
	back := make(chan struct{})
	s.store.inject(func(ctx context.Context, _ string) error {
		select {
		case <-ctx.Done():
		case <-back:
		}
		return rados.ErrUnavailable
	})
	impatient.do("GET /plain/k", "").fails(s3err.ServiceUnavailable)
	s.store.clearFault()
	close(back)
	c.holds("/plain/k", "data")
}

// damage flips a bit in one chunk of every large object.
func (s *site) damage(chunk int) {
	ctx := s.tb.Context()
	all, _, err := s.store.List(ctx, "", 1000)
	must(0, err)
	for _, name := range all {
		if object := names.Parse(name); object.Kind == names.KindTail && object.Chunk == chunk {
			data := must(s.store.Read(ctx, name, &rados.ReadOp{Length: 8 << 20})).Data
			data[len(data)/2] ^= 1
			must(0, s.store.Write(ctx, name, &rados.WriteOp{Data: data}))
		}
	}
}

func TestDamageFailsVisibly(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.serve().withBuckets()
	data := noise(9 << 20)
	c.put("/plain/k", data, "Content-Encoding: gzip")

	s.damage(1)
	cut := c.do("GET /plain/k", "")
	if !errors.Is(cut.err, io.ErrUnexpectedEOF) || !strings.HasPrefix(data, cut.body) {
		t.Errorf("a GET across the damage gave %d bytes and %v", len(cut.body), cut.err)
	}
	c.do("GET /plain/k", "", "Range: bytes=0-9").is(206).says(data[:10])
	c.do("PUT /plain/copy", "", "x-amz-copy-source: plain/k").fails(s3err.InternalError)
	c.do("GET /plain/copy", "").fails(s3err.NoSuchKey)

	s.damage(0)
	c.do("GET /plain/k", "").fails(s3err.InternalError).has("ETag", "Content-Encoding")
}

func TestEachRequestLogsOneLineWithoutSecrets(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.serve().withBuckets()
	var book logBook
	c := s.serve(func(h *handler) { h.Log = zerolog.New(&book) })

	signed := c.request("PUT /plain/line%0Abreak", "data")
	presigned := must(sdk.NewPresignClient(c.sdk()).PresignGetObject(t.Context(), &sdk.GetObjectInput{Bucket: new("plain"), Key: new("missing")}))
	answers := []answer{c.send(signed).is(200), c.send(must(http.NewRequest(http.MethodGet, presigned.URL, nil))).fails(s3err.NoSuchKey)}
	eventually(t, "the log", func() bool { return strings.Count(book.String(), "\n") == len(answers) })

	type line struct {
		ID                   string `json:"request_id"`
		Operation, Key, User string
		Status               int
	}
	for i, text := range strings.Split(strings.TrimSpace(book.String()), "\n") {
		var got line
		must(0, json.Unmarshal([]byte(text), &got))
		want := []line{{"", "PutObject", "line\nbreak", "alice", 200}, {"", "GetObject", "missing", "alice", 404}}[i]
		want.ID = answers[i].header.Get(requestIDHeader)
		equal(t, "line", got, want)
	}
	answers[1].lists("RequestId", answers[1].header.Get(requestIDHeader))
	_, inHeader, _ := strings.Cut(signed.Header.Get("Authorization"), "Signature=")
	_, inQuery, _ := strings.Cut(presigned.URL, "X-Amz-Signature=")
	for _, secret := range []string{"alice-secret", inHeader[:16], inQuery[:16]} {
		equal(t, "the log has "+secret, strings.Contains(book.String(), secret), false)
	}
}
