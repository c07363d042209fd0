package main

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/meta"
	"example.com/varve/internal/storeurl"
)

type versionRecord struct {
	Version string `json:"version"`
	Commit  string `json:"commit"`
	Format  int    `json:"format"`
	Ceph    bool   `json:"ceph"`
	Go      string `json:"go"`
}

func buildVersion() versionRecord {
	v := versionRecord{
		Version: "(devel)", Commit: "unknown", Format: meta.Format, Ceph: storeurl.CephBuiltIn, Go: runtime.Version(),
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

func printVersion(c *cli.Context) error {
	v, ceph := buildVersion(), "built in"
	if !v.Ceph {
		ceph = "not built in"
	}
	return printer(c).Result(v, "varve %s, commit %s, format %d, Ceph %s, %s", v.Version, v.Commit, v.Format, ceph, v.Go)
}
