package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
)

// maxSocketPath is the longest socket path that every Unix accepts.
const maxSocketPath = 103

// socketPath is inside a private directory, so that other users cannot connect even before
// the socket's own mode is set.
func socketPath(dir string) string { return filepath.Join(dir, "run", "socket") }

// withAddress calls f with an address for path that is short enough.
func withAddress(path string, f func(address string) error) error {
	if len(path) <= maxSocketPath && path[0] != '@' { // @ would start an abstract name
		return f(path)
	}
	parent, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer parent.Close()
	return f(fmt.Sprintf("/proc/self/fd/%d/%s", parent.Fd(), filepath.Base(path)))
}

// listen creates the socket. The caller holds the store's lock, so any existing socket
// belongs to a dead process.
func listen(dir string) (listener *net.UnixListener, err error) {
	path := socketPath(dir)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	err = withAddress(path, func(address string) (err error) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: address, Net: "unix"})
		return err
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false) // by then the address may mean another directory
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func dial(ctx context.Context, dir string) (c *conn, err error) {
	err = withAddress(socketPath(dir), func(address string) error {
		raw, err := new(net.Dialer).DialContext(ctx, "unix", address)
		if err == nil {
			c = newConn(raw)
		}
		return err
	})
	return c, err
}
