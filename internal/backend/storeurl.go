// Package backend opens the store that a --store argument names: a directory, or
// ceph://POOL[/NAMESPACE]. It is the only package that knows which backends there are.
// Start reading at Open. It has no state.
//
// The backends themselves are rados/ceph and rados/embedded. The subpackages here add what
// the layers above need on top of a rados.Store:
//
//   - remote lets several processes share one embedded store, over a Unix socket.
//   - once sends a write that must not take effect twice, and finds out its outcome after a
//     lost reply.
//   - stall keeps a gateway serving while a store-wide object, such as `users`, does not
//     answer.
package backend

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/rs/zerolog"

	"example.com/varve/internal/backend/remote"
	"example.com/varve/rados"
)

// Options says how to reach a store.
type Options struct {
	// CephConf is the path of ceph.conf. If empty, it is found as Ceph's tools find it.
	CephConf string
	// CephUser is the cephx user, with or without "client.". If empty, it is Ceph's default.
	CephUser string
	// Share is set by a server. It takes an embedded store over from any command that has it
	// open, and then keeps it open. Commands can use the same store at once without setting
	// Share.
	Share bool
	// Log, unless nil, is told when the store has to connect to Ceph anew.
	Log *zerolog.Logger
}

// Open opens the store that spec names. An embedded store is also a
// rados.Compactor and a rados.Verifier. ctx bounds the opening only.
func Open(ctx context.Context, spec string, opts Options) (rados.Store, error) {
	scheme, rest, isURL := strings.Cut(spec, "://")
	switch {
	case spec == "":
		return nil, errors.New("the store's name is empty: give a directory or ceph://POOL[/NAMESPACE]")
	case isURL && scheme == "ceph":
		pool, namespace, _ := strings.Cut(strings.TrimSuffix(rest, "/"), "/")
		if pool == "" || strings.ContainsRune(rest, 0) {
			return nil, fmt.Errorf("the store %q names no pool: write ceph://POOL[/NAMESPACE]", spec)
		}
		return openCeph(ctx, pool, namespace, opts)
	case isURL && !strings.Contains(scheme, "/"), strings.HasPrefix(spec, "ceph:"):
		return nil, fmt.Errorf("the store %q is neither a directory nor ceph://POOL[/NAMESPACE]", spec)
	}
	role := remote.Command
	if opts.Share {
		role = remote.Server
	}
	store, err := remote.Open(ctx, spec, role)
	if err != nil {
		return nil, err
	}
	return store, nil
}

// Default returns the store to use when none is named: a directory among the
// user's data.
func Default() (string, error) {
	if data := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(data) {
		return filepath.Join(data, "varve"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("there is no default store (%w): name one with --store or VARVE_STORE", err)
	}
	return filepath.Join(home, ".local", "share", "varve"), nil
}
