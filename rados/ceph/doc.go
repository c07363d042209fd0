// Package ceph is the object layer on a Ceph pool, through librados. It needs
// cgo and the build tag ceph, and is empty without them.
//
// Reads and writes are asynchronous, so no thread waits for the cluster. Go encodes an
// operation as a list of steps (script.go), one call into C builds and submits it (call.go
// and call.c), and librados reports its completion on a pipe that one goroutine reads.
// Start reading at call.go.
//
// Every operation ends within rados_osd_op_timeout, which is 10 seconds unless ceph.conf
// sets it. A write that timed out or was canceled fails with rados.ErrUnknown. After an
// outage librados reconnects by itself, but not if Ceph has blocklisted the client. In that
// case the Store makes a new connection and repeats the reads that were under way. The
// writes that were under way fail with rados.ErrUnknown.
//
// The user needs the capabilities mon 'allow r' and osd 'allow rw pool=POOL'.
// A Store is safe for concurrent use.
package ceph
