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

// pace keeps a request from waiting for ever. At any moment a request is waiting either for
// its client or for the store. A deadline on the connection bounds the first, and a
// watchdog timer that cancels the context bounds the second. A commit that has begun
// ignores that cancellation, and is bounded by the store's own timeouts.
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
		p.body = &pacedBody{ReadCloser: r.Body, pace: p, timeLeft: t.client}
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

// linger sends the answer, and then reads and discards the rest of the body for a while.
// Many clients read the answer only after they have sent the whole body, and would
// otherwise see a connection reset.
func (p *pace) linger() {
	if err := p.conn.Flush(); err == nil {
		p.awaitRead(lingerTimeout)
		_, _ = io.Copy(io.Discard, p.body.ReadCloser) // the connection ends either way
	}
}

// awaitStore restarts the watchdog.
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

// pacedBody is a request's body, of which each stride must arrive within timeouts.client.
// Only time spent waiting for the client counts, and a trickle of bytes does not extend the
// limit.
type pacedBody struct {
	io.ReadCloser
	pace     *pace
	timeLeft time.Duration // left for the current stride
	moved    int           // of the current stride
	err      error
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.err != nil {
		// After the body has ended, net/http reads in the background to detect a hang-up. A
		// new deadline would make that read fail.
		return 0, b.err
	}
	b.pace.watchdog.Stop()
	defer b.pace.awaitStore()
	b.pace.awaitRead(b.timeLeft)
	began := time.Now()
	n, err := b.ReadCloser.Read(p)
	b.timeLeft -= time.Since(began)
	b.moved += n
	if b.moved >= stride {
		b.moved, b.timeLeft = 0, b.pace.client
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

// progress wraps the source of a copy. Each read restarts the watchdog, and at intervals it
// sends the client white space so that the client does not time out.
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
