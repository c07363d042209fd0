package cli

import (
	"os"
	"path/filepath"
	"testing"

	"example.com/varve/internal/testing/clitest"
)

var must, contains = clitest.Must, clitest.Contains

func fileOf(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
