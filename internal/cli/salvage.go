package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/maintenance/salvage"
	"example.com/varve/rados/embedded"
)

type salvageRecord struct {
	Kind      salvage.Kind `json:"kind"`
	File      string       `json:"file,omitempty"`
	Bucket    string       `json:"bucket,omitempty"`
	Key       string       `json:"key,omitempty"`
	VersionID string       `json:"version_id,omitempty"`
	Object    string       `json:"object,omitempty"`
	Detail    string       `json:"detail"`
}

type salvageTotals struct {
	totals
	Versions     int64 `json:"versions"`
	Bytes        int64 `json:"bytes"`
	DamagedFiles int64 `json:"damaged_files"`
	Lost         int64 `json:"lost"`
	Rebuilt      int64 `json:"rebuilt"`
	Unnamed      int64 `json:"unnamed"`
	Whole        bool  `json:"whole"`
}

// SalvageOptions are the arguments and flags of `varve salvage`.
type SalvageOptions struct {
	To string
}

// Salvage copies what can be read of a damaged embedded store to a new one. It
// opens no session, since the damaged store may refuse to open.
func Salvage(ctx context.Context, env Env, opts SalvageOptions) error {
	from, to, err := salvageFolders(env, opts)
	if err != nil {
		return err
	}
	s := &Session{env: env, out: env.printer()}
	p := &pass{Session: s, bar: s.progress("Salvaging", term.Bytes, term.Unknown)}
	defer p.bar.Clear()
	p.Width, p.Pace = passWidth, func(_ context.Context, bytes int64) error {
		p.bar.Add(bytes)
		return nil
	}
	r, err := salvage.Run(ctx, from, to, salvage.Options{Scope: p.Scope, Found: p.printSalvaged})
	if errors.Is(err, embedded.ErrLocked) {
		return advised{err, "stop it first"}
	} else if err != nil {
		return env.advise(err, "")
	}
	err = p.print(salvageTotals{p.totals(), r.Versions, r.Bytes, r.Files, r.Lost, r.Rebuilt, r.Unnamed, r.Whole()},
		"Salvaged %s (%s) to %s: %s", term.Count(r.Versions, "version"), term.Size(r.Bytes), to, salvageOutcome(r))
	if err != nil || r.Whole() {
		return err
	}
	return advised{
		errors.New("not everything could be salvaged"),
		"the new store is usable; keep the damaged one until you have checked it, its users and their keys included",
	}
}

func salvageFolders(env Env, opts SalvageOptions) (from, to string, err error) {
	if opts.To == "" {
		return "", "", env.usagef("--to is required: name a new or empty folder")
	}
	for _, spec := range []string{env.Store, opts.To} {
		if strings.Contains(spec, "://") || strings.HasPrefix(spec, "ceph:") {
			return "", "", env.usagef("salvage works from one folder to another, and %q is none; Ceph repairs its own files", spec)
		}
	}
	from, err = env.locateStore(env.Store)
	if err != nil {
		return "", "", err
	}
	to, err = env.locateStore(opts.To)
	if err != nil {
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
