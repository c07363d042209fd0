package cli

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/format/meta"
)

// unknownCommit is shown for a binary that was built without version control information.
const unknownCommit = "unknown"

type versionRecord struct {
	Version string `json:"version"`
	Commit  string `json:"commit"`
	Format  int    `json:"format"`
	Ceph    bool   `json:"ceph"`
	Go      string `json:"go"`
}

func buildVersion() versionRecord {
	v := versionRecord{
		Version: "(devel)", Commit: unknownCommit, Format: meta.Format, Ceph: backend.CephBuiltIn, Go: runtime.Version(),
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		v.Version = cmp.Or(info.Main.Version, v.Version)
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				v.Commit = setting.Value
			}
		}
	}
	return v
}

// PrintVersion prints what this binary was built from.
func PrintVersion(env Env) error {
	v, ceph := buildVersion(), "built in"
	if !v.Ceph {
		ceph = "not built in"
	}
	commit := v.Commit + when(v.Commit == unknownCommit, " (build in a Git clone, with -buildvcs=true)")
	return env.printer().Result(v, "varve %s, commit %s, format %d, Ceph %s, %s", v.Version, commit, v.Format, ceph, v.Go)
}
