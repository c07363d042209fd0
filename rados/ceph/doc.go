// Package ceph is the object layer on a Ceph pool, through librados. It needs
// cgo and the build tag ceph, and is empty without them.
//
// Reads and writes are asynchronous, so no thread waits for the cluster. Go
// writes an operation down as a script, one call into C builds and submits it,
// and librados reports its completion on a pipe that one goroutine drains.
//
// Every operation ends within rados_osd_op_timeout, which is 10 seconds unless
// ceph.conf sets it. A write that timed out or was canceled is
// rados.ErrUnknown. librados reconnects by itself once the cluster is back,
// but not once Ceph has blocklisted it. Then the Store connects anew: it repeats
// the reads that were under way, and the writes are rados.ErrUnknown.
//
// The user needs the capabilities mon 'allow r' and osd 'allow rw pool=POOL'.
// A Store is safe for concurrent use.
package ceph
