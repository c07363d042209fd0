package main

import (
	"context"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

// withBackup returns a store with the user ann and her bucket "box", an empty store, and the
// command that backs the first up to the second.
func withBackup(t *testing.T) (live, backup shell, replicate []string) {
	live, backup = newShell(t), newShell(t)
	live.ok("user", "create", "ann", "--email", "ann@example.com", "--access-key", "ANN", "--secret-key", "hush-hush")
	live.ok("bucket", "create", "box", "--versioning")
	live.put("box/k", "text")
	return live, backup, []string{"replicate", "--all", "--to", backup.store}
}

func TestBackUpAndPromoteAStore(t *testing.T) {
	live, backup, replicate := withBackup(t)
	records := live.records(replicate...)
	clitest.Equal(t, "kinds", column(records, "kind"), "user bucket summary")
	has(t, records[1], record{"action": "created", "name": "box"})
	has(t, records[2], record{"buckets": 1, "users": 1, "behind": 0, "failed": 0, "versions": 1, "changes": 0, "bytes": 4})

	live.ok("bucket", "rename", "box", "crate")
	live.ok("user", "suspend", "ann")
	live.put("crate/k", "more")
	output := live.ok(replicate...)
	contains(t, output, "Changed user ann\n", "Renamed bucket box to crate\n", "1 bucket and 1 user in "+backup.store, "1 change replayed")
	if strings.Contains(output, "hush-hush") {
		t.Errorf("the output has a secret: %s", output)
	}
	for _, list := range [][]string{{"--json", "user", "list"}, {"--json", "object", "list-versions", "crate"}} {
		clitest.Equal(t, "the backup's list", backup.ok(list...), live.ok(list...))
	}
	backup.fails(cli.ExitFailure, "read-only replica", "object", "rm", "crate/k")

	live.fails(cli.ExitFailure, "not the backup of a whole store", "bucket", "promote", "--all")
	records = backup.records("bucket", "promote", "--all")
	has(t, records[0], record{"kind": "bucket", "action": "promoted", "name": "crate"})
	has(t, records[1], record{"kind": "summary", "promoted": 1, "failed": 0})
	contains(t, backup.ok("bucket", "promote", "--all"), "0 buckets made writable")
	backup.put("crate/k", "its own")
	live.fails(cli.ExitFailure, "has been promoted", slices.Concat(replicate, []string{"--follow"})...)
}

func TestBackupNamesWhatFailsAndGoesOn(t *testing.T) {
	live, backup, replicate := withBackup(t)
	live.ok("bucket", "create", "taken")
	backup.ok("bucket", "create", "taken")
	backup.ok("user", "create", "ann")
	live.fails(cli.ExitFailure, "bucket taken: the target store has a bucket that is not a copy", replicate...)
	clitest.Equal(t, "the other bucket's object", backup.ok("object", "get", "box/k"), "text")
	contains(t, live.run(replicate...).stdout, "Failed: user ann: ", "user delete ann", "2 failed")
	has(t, parseRecords(t, live.run(append(replicate, "--json")...).stdout)[0], record{"kind": "user", "action": "failed", "name": "ann"})

	backup.fails(cli.ExitFailure, "taken (not copied)", "bucket", "promote", "--all")
	has(t, backup.record("bucket", "info", "box"), record{"replica": true})
	contains(t, backup.ok("bucket", "promote", "--all", "--force"), "Promoted bucket box\n", "1 bucket made writable")
}

func TestBackupRefusesBadCommandLines(t *testing.T) {
	live, backup, replicate := withBackup(t)
	live.fails(cli.ExitUsage, "either BUCKET or --all", append(replicate, "box")...)
	live.fails(cli.ExitUsage, "missing BUCKET", "replicate", "--to", backup.store)
	live.fails(cli.ExitUsage, "--to", "replicate", "--all")
	live.fails(cli.ExitUsage, "--interval", append(replicate, "--interval", "soon")...)
	live.fails(cli.ExitUsage, "either NAME or --all", "bucket", "promote", "box", "--all")
	live.fails(cli.ExitUsage, "missing NAME", "bucket", "promote")
	live.fails(cli.ExitFailure, "the same store", "replicate", "--all", "--to", live.store)
	live.ok(replicate...)
	withBucket(t).fails(cli.ExitFailure, "the backup of another store", replicate...)
	backup.fails(cli.ExitFailure, "check --store and --to", "replicate", "--all", "--to", live.store)
}

func TestBackupRecoversFromDamageToItsOwnRows(t *testing.T) {
	live, backup, replicate := withBackup(t)
	live.ok(replicate...)
	for _, sh := range []shell{live, backup} {
		sh.inStore(func(ctx context.Context, store rados.Store, _ *gateway.Gateway) {
			rows, err := names.Rows(ctx, store, names.Jobs, "replica.")
			must(t, err)
			for i := range rows {
				rows[i].Value = []byte("garbage")
			}
			must(t, store.Write(ctx, names.Jobs, &rados.WriteOp{SetRows: rows}))
		})
		sh.fails(cli.ExitFailure, "varve: ", "bucket", "promote", "--all")
		contains(t, sh.run("fsck").stdout, "replica.")
		sh.run("fsck", "--repair")
		sh.ok("fsck")
	}
	live.put("box/k", "more")
	live.fails(cli.ExitFailure, "user ann: ", replicate...) // nothing says any more that she is a copy
	clitest.Equal(t, "the copy", backup.ok("object", "get", "box/k"), "more")
}
