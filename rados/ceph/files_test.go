//go:build ceph

package ceph

import (
	"net"
	"os"
	"path/filepath"
	"testing"
)

const goodKeyring = "[client.admin]\n\tkey = AQAAAAAAAAAAABAAAAAAAAAAAAAAAAAAAAAAAA==\n"

// silentCluster returns a ceph.conf whose monitor never answers.
func silentCluster(t *testing.T) string {
	t.Helper()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { silent.Close() })
	t.Setenv("CEPH_KEYRING", "") // so that it is put back
	must(t, os.Unsetenv("CEPH_KEYRING"))
	return "[global]\nclient_mount_timeout = 1\nmon_host = v2:" + silent.Addr().String() + "\n"
}

func openWith(t *testing.T, conf string) error {
	_, err := Open(t.Context(), Config{Pool: "pool", ConfFile: conf})
	return err
}

func TestFilesThatCephCannotRead(t *testing.T) {
	cluster := silentCluster(t)
	for _, c := range []struct{ name, content, want string }{
		{"byte-order mark", "\uFEFF[global]\n", "starts with a byte-order mark"},
		{"two files joined", "[global]\n\uFEFF[client]\n", "U+FEFF in line 2"},
		{"no-break space", "[global]\r\n\r\na =\u00a0b\r\n", "U+00A0 in line 3"},
		{"bare value", "[global]\na = café\n", "U+00E9 'é' in line 2"},
		{"curly quotes", "[global]\na = “b”\n", "U+201C '“' in line 2"},
		{"section", "[café]\n", "'é' in line 1"},
		{"quotes within a value", "[global]\na = b \"é\"\n", "'é' in line 2"},
		{"after the quotes", "[global]\na = \"b\" é\n", "'é' in line 2"},
		{"escaped comment", "[global]\na = b \\# é\n", "'é' in line 2"},
		{"continued value", "[global]\na = b \\\nc = \"é\"\n", "'é' in line 3"},
		{"Latin-1", "# caf\xe9\n[global]\n", "is not UTF-8"},
		{"UTF-16", "[\x00a\x00]\x00\n\x00", "is not UTF-8"},
		{"no value", "[global]\na\n", "name = value"},
	} {
		t.Run(c.name, func(t *testing.T) {
			bad := writeFile(t, "bad", c.content)
			mentions(t, openWith(t, bad), bad, c.want)
			mentions(t, openWith(t, writeFile(t, "ceph.conf", cluster+"keyring = "+bad+"\n")), "keyring "+bad, c.want)
		})
	}
}

func TestFilesAreCheckedWhereverTheyAreNamed(t *testing.T) {
	conf := writeFile(t, "ceph.conf", silentCluster(t))
	marked := writeFile(t, "ceph.client.admin.keyring", "\uFEFF"+goodKeyring)
	list := filepath.Join(t.TempDir(), "absent") + "," + filepath.Dir(marked) + "/$cluster.$name.keyring"
	for _, variable := range []string{"CEPH_CONF", "CEPH_KEYRING"} {
		t.Run(variable, func(t *testing.T) {
			t.Setenv("CEPH_CONF", conf)
			t.Setenv(variable, list)
			mentions(t, openWith(t, ""), marked+" starts with a byte-order mark")
		})
	}
}

func TestCommentsAndQuotedValuesNeedNotBeASCII(t *testing.T) {
	cluster := silentCluster(t)
	keyring := writeFile(t, "clé", "# clé\n"+goodKeyring)
	conf := writeFile(t, "café.conf", cluster+"; é\r\n[global] # é\r\nhost = 'é\\'é'\r\n\tkeyring = \""+keyring+"\" # é\r\n")
	mentions(t, openWith(t, conf), "no Ceph monitor answers")
}
