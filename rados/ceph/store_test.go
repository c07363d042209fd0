//go:build ceph

package ceph

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// testConfig names a new namespace in the test pool.
func testConfig(tb testing.TB) Config {
	tb.Helper()
	config := Config{Pool: os.Getenv("VARVE_TEST_POOL"), Namespace: "test-" + rand.Text(), User: os.Getenv("VARVE_TEST_USER")}
	if config.Pool == "" || os.Getenv("CEPH_CONF") == "" {
		tb.Fatal("these tests need CEPH_CONF and VARVE_TEST_POOL; `make test-ceph` starts a cluster")
	}
	return config
}

// open returns a store, and empties its namespace when the test ends.
func open(tb testing.TB, config Config) *Store {
	tb.Helper()
	s, err := Open(tb.Context(), config)
	must(tb, err)
	tb.Cleanup(func() {
		must(tb, s.Close())
		ctx := context.Background()
		s, err := Open(ctx, Config{Pool: os.Getenv("VARVE_TEST_POOL"), Namespace: config.Namespace, User: os.Getenv("VARVE_TEST_USER")})
		must(tb, err)
		defer s.Close()
		for cursor, more := "", true; more; more = cursor != "" {
			var names []string
			names, cursor, err = s.List(ctx, cursor, maxPage)
			must(tb, err)
			for _, name := range names {
				// A snapshot may keep the name of a removed object in the listing.
				if err := s.Write(ctx, name, &rados.WriteOp{Remove: true}); !errors.Is(err, rados.ErrNotFound) {
					must(tb, err)
				}
			}
		}
	})
	return s
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// confWith returns the path of a ceph.conf in which settings override the cluster's.
func confWith(t *testing.T, config Config, settings string) string {
	t.Helper()
	conf, err := os.ReadFile(os.Getenv("CEPH_CONF"))
	must(t, err)
	return writeFile(t, "ceph.conf", fmt.Sprintf("%s\n[%s]\n%s\n", conf, userName(config.User), settings))
}

func mentions(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want an error with %q", err, phrase)
		}
	}
}

func TestContract(t *testing.T) {
	radostest.Contract(t, func(t *testing.T) rados.Store { return open(t, testConfig(t)) })
}

func TestAnswersAsEmbeddedDoes(t *testing.T) {
	memory, err := embedded.OpenMemory()
	must(t, err)
	defer memory.Close()
	for seed := range uint64(2) {
		radostest.Differential(t, seed, 1500, memory.Namespace(fmt.Sprint(seed)), open(t, testConfig(t)), nil)
	}
}

func TestOpenNamesCauseAndFix(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { silent.Close() })
	good := testConfig(t)
	user := userName(good.User)
	conf := func(settings string) Config {
		return Config{Pool: good.Pool, User: good.User, ConfFile: confWith(t, good, settings)}
	}
	keyring := func(content string) Config { return conf("keyring = " + writeFile(t, "bad.keyring", content)) }
	const wrongKey = "AQAAAAAAAAAAABAAAAAAAAAAAAAAAAAAAAAAAA==" // well formed, and all zeros
	for name, c := range map[string]struct {
		config Config
		want   []string
	}{
		"missing pool":    {Config{Pool: "no-such-pool", User: good.User}, []string{"no Ceph pool", "ceph osd pool create no-such-pool"}},
		"missing conf":    {Config{Pool: good.Pool, ConfFile: filepath.Join(t.TempDir(), "absent.conf")}, []string{"absent.conf", "--ceph-conf"}},
		"missing keyring": {conf("keyring = " + filepath.Join(t.TempDir(), "absent.keyring")), []string{"absent.keyring", "ceph auth"}},
		"garbled keyring": {keyring("not a keyring"), []string{"bad.keyring", "ceph auth"}},
		"wrong key":       {keyring("[" + user + "]\nkey = " + wrongKey + "\n"), []string{"refuse " + user, "bad.keyring", "ceph auth"}},
		"unknown user":    {Config{Pool: good.Pool, User: "nobody"}, []string{"client.nobody", "--ceph-user"}},
		"dead monitors":   {conf("mon_host = v2:" + silent.Addr().String()), []string{"no Ceph monitor answers", silent.Addr().String()}},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Open(t.Context(), c.config)
			t.Log(err)
			mentions(t, err, c.want...)
		})
	}
}

func TestIOErrorIsDamageToAReadAndDoubtToAWrite(t *testing.T) {
	for unanswered, want := range map[error]error{rados.ErrUnavailable: codec.ErrCorrupt, rados.ErrUnknown: rados.ErrUnknown} {
		if err := new(Store).classify(syscall.EIO, unanswered); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestUserName(t *testing.T) {
	for _, c := range []struct{ given, args, want string }{
		{"", "", "client.admin"}, {"a", "--id b", "client.a"}, {"client.a", "", "client.a"},
		{"", "--id b", "client.b"}, {"", "--keyring k --name=client.b", "client.b"},
	} {
		t.Setenv("CEPH_ARGS", c.args)
		if got := userName(c.given); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

// A canceled call ends in ECANCELED, as a failed guard does, and must not pass for one.
func TestCancelingRacesCompletion(t *testing.T) {
	s, data := open(t, testConfig(t)), radostest.Noise(1, 50_000)
	must(t, s.Write(t.Context(), "x", &rados.WriteOp{Data: data}))
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for i := range 200 {
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*10*time.Microsecond)
				var err error
				if i%4 == 0 {
					err = s.Write(ctx, "y", &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "x"}}})
				} else {
					var res *rados.Result
					res, err = s.Read(ctx, "x", &rados.ReadOp{Length: len(data), Buffer: make([]byte, len(data)), Xattrs: true})
					if err == nil && !bytes.Equal(res.Data, data) {
						t.Error("a read returned other data")
					}
				}
				cancel()
				if err != nil && !errors.Is(err, context.DeadlineExceeded) {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
}

func BenchmarkSmall(b *testing.B) {
	s, data := open(b, testConfig(b)), make([]byte, 4096)
	for _, kind := range []string{"write", "read"} {
		b.Run(kind, func(b *testing.B) {
			b.SetParallelism(16)
			b.ReportAllocs()
			var clients atomic.Int64
			b.RunParallel(func(pb *testing.PB) {
				name := fmt.Sprint(clients.Add(1))
				err := s.Write(b.Context(), name, &rados.WriteOp{Data: data})
				for err == nil && pb.Next() {
					if kind == "write" {
						err = s.Write(b.Context(), name, &rados.WriteOp{Data: data})
					} else {
						_, err = s.Read(b.Context(), name, &rados.ReadOp{Length: len(data), Xattrs: true})
					}
				}
				if err != nil {
					b.Error(err)
				}
			})
		})
	}
}
