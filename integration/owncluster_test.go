//go:build ceph && throwaway

package integration

import (
	"encoding/json"
	"os"
	"strconv"
	"testing"

	"example.com/varve/internal/testing/launch"
)

// An ownCluster belongs to one test, which needs more OSDs or other options than the shared one has.
type ownCluster struct {
	*launch.Cluster
	t    *testing.T
	conf string // the setting of CEPH_CONF that leads to it
}

func startOwnCluster(t *testing.T, osds int, options ...string) ownCluster {
	// The path of t.TempDir can be too long for a socket, or hidden from scripts/ceph-18.
	dir, err := os.MkdirTemp("/tmp", "varve-ceph.")
	check(t, err)
	cluster := &launch.Cluster{Script: "../scripts/ceph-cluster", Dir: dir}
	t.Cleanup(func() {
		check(t, cluster.Run("stop"))
		check(t, os.RemoveAll(dir))
	})
	check(t, cluster.Run("start", append([]string{strconv.Itoa(osds)}, options...)...))
	return ownCluster{cluster, t, "CEPH_CONF=" + cluster.Env["CEPH_CONF"]}
}

// tool is one of Ceph's programs, pointed at the cluster.
func (c ownCluster) tool(t testing.TB, command ...string) program {
	return program{t, append(os.Environ(), c.conf), command}
}

// report decodes the answer to a command of the ceph tool.
func (c ownCluster) report(answer any, args ...string) {
	c.t.Helper()
	check(c.t, json.Unmarshal([]byte(c.tool(c.t, "ceph", "--format", "json").run(args...)), answer))
}

// newStore makes a store in a namespace of its own.
func (c ownCluster) newStore(t testing.TB, namespace string) store {
	s := emptyStore(t, "ceph://varve/"+namespace)
	s.env = append(s.env, c.conf)
	return s.withUser()
}
