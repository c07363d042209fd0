package main

import (
	"context"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/storeformat"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

// toUpgrade returns a store of format 1 with one bucket, in which one key has a history.
func toUpgrade(t *testing.T) shell {
	sh := newFormat1Shell(t)
	sh.ok("bucket", "create", "box", "--versioning")
	sh.put("box/once", "text")
	sh.put("box/twice", "old")
	sh.put("box/twice", "new")
	return sh
}

func (sh shell) hasFormat(want storeformat.State) {
	sh.t.Helper()
	sh.inStore(func(ctx context.Context, store rados.Store, _ *gateway.Gateway) {
		got, err := storeformat.Read(ctx, store)
		must(sh.t, err)
		clitest.Equal(sh.t, "the format", got, want)
	})
}

func TestUpgrade(t *testing.T) {
	t.Parallel()
	sh := toUpgrade(t)
	before := sh.ok("--json", "object", "list-versions", "box")
	clitest.Equal(t, "the output", sh.ok("upgrade", "--yes"), "The store has format 2: upgraded 1 bucket, and rewrote 1 head\n")
	sh.hasFormat(storeformat.State{Number: 2})
	clitest.Equal(t, "the versions", sh.ok("--json", "object", "list-versions", "box"), before)
	clitest.Equal(t, "the output of a second run", sh.ok("upgrade"), "The store has format 2 already\n")
	sh.ok("fsck")
}

func TestUpgradeAsJSON(t *testing.T) {
	t.Parallel()
	sh := toUpgrade(t)
	has(t, sh.record("upgrade", "--yes"), record{"format": 2, "upgraded": true, "buckets": 1, "heads": 1})
	for _, done := range []shell{sh, withBucket(t)} {
		has(t, done.record("upgrade"), record{"format": 2, "upgraded": false, "buckets": 0, "heads": 0})
	}
}

func TestUpgradeAsksOnATerminal(t *testing.T) {
	t.Parallel()
	sh := toUpgrade(t)
	answer := func(typed string) int {
		term := sh.onTerminal()
		_, err := term.keyboard.WriteString(typed)
		must(t, err)
		defer term.shows("from format 1 to 2?")
		return term.runWith(term.device, "upgrade")
	}
	clitest.Equal(t, "the status after no", answer("\n"), cli.ExitFailure)
	sh.hasFormat(storeformat.State{Number: 1})
	clitest.Equal(t, "the status after yes", answer("y\n"), cli.ExitOK)
	sh.hasFormat(storeformat.State{Number: 2})
}

func TestUpgradeNeedsYesWithoutATerminal(t *testing.T) {
	t.Parallel()
	sh := toUpgrade(t)
	r := sh.run("upgrade")
	clitest.Equal(t, "it fails", r.status != cli.ExitOK, true)
	contains(t, r.stderr, "--yes")
	sh.hasFormat(storeformat.State{Number: 1})
}

func TestUpgradeGoesOnWithoutAskingAgain(t *testing.T) {
	t.Parallel()
	sh := toUpgrade(t)
	sh.inStore(func(ctx context.Context, store rados.Store, _ *gateway.Gateway) {
		must(t, storeformat.BeginUpgrade(ctx, store, 1))
	})
	has(t, sh.record("upgrade"), record{"upgraded": true, "buckets": 1})
	sh.hasFormat(storeformat.State{Number: 2})
}

func TestUpgradeRefusesADamagedOrMissingStore(t *testing.T) {
	t.Parallel()
	sh := toUpgrade(t)
	id, _ := sh.ordinals("box")
	sh.setRow(names.Buckets, "i"+id, "garbled")
	sh.fails(cli.ExitFailure, "varve fsck", "upgrade", "--yes")
	sh.hasFormat(storeformat.State{Number: 1})

	newShell(t).fails(cli.ExitFailure, "there is no store", "upgrade", "--yes")
}
