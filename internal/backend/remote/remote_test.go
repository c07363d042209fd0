package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, role Role) *Store {
	t.Helper()
	s, err := Open(t.Context(), dir, role)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// hosts uses the store, and reports whether it did so as the host.
func hosts(t *testing.T, s *Store) bool {
	t.Helper()
	must(t, s.Write(t.Context(), "probe", &rados.WriteOp{Create: true}))
	_, ok := (*s.link.Load()).(*host)
	return ok
}

func openGuest(t *testing.T) rados.Store {
	t.Helper()
	dir := t.TempDir()
	open(t, dir, Server)
	return open(t, dir, Command)
}

func TestContract(t *testing.T) { radostest.Contract(t, openGuest) }

func TestGuestAnswersAsTheHostDoes(t *testing.T) {
	guest := openGuest(t)
	radostest.Differential(t, 1, 1000, open(t, t.TempDir(), Command), guest, func(step int) {
		if compactor, _ := guest.(rados.Compactor); step%250 == 0 {
			must(t, compactor.Compact(t.Context()))
		}
	})
}

func TestLongPathAndModes(t *testing.T) {
	dir := filepath.Join(t.TempDir(), strings.Repeat("long", 50))
	if first, second := open(t, dir, Command), open(t, dir, Command); !hosts(t, first) || hosts(t, second) {
		t.Fatal("the first to open is not the only host")
	}
	for path, want := range map[string]fs.FileMode{socketPath(dir): 0o600, filepath.Dir(socketPath(dir)): 0o700} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v; want mode %v", path, info, err, want)
		}
	}
}

func TestServerTakesOverFromCommandOnly(t *testing.T) {
	dir := t.TempDir()
	command := open(t, dir, Command)
	server := open(t, dir, Server)
	second := open(t, dir, Server)
	if hosts(t, command) || !hosts(t, server) || hosts(t, second) {
		t.Fatal("the first server is not the only host")
	}
	must(t, server.Close())
	if !hosts(t, command) || !hosts(t, second) || hosts(t, command) {
		t.Fatal("the store did not pass through the command to the second server")
	}
}

// Each write is guarded on the one before, so one that is lost or repeated fails.
func TestHostsComeAndGo(t *testing.T) {
	const processes, lives, writes = 6, 4, 30
	dir := t.TempDir()
	live := func(name string, role Role, first int) error {
		s, err := Open(t.Context(), dir, role)
		if err != nil {
			return err
		}
		for n := first; n < first+writes && err == nil; n++ {
			op := &rados.WriteOp{Exclusive: n == 0, SetXattrs: []rados.Pair{{Name: "n", Value: []byte(strconv.Itoa(n + 1))}}}
			if n > 0 {
				op.Guards = []rados.Guard{{Kind: rados.CmpXattr, Name: "n", Cmp: rados.EQ, Value: []byte(strconv.Itoa(n))}}
			}
			err = s.Write(t.Context(), name, op)
		}
		return errors.Join(err, s.Close())
	}
	var wg sync.WaitGroup
	for p := range processes {
		wg.Go(func() {
			for life := range lives {
				if err := live(fmt.Sprint("process", p), []Role{Command, Command, Server}[p%3], life*writes); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
}

// dyingHost greets one guest, and dies on its first call without a word.
func dyingHost(t *testing.T, dir string) {
	t.Helper()
	store, err := embedded.Open(dir)
	must(t, err)
	must(t, store.Close())
	listener, err := listen(dir)
	must(t, err)
	go func() {
		raw, err := listener.Accept()
		err = errors.Join(err, listener.Close())
		if err != nil {
			t.Error(err)
			return
		}
		c := newConn(raw)
		defer c.drop()
		for req := new(request); ; req = new(request) {
			if _, err := c.receive(req, nil); err != nil || req.Hello == nil || c.send(new(response), nil) != nil {
				return
			}
		}
	}()
}

func TestHostDies(t *testing.T) {
	for name, c := range map[string]struct {
		call func(*Store) error
		want error
	}{
		"write": {func(s *Store) error { return s.Write(t.Context(), "x", &rados.WriteOp{Create: true}) }, rados.ErrUnknown},
		"read":  {func(s *Store) error { _, err := s.Read(t.Context(), "x", &rados.ReadOp{}); return err }, rados.ErrNotFound},
	} {
		dir := t.TempDir()
		dyingHost(t, dir)
		s := open(t, dir, Command)
		if err := c.call(s); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
		if !hosts(t, s) {
			t.Errorf("%s: the guest did not take over", name)
		}
	}
}

func TestWaitsForAHolderWithoutSocket(t *testing.T) {
	dir := t.TempDir()
	holder, err := embedded.Open(dir)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := Open(ctx, dir, Command); !errors.Is(err, rados.ErrUnavailable) || !strings.Contains(err.Error(), dir) {
		t.Fatalf("got %v, want ErrUnavailable with the directory", err)
	}
	time.AfterFunc(50*time.Millisecond, func() { _ = holder.Close() })
	if !hosts(t, open(t, dir, Command)) {
		t.Fatal("it is not the host")
	}
}

func TestUnknownFieldIsRefused(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Server)
	c, err := dial(t.Context(), dir)
	must(t, err)
	defer c.drop()
	must(t, c.send(map[string]any{"Name": "x", "Write": map[string]bool{"Create": true, "NewGuard": true}}, nil))
	var res response
	_, err = c.receive(&res, nil)
	must(t, err)
	if _, err := s.Read(t.Context(), "x", &rados.ReadOp{}); res.err() == nil || !errors.Is(err, rados.ErrNotFound) {
		t.Fatalf("the write gave %v, and a read %v", res.err(), err)
	}
}
