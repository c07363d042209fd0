//go:build debian

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/varve/internal/launch"
)

var (
	shellBlock = regexp.MustCompile("(?ms)^(<!-- not run: [^\n]+ -->\n)?```sh\n(.*?)^```$")
	printsLine = regexp.MustCompile(`(?m)^(.*\S) +# prints: (.*)$`)
	serveLine  = regexp.MustCompile(`(?m)^(varve serve\b.*?)( &)?$`)
)

// preamble defines what the rewritten lines call. A reader waits for a gateway to start without being told to.
const preamble = `set -euxo pipefail
prints() { got=$(cat); [[ $got == "$1" ]] || { echo "printed '$got', not '$1'" >&2; exit 1; }; }
started() {
  gateway=$!
  trap 'status=$?; kill $gateway && wait $gateway && exit $status' EXIT
  set +x
  until curl -s -o /dev/null "http://$VARVE_LISTEN"; do kill -0 $gateway; sleep 0.05; done
  set -x
}
`

// runPage runs the shell blocks of a page as one script, in dir, with the default addresses moved to free ones.
func runPage(t *testing.T, page, dir string, env ...string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", page))
	check(t, err)
	var script string
	for _, block := range shellBlock.FindAllStringSubmatch(string(text), -1) {
		if block[1] == "" {
			script += block[2]
		}
	}
	if script == "" {
		t.Fatalf("%s shows no command", page)
	}
	addresses, err := launch.FreeAddresses(2)
	check(t, err)
	script = strings.NewReplacer("127.0.0.1:7480", addresses[0], "127.0.0.1:7481", addresses[1]).Replace(script)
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

func TestReadme(t *testing.T)     { runPage(t, "README.md", "..") }
func TestTour(t *testing.T)       { runPage(t, "docs/tour.md", t.TempDir()) }
func TestOperations(t *testing.T) { runPage(t, "docs/operations.md", t.TempDir()) }

func TestCommandReference(t *testing.T) {
	s, dir := emptyStore(t, embeddedURL(t)), t.TempDir()
	s.run("bucket", "create", "photos")
	pictures := filepath.Join(dir, "pictures")
	check(t, os.CopyFS(pictures, os.DirFS("../docs")))
	runPage(t, "docs/commands.md", dir, "VARVE_STORE="+s.url)
	wantSameTree(t, filepath.Join(dir, "copy"), pictures)
	if left := s.run("--json", "object", "list", "photos"); left != "" {
		t.Errorf("the last command left %s", left)
	}
}
