//go:build debian

package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/varve/internal/testing/launch"
)

// debianProgram runs one of Debian's clients, whatever else is on PATH, with the test user's keys.
func debianProgram(t testing.TB, name string, args ...string) program {
	env := append(isolatedEnv(t.TempDir()), "AWS_ACCESS_KEY_ID="+accessKey, "AWS_SECRET_ACCESS_KEY="+secretKey)
	return program{t, env, []string{"/usr/bin/" + name}}.with(args...)
}

type awsCLI struct{ program }

func newAWS(t testing.TB, g *launch.Gateway) awsCLI {
	return awsCLI{debianProgram(t, "aws", "--endpoint-url", "http://"+g.Address, "--output", "json")}
}

func TestMainJobWithAWSCLI(t *testing.T) {
	t.Parallel()
	onEachBackend(t, func(t *testing.T, s store) { mainJob(t, newAWS(t, s.serve())) })
}

// The first start on an empty store prints a command that works as it stands.
func TestFirstStartPrintsAWorkingCommand(t *testing.T) {
	s := emptyStore(t, embeddedURL(t))
	g := s.serve()
	pasted := regexp.MustCompile(`(?m)^.*AWS_ACCESS_KEY_ID=(?:.*\\\n)*.*aws .*` + regexp.QuoteMeta(g.Address) + `.*$`)
	eventually(t, "the gateway prints an aws command", func() bool { return pasted.MatchString(g.Log()) })
	program{t, append(s.env, "PATH=/usr/bin:/bin"), nil}.run("sh", "-ec", pasted.FindString(g.Log()))
}

func (c awsCLI) api(operation string) program { return c.with("s3api", operation, "--bucket", bucket) }

func (c awsCLI) createBucket() {
	c.run("s3", "mb", "s3://"+bucket)
	c.api("put-bucket-versioning").run("--versioning-configuration", "Status=Enabled")
}

func (c awsCLI) upload(dir, prefix string) {
	sync := c.with("s3", "sync", "--no-progress", dir, "s3://"+bucket+"/"+prefix)
	sync.run()
	if again := sync.run("--size-only"); again != "" {
		c.t.Errorf("a second sync found work to do:\n%s", again)
	}
}

func (c awsCLI) download(prefix, dir string) { c.run("s3", "sync", "s3://"+bucket+"/"+prefix, dir) }

func (c awsCLI) put(key string, body []byte) string {
	id := c.api("put-object").run("--key", key, "--body", tempFile(c.t, body), "--query", "VersionId")
	return decodeLines[string](c.t, id)[0]
}

func (c awsCLI) get(key, id string) ([]byte, bool) {
	path := filepath.Join(c.t.TempDir(), "body")
	_, err := c.api("get-object").withVersion(id).try("--key", key, path)
	if err != nil && strings.Contains(err.Error(), "(NoSuchKey)") {
		return nil, false
	}
	check(c.t, err)
	body, err := os.ReadFile(path)
	check(c.t, err)
	return body, true
}

func (c awsCLI) remove(key, id string) { c.api("delete-object").withVersion(id).run("--key", key) }

func (c awsCLI) versions(key string) []version {
	const query = "[DeleteMarkers[].{version_id: VersionId, is_latest: IsLatest, delete_marker: `true`}," +
		" Versions[].{version_id: VersionId, is_latest: IsLatest}][]"
	listed := c.api("list-object-versions").run("--prefix", key, "--page-size", "1", "--query", query+" | [?@]")
	return decodeLines[[]version](c.t, strings.ReplaceAll(listed, "\n", ""))[0]
}
