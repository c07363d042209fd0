// Package integration tests the real binary, as its users run it, with real
// clients and real crashes. Everything listens on loopback, and each test has
// a store and processes of its own. Tests that take the OSD away are never
// parallel, so they run alone.
//
// Without build tags the tests need only Go, and use the embedded store.
//
//	ceph       also run on the pool VARVE_TEST_POOL of the cluster at CEPH_CONF
//	debian     use Debian's aws, rclone, s3cmd and restic, and mount namespaces
//	throwaway  stop the OSD of, and add users to, the cluster in VARVE_TEST_CLUSTER
//
// VARVE_TEST_BINARY names a binary to test in place of one built from the tree.
package integration
