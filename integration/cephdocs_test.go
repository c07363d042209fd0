//go:build ceph && debian && throwaway

package integration

import (
	"path/filepath"
	"strings"
	"testing"
)

func init() {
	settings["docs/ceph.md"] = func(t *testing.T, p page) { p.run(t, t.TempDir()) }
	settings["docs/migrating.md"] = migrateFromRadosgw
}

// The guide's capabilities are those of the cluster's user varve: Ceph would refuse the guide's
// `auth get-or-create` if they differed.
func TestLeastCapabilities(t *testing.T) {
	s := emptyStore(t, cephURL(t))
	s.program = s.with("--ceph-user", "varve")
	mainJob(t, newSDK(t, s.withUser().serve()))
	s.run("gc", "--grace", "0")
	s.run("scrub")
	s.run("fsck")

	_, namespace, _ := strings.Cut(strings.TrimPrefix(s.url, "ceph://"), "/")
	for name, c := range map[string]struct {
		enough bool
		caps   []string
	}{
		"one-namespace": {true, []string{"mon", "allow r", "osd", "allow rw pool=varve namespace=" + namespace}},
		"no-monitor":    {false, []string{"osd", "allow rw pool=varve"}},
		"read-only":     {false, []string{"mon", "allow r", "osd", "allow r pool=varve"}},
		"write-only":    {false, []string{"mon", "allow r", "osd", "allow w pool=varve"}},
	} {
		keyring := filepath.Join(t.TempDir(), "keyring")
		program{t: t}.with("ceph", "-o", keyring, "auth", "get-or-create", "client."+name).run(c.caps...)
		other := emptyStore(t, s.url)
		other.env = append(other.env, "CEPH_KEYRING="+keyring)
		_, err := other.try("--ceph-user", name, "object", "put", bucket+"/"+name, keyring)
		if c.enough {
			check(t, err)
		} else if err == nil || !strings.Contains(err.Error(), "allow rw pool=varve") {
			t.Errorf("%s: got %v, want a refusal that names the capabilities needed", name, err)
		}
	}
}

func migrateFromRadosgw(t *testing.T, p page) {
	cluster := throwawayCluster(t)
	check(t, cluster.Run("rgw"))
	runMigrationGuide(t, p, cluster.Env["RGW_ENDPOINT"], cluster.Env["RGW_ACCESS_KEY"], cluster.Env["RGW_SECRET_KEY"])
}
