//go:build ceph && throwaway

package ceph

import (
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/varve/rados"
)

// blocklist has the cluster shut out the present connections of the test's user.
func blocklist(t *testing.T) {
	t.Helper()
	throwaway(t)
	out, err := exec.CommandContext(t.Context(), "ceph", "tell", "mon.a", "sessions").Output()
	must(t, err)
	var sessions []struct {
		User   string `json:"entity_name"`
		Socket struct {
			Addr  string
			Nonce uint32
		} `json:"socket_addr"`
	}
	must(t, json.Unmarshal(out, &sessions))
	found := false
	for _, session := range sessions {
		if session.User == userName(testConfig(t).User) {
			admin(t, "osd", "blocklist", "add", fmt.Sprintf("%s/%d", session.Socket.Addr, session.Socket.Nonce))
			found = true
		}
	}
	if !found {
		t.Fatalf("no session to blocklist among %s", out)
	}
	admin(t, "tell", "osd.0", "get_latest_osdmap")
}

// calls are one of each kind. The object x must exist.
func calls(t *testing.T, s *Store) map[string]func() error {
	return map[string]func() error{
		"read": func() error {
			_, err := s.Read(t.Context(), "x", &rados.ReadOp{Length: 10, Buffer: make([]byte, 10)})
			return err
		},
		"list": func() error {
			names, _, err := s.List(t.Context(), "", 10)
			if err == nil && !slices.Equal(names, []string{"x"}) {
				return fmt.Errorf("listed %q", names)
			}
			return err
		},
		"write": func() error { return s.Write(t.Context(), "x", &rados.WriteOp{Data: []byte("data")}) },
	}
}

func TestAReadOrAWriteEndsABlocklisting(t *testing.T) {
	s := open(t, testConfig(t))
	all := calls(t, s)
	must(t, all["write"]())
	for _, kind := range []string{"read", "write"} {
		old, call := s.connected(), all[kind]
		blocklist(t)
		must(t, all["list"]()) // which the OSDs of Ceph 16 answer all the same
		for deadline := time.Now().Add(30 * time.Second); s.connected() == old; time.Sleep(10 * time.Millisecond) {
			// Only a write cannot just be sent again.
			if err := call(); err != nil && (kind != "write" || !errors.Is(err, rados.ErrUnknown)) || time.Now().After(deadline) {
				t.Fatalf("%s: got %v on the old connection", kind, err)
			}
		}
		must(t, errors.Join(call(), all["list"]()))
	}
}

func (s *Store) connected() *connection {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.current
}

func TestBlocklistedAmidCalls(t *testing.T) {
	s := open(t, testConfig(t))
	must(t, calls(t, s)["write"]())
	var stop atomic.Bool
	var unknown atomic.Int64
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stop.Store(true)
	for range 4 {
		for kind, call := range calls(t, s) {
			wg.Go(func() {
				for ; !stop.Load(); time.Sleep(time.Millisecond) {
					if err := call(); kind == "write" && errors.Is(err, rados.ErrUnknown) {
						unknown.Add(1)
					} else if err != nil && !errors.Is(err, rados.ErrUnavailable) {
						t.Errorf("%s: %v", kind, err)
					}
				}
			})
		}
	}
	for range 3 {
		old := s.connected()
		blocklist(t)
		eventually(t, nil, func() error {
			if now := s.connected(); now == nil || now == old {
				return errors.New("not connected anew")
			}
			return calls(t, s)["write"]()
		})
	}
	if unknown.Load() == 0 {
		t.Error("no write was under way when the connection ended")
	}
}

func TestBlocklistedWhileTheMonitorIsAway(t *testing.T) {
	config := testConfig(t)
	config.ConfFile = confWith(t, config, "client_mount_timeout = 1")
	s, closed := open(t, config), open(t, config)
	must(t, calls(t, s)["write"]())
	blocklist(t)
	run(t, "../../scripts/ceph-cluster", "stop-mon", throwaway(t))
	back := sync.OnceFunc(func() { run(t, "../../scripts/ceph-cluster", "start-mon", throwaway(t)) })
	defer back()

	for _, store := range []*Store{s, closed} {
		eventually(t, rados.ErrUnavailable, calls(t, store)["read"])
	}
	err := calls(t, s)["write"]()
	mentions(t, err, "blocklisted", "no Ceph monitor answers")
	if !errors.Is(err, rados.ErrUnavailable) {
		t.Errorf("a write that was never sent gives %v", err)
	}
	must(t, closed.Close())
	if _, err := Open(t.Context(), config); !errors.Is(err, syscall.ETIMEDOUT) {
		t.Errorf("opening without a monitor gives %v, which is no timeout", err)
	}

	back()
	eventually(t, nil, calls(t, s)["write"])
	if err := calls(t, closed)["read"](); !errors.Is(err, errClosing) {
		t.Errorf("a closed store gives %v", err)
	}
}
