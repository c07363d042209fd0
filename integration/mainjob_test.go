package integration

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

// A client is one way of working with the test bucket. An empty id means the
// current version. A call that fails ends the test.
type client interface {
	createBucket() // with versioning enabled
	upload(dir, prefix string)
	download(prefix, dir string)
	put(key string, body []byte) (id string)
	get(key, id string) (body []byte, found bool)
	remove(key, id string)
	versions(key string) []version // markers, then the rest, each newest first
}

type version struct {
	ID     string `json:"version_id"`
	Latest bool   `json:"is_latest"`
	Marker bool   `json:"delete_marker"`
}

// mainJob stores a source tree, fetches it again, and takes one file through its versions and back.
func mainJob(t *testing.T, c client) {
	const key = "src/tar/reader.go"
	source, copied := sourceTree(t), t.TempDir()
	c.createBucket()
	c.upload(source, "src/")
	c.download("src/", copied)
	wantSameTree(t, copied, source)

	wantVersions := func(got []version, want ...version) {
		t.Helper()
		if !slices.Equal(got, want) {
			t.Fatalf("got versions %+v, want %+v", got, want)
		}
	}
	original, edited := readTree(t, source)["tar/reader.go"], []byte("package tar // edited\n")
	second := c.put(key, edited)
	listed := c.versions(key)
	first := listed[len(listed)-1].ID
	wantVersions(listed, version{ID: second, Latest: true}, version{ID: first})
	wantBody(t, c, key, "", edited)
	wantBody(t, c, key, first, original)

	c.remove(key, "")
	if _, found := c.get(key, ""); found {
		t.Fatal("a deleted key can still be read")
	}
	listed = c.versions(key)
	marker := listed[0].ID
	wantVersions(listed, version{ID: marker, Latest: true, Marker: true}, version{ID: second}, version{ID: first})

	c.remove(key, marker)
	wantBody(t, c, key, "", edited)
	c.remove(key, second)
	wantBody(t, c, key, "", original)
	wantVersions(c.versions(key), version{ID: first, Latest: true})
}

func TestMainJobWithGoSDK(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) { mainJob(t, newSDK(t, s.serve())) })
}

func TestMainJobWithCommandLine(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) { mainJob(t, s) })
}

func decodeLines[T any](t testing.TB, lines string) []T {
	t.Helper()
	var records []T
	for line := range strings.Lines(lines) {
		var record T
		check(t, json.Unmarshal([]byte(line), &record))
		records = append(records, record)
	}
	return records
}

func (s store) createBucket() {
	s.run("bucket", "create", bucket, "--owner", user)
	s.run("bucket", "versioning", bucket, "enable")
}

func (s store) upload(dir, prefix string) {
	s.run("object", "put", "--recursive", bucket+"/"+prefix, dir)
}

func (s store) download(prefix, dir string) {
	s.run("object", "get", "--recursive", bucket+"/"+prefix, dir)
}

func (s store) put(key string, body []byte) string {
	return decodeLines[version](s.t, s.run("object", "put", "--json", bucket+"/"+key, tempFile(s.t, body)))[0].ID
}

// withVersion adds the flag that names a version, unless id is "".
func (p program) withVersion(id string) program {
	if id == "" {
		return p
	}
	return p.with("--version-id=" + id)
}

func (s store) get(key, id string) ([]byte, bool) {
	body, err := s.with("object", "get", bucket+"/"+key).withVersion(id).try()
	if err != nil && strings.Contains(err.Error(), "no such key") {
		return nil, false
	}
	check(s.t, err)
	return []byte(body), true
}

func (s store) remove(key, id string) {
	s.with("object", "rm", bucket+"/"+key).withVersion(id).run()
}

func (s store) versions(key string) []version {
	return decodeLines[version](s.t, s.run("object", "list-versions", "--json", bucket+"/"+key))
}
