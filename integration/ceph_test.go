//go:build ceph

package integration

import (
	"crypto/rand"
	"os"
	"slices"
	"strings"
	"testing"
)

func init() { backends["ceph"] = cephURL }

// cephURL names a new namespace of the test pool. Unless the whole cluster
// is thrown away, the end of the test empties it.
func cephURL(t testing.TB) string {
	pool, namespace := os.Getenv("VARVE_TEST_POOL"), "test-"+strings.ToLower(rand.Text())
	if pool == "" {
		t.Fatal("VARVE_TEST_POOL is not set: run `make test-ceph`, or name a replicated pool")
	}
	if os.Getenv("VARVE_TEST_CLUSTER") == "" {
		t.Cleanup(func() {
			rados := program{t, nil, []string{"rados", "--pool", pool, "--namespace", namespace}}
			for names := range slices.Chunk(strings.Fields(rados.run("ls")), 1000) {
				rados.with("rm").run(names...)
			}
		})
	}
	return "ceph://" + pool + "/" + namespace
}
