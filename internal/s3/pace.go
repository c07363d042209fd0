package s3

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"example.com/varve/internal/s3/s3err"
)

// errStalled is why a request's context ends when the store makes no progress.
var errStalled = errors.New("the store did not answer in time")

// pace keeps a request from waiting for ever. At any moment a request waits
// either for its client, under a deadline on the connection, or for the store,
// under a watchdog that ends its context. A commit under way outlasts its
// context; the store's own timeouts bound that.
type pace struct {
	timeouts
	conn     *http.ResponseController
	watchdog *time.Timer
	cancel   context.CancelCauseFunc
	body     *pacedBody // nil if the request has none
}

// start returns a copy of r whose body and context are paced. The original
// keeps its body, by which net/http decides whether to drain or hang up.
func (p *pace) start(w http.ResponseWriter, r *http.Request, t timeouts) *http.Request {
	ctx, cancel := context.WithCancelCause(r.Context())
	r = r.WithContext(ctx)
	*p = pace{timeouts: t, conn: http.NewResponseController(w), cancel: cancel}
	p.watchdog = time.AfterFunc(t.store, func() { cancel(errStalled) })
	if r.ContentLength != 0 {
		// This also bounds net/http when it drains a body that nobody wanted.
		p.awaitRead(t.client)
		p.body = &pacedBody{ReadCloser: r.Body, pace: p, patience: t.client}
		r.Body = p.body
	}
	return r
}

func (p *pace) stop() {
	p.watchdog.Stop()
	p.cancel(nil)
}

// unread reports whether more of the body may be on its way.
func (p *pace) unread() bool { return p.body != nil && p.body.err == nil }

// linger sends the answer, and discards the rest of the body for a while. Many
// clients read only when they have sent all, and would meet a reset instead.
func (p *pace) linger() {
	if p.conn.Flush() == nil {
		p.awaitRead(lingerTimeout)
		_, _ = io.Copy(io.Discard, p.body.ReadCloser) // the connection ends either way
	}
}

// awaitStore gives the store its full time again.
func (p *pace) awaitStore() { p.watchdog.Reset(p.store) }

// Setting a deadline fails only on a connection that has none or is closed, and
// the read or write that follows reports the latter.

func (p *pace) awaitRead(d time.Duration) { _ = p.conn.SetReadDeadline(time.Now().Add(d)) }
func (p *pace) awaitWrite()               { _ = p.conn.SetWriteDeadline(time.Now().Add(p.client)) }

// write sends data to the client, with a deadline for each stride.
func (p *pace) write(w io.Writer, data []byte) (written int, err error) {
	p.watchdog.Stop()
	defer p.awaitStore()
	for written < len(data) && err == nil {
		p.awaitWrite()
		var n int
		n, err = w.Write(data[written:min(written+stride, len(data))])
		written += n
	}
	return written, err
}

// pacedBody is a request's body. Only the time spent waiting for the client
// counts against it, and a trickle of bytes does not buy more.
type pacedBody struct {
	io.ReadCloser
	pace     *pace
	patience time.Duration // left for the current stride
	moved    int           // of the current stride
	err      error
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.err != nil {
		// A deadline set after the end would hit net/http's watch for a hang-up.
		return 0, b.err
	}
	b.pace.watchdog.Stop()
	defer b.pace.awaitStore()
	b.pace.awaitRead(b.patience)
	began := time.Now()
	n, err := b.ReadCloser.Read(p)
	b.patience -= time.Since(began)
	if b.moved += n; b.moved >= stride {
		b.moved, b.patience = 0, b.pace.client
	}
	switch {
	case err == nil || errors.Is(err, io.EOF):
		b.err = err
	case errors.Is(err, os.ErrDeadlineExceeded):
		b.err = s3err.RequestTimeout
	default:
		b.err = s3err.IncompleteBody
	}
	return n, b.err
}

// progress is the source of a copy. Its bytes show that the store is alive, and
// now and then it shows the client the same.
type progress struct {
	io.Reader
	response *response
	told     time.Time
}

func (r *progress) Read(p []byte) (int, error) {
	defer r.response.pace.awaitStore()
	if time.Since(r.told) >= r.response.pace.silence {
		if err := r.response.pad(); err != nil {
			return 0, err
		}
		r.told = time.Now()
	}
	return r.Reader.Read(p)
}
