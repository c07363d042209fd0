package bench

import (
	"bufio"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"hash"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// requestTimeout bounds one request; it is long enough for a body of 5 GiB.
const requestTimeout = 15 * time.Minute

// A client is one connection, used by one goroutine.
type client struct {
	ctx      context.Context
	target   Target
	endpoint *url.URL

	conn    net.Conn // nil until the first request, and after hangUp
	unwatch func() bool
	in      *bufio.Reader
	out     *bufio.Writer
	scratch []byte

	day    string    // the date for which signer is keyed
	signer hash.Hash // HMAC under the day's signing key

	tally Result
}

// A request is path-style. Its path and query are already in SigV4's canonical form.
type request struct {
	method, path, query string
	size                int64
	body                io.WriterTo           // nil if there is none
	read                func(io.Reader) error // reads a 2xx answer to its end; nil discards it
}

func parseEndpoint(endpoint string) (*url.URL, error) {
	u, err := url.Parse(endpoint)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.Trim(u.Path, "/") != "" {
		return nil, fmt.Errorf("endpoint %q is not a URL such as http://127.0.0.1:7480", endpoint)
	}
	return u, nil
}

func newClient(ctx context.Context, target Target, endpoint string) (*client, error) {
	u, err := parseEndpoint(endpoint)
	if err != nil {
		return nil, err
	}
	return &client{ctx: ctx, target: target, endpoint: u, scratch: make([]byte, 128<<10)}, nil
}

func (c *client) dial() (err error) {
	address := c.endpoint.Host
	if c.endpoint.Port() == "" {
		address += ":" + c.endpoint.Scheme
	}
	plain := &net.Dialer{Timeout: 10 * time.Second}
	dial := plain.DialContext
	if c.endpoint.Scheme == "https" {
		dial = (&tls.Dialer{NetDialer: plain}).DialContext
	}
	conn, err := dial(c.ctx, "tcp", address)
	if err != nil {
		return err
	}
	c.conn, c.in, c.out = conn, bufio.NewReaderSize(conn, 16<<10), bufio.NewWriterSize(conn, 16<<10)
	c.unwatch = context.AfterFunc(c.ctx, func() { conn.Close() })
	return nil
}

func (c *client) hangUp() {
	if c.conn != nil {
		c.unwatch()
		c.conn.Close()
		c.conn = nil
	}
}

// do makes one request and records its latency. Any status but 2xx is an error.
func (c *client) do(r request) error {
	began := time.Now()
	if err := c.exchange(r, began); err != nil {
		if c.ctx.Err() != nil {
			err = c.ctx.Err()
		}
		return fmt.Errorf("%s %s: %w", r.method, r.path, err)
	}
	c.tally.Latencies = append(c.tally.Latencies, time.Since(began))
	return nil
}

func (c *client) exchange(r request, now time.Time) error {
	if c.conn == nil {
		if err := c.dial(); err != nil {
			return err
		}
	}
	if err := c.conn.SetDeadline(now.Add(requestTimeout)); err != nil {
		return err
	}
	// A server that refuses a request may hang up on its body; its answer says why.
	sendErr := c.send(r, now)
	response, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return err
	}
	if response.Close {
		defer c.hangUp()
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode/100 != 2:
		text, _ := io.ReadAll(io.LimitReader(response.Body, 4096)) // The status is enough without it.
		return fmt.Errorf("%s: %q", response.Status, element(text, "Code")+" "+element(text, "Message"))
	case sendErr != nil:
		return sendErr
	case r.read != nil:
		return r.read(response.Body)
	}
	return nil
}

func (c *client) send(r request, now time.Time) error {
	target := r.path
	if r.query != "" {
		target += "?" + r.query
	}
	stamp := now.UTC().Format("20060102T150405Z")
	fmt.Fprintf(c.out, "%s %s HTTP/1.1\r\nHost: %s\r\nX-Amz-Content-Sha256: UNSIGNED-PAYLOAD\r\nX-Amz-Date: %s\r\nAuthorization: %s\r\n",
		r.method, target, c.endpoint.Host, stamp, c.authorization(r, stamp))
	if r.method == http.MethodPut {
		fmt.Fprintf(c.out, "Content-Length: %d\r\n", r.size)
	}
	fmt.Fprint(c.out, "\r\n")
	if r.body != nil {
		if _, err := r.body.WriteTo(c.out); err != nil {
			return err
		}
	}
	return c.out.Flush()
}

// authorization signs r with SigV4.
func (c *client) authorization(r request, stamp string) string {
	const signedHeaders = "host;x-amz-content-sha256;x-amz-date"
	day := stamp[:8]
	scope := day + "/" + c.target.Region + "/s3/aws4_request"
	if day != c.day {
		c.day, c.signer = day, hmac.New(sha256.New, []byte("AWS4"+c.target.Secret))
		for part := range strings.SplitSeq(scope, "/") {
			c.signer.Write([]byte(part))
			c.signer = hmac.New(sha256.New, c.signer.Sum(nil))
		}
	}
	canonical := fmt.Appendf(c.scratch[:0],
		"%s\n%s\n%s\nhost:%s\nx-amz-content-sha256:UNSIGNED-PAYLOAD\nx-amz-date:%s\n\n%s\nUNSIGNED-PAYLOAD",
		r.method, r.path, r.query, c.endpoint.Host, stamp, signedHeaders)
	sum := sha256.Sum256(canonical)
	c.signer.Reset()
	fmt.Fprintf(c.signer, "AWS4-HMAC-SHA256\n%s\n%s\n%x", stamp, scope, sum[:])
	return fmt.Sprintf("AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%x",
		c.target.Access, scope, signedHeaders, c.signer.Sum(nil))
}

// canonicalQuery sorts and escapes a query as SigV4 wants it.
func canonicalQuery(query url.Values) string {
	return strings.ReplaceAll(query.Encode(), "+", "%20")
}
