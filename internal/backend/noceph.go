//go:build !ceph

package backend

import (
	"context"
	"errors"

	"example.com/varve/rados"
)

// CephBuiltIn reports whether this binary can open ceph:// stores.
const CephBuiltIn = false

func openCeph(context.Context, string, string, Options) (rados.Store, error) {
	return nil, errors.New("this varve was built without Ceph: use the Debian package, or install librados-dev and build it with `go install -tags ceph ./cmd/varve`")
}
