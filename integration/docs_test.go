//go:build debian

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"example.com/varve/internal/testing/launch"
)

var (
	printsLine = regexp.MustCompile(`(?m)^(.*\S) +# prints: (.*)$`)
	failsLine  = regexp.MustCompile(`(?m)^(.*\S) +# fails: (.*)$`)
	serveLine  = regexp.MustCompile(`(?m)^(varve serve\b.*?)( &)?$`)
)

// preamble defines what the rewritten lines call. A reader waits for a gateway to start without being told to.
const preamble = `set -euxo pipefail
prints() { got=$(cat); [[ $got == "$1" ]] || { echo "printed '$got', not '$1'" >&2; exit 1; }; }
mentions() { got=$(cat); [[ $got == *"$1"* ]] || { echo "printed '$got', without '$1'" >&2; exit 1; }; }
started() {
  gateway=$!
  trap 'status=$?; kill $gateway && wait $gateway && exit $status' EXIT
  set +x
  until curl -s -o /dev/null "http://$VARVE_LISTEN"; do kill -0 $gateway; sleep 0.05; done
  set -x
}
`

// run runs the page's blocks as one script, in dir. The default addresses are moved to free
// ones, and the package's examples are taken from the checkout.
func (p page) run(t *testing.T, dir string, env ...string) {
	t.Helper()
	addresses, err := launch.FreeAddresses(3)
	check(t, err)
	examples := t.TempDir()
	copyExample(t, "haproxy.cfg", examples, "127.0.0.1:7480", addresses[0])
	script := strings.NewReplacer(
		"127.0.0.1:7480", addresses[0], "127.0.0.1:7481", addresses[1], "127.0.0.1:8443", addresses[2],
		"/usr/share/doc/varve/examples", examples,
	).Replace(p.script)
	script = failsLine.ReplaceAllString(script, "(set +x; ! { $1; } 2>&1) | mentions '$2'")
	script = printsLine.ReplaceAllString(script, "$1 | prints '$2'")
	script = serveLine.ReplaceAllString(script, "$1 & started")

	// A page that installs varve gets its own build.
	installed := t.TempDir()
	path := strings.Join([]string{installed, filepath.Dir(binary), filepath.Dir(goTool(t)), "/usr/bin", "/bin"}, ":")
	env = append(append(isolatedEnv(t.TempDir()), env...), "PATH="+path, "GOBIN="+installed, "VARVE_LISTEN="+addresses[0])
	program{t: t, env: env}.run("env", "--chdir", dir, "bash", tempFile(t, []byte(preamble+script)))
}

func goTool(t *testing.T) string {
	path, err := exec.LookPath("go")
	check(t, err)
	return path
}

// settings runs the pages that need more than an empty folder.
var settings = map[string]func(*testing.T, page){
	"README.md":        func(t *testing.T, p page) { p.run(t, "..") },
	"docs/testing.md":  func(t *testing.T, p page) { p.run(t, "..", "RUNS=4") },
	"docs/commands.md": runCommandReference,
	"docs/cookbook.md": runCookbook,
	// Where there is a cluster, cephdocs_test.go replaces these.
	"docs/ceph.md":      nil,
	"docs/migrating.md": migrateFromVarve,
}

func TestPages(t *testing.T) {
	for _, p := range allPages(t) {
		switch run, special := settings[p.path]; {
		case special && p.script == "":
			t.Errorf("%s shows no command", p.path)
		case run != nil:
			t.Run(p.path, func(t *testing.T) { run(t, p) })
		case !special && p.script != "":
			t.Run(p.path, func(t *testing.T) { p.run(t, t.TempDir()) })
		}
	}
}

// runCookbook also stops the HAProxy that the page leaves running.
func runCookbook(t *testing.T, p page) {
	dir := t.TempDir()
	t.Cleanup(func() {
		text, err := os.ReadFile(filepath.Join(dir, "haproxy.pid"))
		check(t, err)
		pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
		check(t, err)
		check(t, syscall.Kill(pid, syscall.SIGTERM))
	})
	p.run(t, dir)
}

func runCommandReference(t *testing.T, p page) {
	s, dir := emptyStore(t, embeddedURL(t)), t.TempDir()
	s.run("bucket", "create", "photos")
	pictures := filepath.Join(dir, "pictures")
	check(t, os.CopyFS(pictures, os.DirFS("../docs")))
	p.run(t, dir, "VARVE_STORE="+s.url)
	wantSameTree(t, filepath.Join(dir, "copy"), pictures)
	if left := s.run("--json", "object", "list", "photos"); left != "" {
		t.Errorf("the last command left %s", left)
	}
}
