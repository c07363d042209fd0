package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/maintenance/salvage"
	"example.com/varve/rados/embedded"
)

func salvageCommand() *cli.Command {
	return &cli.Command{
		Name:  "salvage",
		Usage: "copy whatever can be read of a damaged store in a folder to a new one, and list what is lost",
		Description: "The damaged store is left as it is, and must not be in use. " +
			"The exit status is 1 if anything is or may be lost; the new store is then usable all the same.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "to", Usage: "the `DIR` of the new store, which must be missing or empty"},
		},
		Action: salvageStore,
	}
}

type salvageRecord struct {
	Kind      salvage.Kind `json:"kind"`
	File      string       `json:"file,omitempty"`
	Bucket    string       `json:"bucket,omitempty"`
	Key       string       `json:"key,omitempty"`
	VersionID string       `json:"version_id,omitempty"`
	Object    string       `json:"object,omitempty"`
	Detail    string       `json:"detail"`
}

type salvageSummary struct {
	summary
	Versions     int64 `json:"versions"`
	Bytes        int64 `json:"bytes"`
	DamagedFiles int64 `json:"damaged_files"`
	Lost         int64 `json:"lost"`
	Rebuilt      int64 `json:"rebuilt"`
	Unnamed      int64 `json:"unnamed"`
	Whole        bool  `json:"whole"`
}

func salvageStore(c *cli.Context) error {
	from, to, err := salvageFolders(c)
	if err != nil {
		return err
	}
	s := &session{cli: c, out: printer(c)}
	p := &pass{session: s, bar: s.progress("Salvaging", term.Bytes, term.Unknown)}
	defer p.bar.Clear()
	p.Width, p.Pace = passWidth, func(_ context.Context, bytes int64) error {
		p.bar.Add(bytes)
		return nil
	}
	r, err := salvage.Run(c.Context, from, to, salvage.Options{Scope: p.Scope, Found: p.printSalvaged})
	if errors.Is(err, embedded.ErrLocked) {
		return advised{err, "stop it first"}
	} else if err != nil {
		return err
	}
	err = p.print(salvageSummary{p.summary(), r.Versions, r.Bytes, r.Files, r.Lost, r.Rebuilt, r.Unnamed, r.Whole()},
		"Salvaged %s (%s) to %s: %s", term.Count(r.Versions, "version"), term.Size(r.Bytes), to, salvageOutcome(r))
	if err != nil || r.Whole() {
		return err
	}
	return advised{
		errors.New("not everything could be salvaged"),
		"the new store is usable; keep the damaged one until you have checked it, its users and their keys included",
	}
}

func salvageFolders(c *cli.Context) (from, to string, err error) {
	if c.String("to") == "" {
		return "", "", cmdline.Usagef(c, "--to is required: name a new or empty folder")
	}
	for _, spec := range []string{c.String("store"), c.String("to")} {
		if strings.Contains(spec, "://") || strings.HasPrefix(spec, "ceph:") {
			return "", "", cmdline.Usagef(c, "salvage works from one folder to another, and %q is none; Ceph repairs its own files", spec)
		}
	}
	if from, err = locateStore(c, c.String("store")); err != nil {
		return "", "", err
	}
	if to, err = locateStore(c, c.String("to")); err != nil {
		return "", "", err
	}
	return from, to, nil
}

func (p *pass) printSalvaged(f salvage.Finding) error {
	name := cmp.Or(f.File, subject(f.Bucket, f.Key, f.Object)) + when(f.VersionID != "", ", version "+f.VersionID)
	return p.print(salvageRecord(f), "%s: %s%s", f.Kind, when(name != "", name+": "), f.Detail)
}

func salvageOutcome(r salvage.Report) string {
	outcome := "nothing is lost"
	if !r.Whole() {
		outcome = fmt.Sprintf("%d lost, %s rebuilt", r.Lost, term.Count(r.Rebuilt, "bucket"))
	}
	return outcome + when(r.Unnamed > 0, fmt.Sprintf(", %d unnamed", r.Unnamed)) +
		when(r.Files > 0, "; other changes may be lost without a trace, and what they removed may be back")
}
