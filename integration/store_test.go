package integration

import (
	"maps"
	"path/filepath"
	"slices"
	"testing"

	"example.com/varve/internal/testing/launch"
)

const (
	user      = "tester"
	accessKey = "TESTACCESSKEY0000001"
	secretKey = "test-secret-key-for-loopback-only-000001"
	region    = "us-east-1"
	bucket    = "bucket"
)

// backends make an empty store each, and return its URL.
var backends = map[string]func(testing.TB) string{"embedded": embeddedURL}

func embeddedURL(t testing.TB) string { return filepath.Join(t.TempDir(), "store") }

func onEachBackend(t *testing.T, test func(t *testing.T, s store)) {
	for _, name := range slices.Sorted(maps.Keys(backends)) {
		t.Run(name, func(t *testing.T) { test(t, newStore(t, backends[name](t))) })
	}
}

// A store is the binary, pointed at one store.
type store struct {
	program
	url string
}

func emptyStore(t testing.TB, url string) store {
	return store{program{t, isolatedEnv(t.TempDir()), []string{binary, "--store", url}}, url}
}

func newStore(t testing.TB, url string) store { return emptyStore(t, url).withUser() }

func (s store) withUser() store {
	s.run("user", "create", user, "--access-key", accessKey, "--secret-key", secretKey)
	return s
}

// serve starts a gateway, which the end of the test kills if it still runs.
func (s store) serve(flags ...string) *launch.Gateway {
	t := s.t
	t.Helper()
	g, err := launch.NewGateway(s.with("serve").with(flags...).command, s.env, filepath.Join(t.TempDir(), "log"))
	check(t, err)
	check(t, g.Start(t.Context()))
	t.Cleanup(func() {
		g.Kill()
		if crash := g.Crash(); crash != "" {
			t.Errorf("the gateway crashed:\n%s", crash)
		} else if t.Failed() {
			t.Logf("the gateway's log ends:\n%s", g.LogTail())
		}
	})
	return g
}
