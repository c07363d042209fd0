package remote

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// closeTimeout is how long a closing host waits for a guest to take its answer.
const closeTimeout = 5 * time.Second

// host is the link of the process that has the store open.
type host struct {
	store *embedded.Store
	role  Role

	leaving context.Context // ends when the host starts to close
	leave   context.CancelFunc
	guests  sync.WaitGroup
	close   func() error
}

func newHost(store *embedded.Store, dir string, role Role) *host {
	h := &host{store: store, role: role}
	h.leaving, h.leave = context.WithCancel(context.Background())
	// If the socket cannot be created, other processes wait until this one closes the store.
	listener, err := listen(dir)
	h.close = sync.OnceValue(func() error {
		h.leave()
		if listener != nil {
			_ = os.Remove(socketPath(dir))       // else the next host does
			_ = listener.SetDeadline(time.Now()) // accept closes it
		}
		h.guests.Wait()
		return store.Close()
	})
	if err == nil {
		h.guests.Go(func() { h.accept(listener) })
	}
	return h
}

func (h *host) Close() error { return h.close() }

// moved converts the error of a store that is closing to errMoved, so that the call is
// repeated with the next host.
func (h *host) moved(err error) error {
	if err != nil && h.leaving.Err() != nil && errors.Is(err, rados.ErrUnavailable) {
		return errMoved
	}
	return err
}

func (h *host) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	res, err := h.store.Read(ctx, name, op)
	return res, h.moved(err)
}

func (h *host) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	return h.moved(h.store.Write(ctx, name, op))
}

func (h *host) List(ctx context.Context, cursor string, limit int) (names []string, next string, err error) {
	names, next, err = h.store.List(ctx, cursor, limit)
	return names, next, h.moved(err)
}

func (h *host) Compact(ctx context.Context) error { return h.moved(h.store.Compact(ctx)) }

func (h *host) Verify(ctx context.Context, cursor string) (*rados.Verification, error) {
	v, err := h.store.Verify(ctx, cursor)
	return v, h.moved(err)
}

func (h *host) Files(ctx context.Context, name string) ([]string, error) {
	files, err := h.store.Files(ctx, name)
	return files, h.moved(err)
}

func (h *host) accept(listener net.Listener) {
	// Guests still in the backlog have only said hello, and will do so again.
	defer listener.Close()
	for h.leaving.Err() == nil {
		raw, err := listener.Accept()
		if err == nil {
			h.guests.Go(func() { h.serve(newConn(raw)) })
		} else if h.leaving.Err() == nil {
			time.Sleep(commandPoll) // out of file descriptors, for now
		}
	}
}

// serve answers the requests on one connection. Before it hangs up it sends one more
// response, a failure. If a request was already on its way, the guest reads that as its
// answer, and so knows that the request had no effect.
func (h *host) serve(c *conn) {
	defer c.drop()
	defer context.AfterFunc(h.leaving, func() {
		_ = c.SetReadDeadline(time.Now())
		_ = c.SetWriteDeadline(time.Now().Add(closeTimeout))
	})()
	for {
		var req request
		data, err := c.receive(&req, nil)
		if err != nil {
			if !errors.Is(err, errVersionMismatch) {
				err = errMoved
			}
			_ = c.send(&response{Failure: newFailure(err)}, nil) // the guest may have gone
			return
		}
		res, data := h.answer(&req, data)
		if err := c.send(res, data); err != nil {
			return
		}
	}
}

func (h *host) answer(req *request, in []byte) (res *response, out []byte) {
	res = new(response)
	var err error
	switch ctx := h.leaving; {
	case req.Hello != nil:
		if *req.Hello == Server && h.role == Command {
			go h.Close() // the Store gets the same error when it next calls Close
			err = errMoved
		}
	case req.Read != nil:
		res.Result, err = h.Read(ctx, req.Name, req.Read)
		if err == nil {
			out, res.Result.Data = res.Result.Data, nil
		}
	case req.Write != nil:
		if len(in) > 0 {
			req.Write.Data = in
		}
		err = h.Write(ctx, req.Name, req.Write)
	case req.List != nil:
		res.Names, res.Next, err = h.List(ctx, req.List.Cursor, req.List.Limit)
	case req.Compact:
		err = h.Compact(ctx)
	case req.Verify != nil:
		res.Verification, err = h.Verify(ctx, *req.Verify)
	case req.Files:
		res.Names, err = h.Files(ctx, req.Name)
	default:
		err = errVersionMismatch
	}
	res.Failure = newFailure(err)
	return res, out
}
