package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/varve/internal/backend"
)

// locateStore returns the store that spec names, which is "" for the default.
func (env Env) locateStore(spec string) (string, error) {
	// No shell expands the tilde of --store=~/x, or one in a file of settings.
	if rest, ok := strings.CutPrefix(spec, "~/"); ok {
		home, err := os.UserHomeDir()
		return filepath.Join(home, rest), err
	}
	if spec != "" {
		return spec, nil
	}
	if env.CephConf+env.CephUser != "" && !env.HasSecondStore {
		return "", env.usagef("--ceph-conf and --ceph-user need --store ceph://POOL; the default store is a folder")
	}
	return backend.Default()
}

// requireStore refuses a folder that is missing. Opening it would make an empty
// store, so fsck or scrub with a mistyped path would report success.
func (env Env) requireStore(spec string) error {
	if spec == "" || strings.Contains(spec, "://") || strings.HasPrefix(spec, "ceph:") {
		return nil
	}
	dir, err := env.locateStore(spec)
	if err != nil {
		return err
	}
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no store in %s; check the name, or make one with %s", dir, Env{Store: spec}.cite("bucket create", "NAME"))
	}
	return nil
}
