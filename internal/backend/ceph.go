//go:build ceph

package backend

import (
	"context"

	"example.com/varve/rados"
	"example.com/varve/rados/ceph"
)

// CephBuiltIn reports whether this binary can open ceph:// stores.
const CephBuiltIn = true

func openCeph(ctx context.Context, pool, namespace string, opts Options) (rados.Store, error) {
	store, err := ceph.Open(ctx, ceph.Config{Pool: pool, Namespace: namespace, ConfFile: opts.CephConf, User: opts.CephUser, Log: opts.Log})
	if err != nil {
		return nil, err
	}
	return store, nil
}
