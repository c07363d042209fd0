package backend

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/varve/rados"
)

func TestDirectoryOpensTwice(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "store")
	for _, share := range []bool{false, true} {
		store, err := Open(t.Context(), dir, Options{Share: share})
		if err != nil {
			t.Fatal(err)
		}
		defer store.Close()
		if _, ok := store.(rados.Compactor); !ok {
			t.Error("it is no Compactor")
		}
	}
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	t.Chdir(t.TempDir())
	cephFix := "-tags ceph"
	if CephBuiltIn {
		cephFix = "--ceph-conf"
	}
	const form = "ceph://POOL[/NAMESPACE]"
	for spec, want := range map[string]string{
		"": form, "ceph://": form, "ceph:///namespace": form, "ceph:pool": form, "ceph:/pool": form, "s3://bucket": form,
		"ceph://pool/namespace": cephFix,
	} {
		if _, err := Open(t.Context(), spec, Options{CephConf: "absent.conf"}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", spec, err, want)
		}
	}
	if left, err := os.ReadDir("."); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestDefault(t *testing.T) {
	for _, c := range []struct{ data, home, want string }{
		{"/data", "/home/u", "/data/varve"}, {"relative", "/home/u", "/home/u/.local/share/varve"},
		{"", "/home/u", "/home/u/.local/share/varve"}, {"", "", ""},
	} {
		t.Setenv("XDG_DATA_HOME", c.data)
		t.Setenv("HOME", c.home)
		if got, err := Default(); got != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}
