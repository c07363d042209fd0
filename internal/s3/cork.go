package s3

import (
	"context"
	"net"
	"sync"
)

// net/http writes through a buffer of 4 KiB, so a body of about that size is sent in two
// pieces and wakes its client twice. A body between these sizes is therefore corked:
// buffered, and sent together with its header in one write.
const (
	minCorked = 3 << 10
	maxCorked = 32 << 10
)

// Listener wraps l so that a server from NewServer can cork its responses. That works only
// on plain TCP.
func Listener(l net.Listener) net.Listener { return corkListener{l} }

type corkListener struct{ net.Listener }

func (l corkListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		return &corkConn{TCPConn: tcp}, nil
	}
	return conn, err
}

// corkConn is written to by one request at a time.
type corkConn struct {
	*net.TCPConn
	held *[]byte // nil unless corked
}

var corkBuffers = sync.Pool{New: func() any { return new([]byte) }}

type corkKey struct{}

func withCork(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, corkKey{}, conn)
}

// cork holds back the writes to a request's connection. It returns nil if it cannot.
func cork(ctx context.Context) *corkConn {
	c, _ := ctx.Value(corkKey{}).(*corkConn)
	if c != nil {
		c.held, _ = corkBuffers.Get().(*[]byte)
	}
	return c
}

func (c *corkConn) Write(p []byte) (int, error) {
	if c.held == nil {
		return c.TCPConn.Write(p)
	}
	*c.held = append(*c.held, p...)
	return len(p), nil
}

// uncork sends what was held back. If that fails, no further answer may follow.
func (r *response) uncork() {
	c := r.corked
	if c == nil {
		return
	}
	_ = r.pace.conn.Flush() // into the cork, so it cannot fail
	if _, err := c.TCPConn.Write(*c.held); err != nil {
		_ = c.Close() // the client has left, or does not read
	}
	*c.held = (*c.held)[:0]
	corkBuffers.Put(c.held)
	c.held = nil
}
