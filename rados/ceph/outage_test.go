//go:build ceph && throwaway

package ceph

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/pprof"
	"sync"
	"testing"
	"time"

	"example.com/varve/rados"
)

// These tests change the cluster in VARVE_TEST_CLUSTER, which scripts/ceph-cluster started.

func throwaway(t *testing.T) string {
	t.Helper()
	dir := os.Getenv("VARVE_TEST_CLUSTER")
	if dir == "" || filepath.Join(dir, "ceph.conf") != os.Getenv("CEPH_CONF") {
		t.Fatal("VARVE_TEST_CLUSTER must be the directory of the cluster in CEPH_CONF")
	}
	return dir
}

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 90*time.Second) // Ceph's tools can wait for ever
	defer cancel()
	if out, err := exec.CommandContext(ctx, program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
}

func admin(t *testing.T, args ...string) {
	t.Helper()
	run(t, "ceph", append([]string{"--conf", filepath.Join(throwaway(t), "ceph.conf")}, args...)...)
}

func eventually(t *testing.T, want error, call func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		if err := call(); errors.Is(err, want) {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("still %v, want %v", err, want)
		}
	}
}

func TestErasureCodedPool(t *testing.T) {
	admin(t, "osd", "pool", "create", "erasure", "1", "1", "erasure")
	defer admin(t, "osd", "pool", "rm", "erasure", "erasure", "--yes-i-really-really-mean-it")
	_, err := Open(t.Context(), Config{Pool: "erasure", User: testConfig(t).User})
	mentions(t, err, "erasure-coded", "replicated")
}

func TestEveryCapabilityIsNeeded(t *testing.T) {
	for user, caps := range map[string][]string{
		"no-mon":   {"osd", "allow rw"},
		"no-read":  {"mon", "allow r", "osd", "allow w"},
		"no-write": {"mon", "allow r", "osd", "allow r"},
	} {
		keyring := filepath.Join(throwaway(t), "client."+user+".keyring")
		admin(t, append([]string{"auth", "get-or-create", "client." + user, "-o", keyring}, caps...)...)
		config := testConfig(t)
		config.User = user
		s, err := Open(t.Context(), config)
		if err == nil {
			guards := []rados.Guard{{Kind: rados.CmpXattr, Name: "x", Cmp: rados.EQ}}
			err = errors.Join(s.Write(t.Context(), "x", &rados.WriteOp{Guards: guards, Create: true}), s.Close())
		}
		t.Log(err)
		mentions(t, err, "client."+user, "mon 'allow r' osd 'allow rw pool="+config.Pool+"'")
	}
}

func grow(t *testing.T, s *Store) func() error {
	return func() error { return s.Write(t.Context(), time.Now().String(), &rados.WriteOp{Data: []byte("data")}) }
}

func TestFullClusterStillDeletes(t *testing.T) {
	s := open(t, testConfig(t))
	must(t, s.Write(t.Context(), "x", &rados.WriteOp{Data: []byte("data")}))
	defer eventually(t, nil, grow(t, s))
	for _, ratio := range []struct{ name, usual string }{{"nearfull", "0.85"}, {"backfillfull", "0.9"}, {"full", "0.95"}} {
		admin(t, "osd", "set-"+ratio.name+"-ratio", "0.00001")
		defer admin(t, "osd", "set-"+ratio.name+"-ratio", ratio.usual)
	}
	eventually(t, rados.ErrNoSpace, grow(t, s))
	must(t, s.Write(t.Context(), "x", &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "mark"}}, SetRows: []rados.Pair{{Name: "row"}}, Frees: true}))
	must(t, s.Write(t.Context(), "x", &rados.WriteOp{Remove: true}))
}

// The injected state is lost when the OSD stops, so it restarts with a map that wrongly
// calls it full.
func TestOSDDiesWhileFull(t *testing.T) {
	s := open(t, testConfig(t))
	admin(t, "tell", "osd.0", "injectfull", "full")
	eventually(t, rados.ErrNoSpace, grow(t, s))
	run(t, "../../scripts/ceph-cluster", "restart-osd", throwaway(t))
	eventually(t, nil, grow(t, s))
}

func TestOSDAwayAndBack(t *testing.T) {
	config := testConfig(t)
	patient := open(t, config)
	config.ConfFile = confWith(t, config, "rados_osd_op_timeout = 1")
	s := open(t, config)
	read := func(ctx context.Context, s *Store) error {
		_, err := s.Read(ctx, "x", &rados.ReadOp{Length: 10, Xattrs: true, Scans: []rados.Scan{{Limit: 1}}})
		return err
	}
	write := func() error { return s.Write(t.Context(), "y", &rados.WriteOp{Create: true}) }
	eventually(t, nil, func() error { return s.Write(t.Context(), "x", &rados.WriteOp{Create: true}) })

	run(t, "../../scripts/ceph-cluster", "stop-osd", throwaway(t))
	back := sync.OnceFunc(func() { run(t, "../../scripts/ceph-cluster", "start-osd", throwaway(t)) })
	defer back()
	const waiting = 2000 // more than librados admits by default
	threads := pprof.Lookup("threadcreate").Count()
	var wg sync.WaitGroup
	expect := func(want error, call func() error) {
		wg.Go(func() {
			if err := call(); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		})
	}
	for range waiting / 2 {
		expect(rados.ErrUnknown, write)
		expect(rados.ErrUnavailable, func() error { return read(t.Context(), s) })
	}
	expect(rados.ErrUnavailable, func() error { _, _, err := s.List(t.Context(), "", 10); return err })
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	expect(context.DeadlineExceeded, func() error { return read(ctx, patient) })
	wg.Wait()
	if more := pprof.Lookup("threadcreate").Count() - threads; more > waiting/10 {
		t.Errorf("%d waiting calls took %d threads", waiting, more)
	}

	expect(errClosing, func() error { return read(t.Context(), patient) })
	time.Sleep(50 * time.Millisecond)
	must(t, patient.Close())
	wg.Wait()

	back()
	eventually(t, nil, write)
	must(t, read(t.Context(), s))
}
