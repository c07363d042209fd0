//go:build ceph

package ceph

// #include <rados/librados.h>
import "C"

import (
	"errors"
	"fmt"
	"sync"
	"syscall"
)

// connection is one client of the cluster, with its pool open. A client that Ceph has
// blocklisted stays unusable, so a Store may use several connections, one after another.
type connection struct {
	cluster cluster
	io      C.rados_ioctx_t
	reaper  *reaper

	calls  sync.WaitGroup // those that use io, which is freed only after the last
	ended  chan struct{}  // closed to make them give up
	reason error          // set before ended is closed
}

// dial connects, and opens the pool. It cannot be interrupted.
func dial(config Config, user string) (*connection, error) {
	cluster, err := connect(config, user)
	if err != nil {
		return nil, err
	}
	c := &connection{cluster: cluster, ended: make(chan struct{})}
	err = c.openPool(config, user)
	if err == nil {
		c.reaper, err = startReaper()
	}
	if err != nil {
		c.disconnect()
		return nil, err
	}
	return c, nil
}

func (c *connection) openPool(config Config, user string) error {
	var io C.rados_ioctx_t
	switch err := errnoOf(C.rados_ioctx_create(c.cluster.handle, text(config.Pool), &io)); {
	case errors.Is(err, syscall.ENOENT):
		return fmt.Errorf("there is no Ceph pool %q: create it with `ceph osd pool create %[1]s`, or see `ceph osd pool ls`", config.Pool)
	case errors.Is(err, syscall.ETIMEDOUT):
		// Monitors ignore, rather than refuse, a user who may not have the map.
		return timedOut{fmt.Errorf("the monitors sent %s no map of the cluster: see `ceph status`, and grant it `ceph auth caps %[1]s %s`",
			user, capabilities(config.Pool))}
	case err != nil:
		return fmt.Errorf("open the Ceph pool %q: %w", config.Pool, err)
	}
	c.io = io
	C.rados_ioctx_set_namespace(io, text(config.Namespace))
	// Only an erasure-coded pool has a profile to get.
	if _, err := c.cluster.command(map[string]string{"prefix": "osd pool get", "pool": config.Pool, "var": "erasure_code_profile"}); err == nil {
		return erasureCoded(config.Pool)
	}
	return nil
}

func (c *connection) disconnect() {
	if c.io != nil {
		C.rados_ioctx_destroy(c.io)
	}
	c.cluster.shutdown()
}

// close cancels the calls under way, and disconnects once they have returned. The caller
// must already have made sure that no new call can use c.
func (c *connection) close(reason error) error {
	c.reason = reason
	close(c.ended)
	c.calls.Wait()
	c.disconnect()
	return c.reaper.stop()
}
