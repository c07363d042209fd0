package main

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

// setRow overwrites a row of a store-wide object.
func (sh shell) setRow(object, row, value string) {
	sh.inStore(func(ctx context.Context, store rados.Store, _ *gateway.Gateway) {
		must(sh.t, store.Write(ctx, object, &rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: []byte(value)}}}))
	})
}

// ordinals returns a bucket's id and salt as the names of rows have them.
func (sh shell) ordinals(bucket string) (id, salt string) {
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.FreshBucket(ctx, bucket)
		must(sh.t, err)
		id, salt = codec.Ordinal(uint64(b.ID)), codec.Ordinal(b.Salt)
	})
	return id, salt
}

// damagedRow is a row, and who notices that it is damaged.
type damagedRow struct {
	object, row string     // ID and SALT stand for those of "hurt"
	refused     []string   // commands that fail, and change nothing
	reporters   []string   // commands that do their work, and then fail
	logger      string     // a command that only logs the row
	annsGet     int        // zero for success
	beside      rados.Pair // a sound row that goes with it
}

// Ann and her bucket "hurt" are the ones affected. Bob and his bucket "well" must not notice.
func TestOneDamagedRow(t *testing.T) {
	t.Parallel()
	const failed = http.StatusInternalServerError
	for _, c := range []damagedRow{
		{object: names.Users, row: "nann", reporters: []string{"user list"},
			refused: []string{"user create ann", "user suspend ann", "user delete ann"}},
		{object: names.Users, row: "kANN", annsGet: failed, refused: []string{"user create eve --access-key ANN --secret-key s"}},
		{object: names.Users, row: "eann@example.com", refused: []string{"user create eve --email ann@example.com"}},
		{object: names.Users, row: "nadmin", reporters: []string{"user list"}, refused: []string{"user create admin"}},
		{object: names.Users, row: "dgone"},
		{object: names.Users, row: "log"},
		{object: names.Buckets, row: "nhurt", annsGet: failed, reporters: []string{"bucket list", "gc", "lifecycle", "sign", "scrub"},
			refused: []string{"bucket create hurt", "bucket rename well hurt", "bucket delete hurt --force", "object get hurt/key"}},
		{object: names.Buckets, row: "iID", reporters: []string{"gc"}, refused: []string{"bucket rename hurt other", "bucket versioning hurt enable"}},
		{object: names.Buckets, row: "tformer", reporters: []string{"gc"}},
		{object: names.Writers, row: "w0000000000000007", reporters: []string{"gc"}},
		{object: names.Writers, row: "a0000000000000007", beside: rados.Pair{Name: "w0000000000000007", Value: codec.Encode(&lease.Record{Writer: 7})}},
		{object: names.Jobs, row: "job.scrub", logger: "scrub"},
		{object: names.Jobs, row: "gc.sweep", reporters: []string{"gc"}},
		{object: names.Jobs, row: "sign.ID", reporters: []string{"sign"}},
		{object: names.Jobs, row: "replicaSALT"},
	} {
		for name, junk := range map[string]string{"garbled": "garbled", "empty": ""} {
			t.Run(c.object+" "+c.row+" "+name, func(t *testing.T) {
				t.Parallel()
				c.try(t, junk)
			})
		}
	}
}

func (c damagedRow) try(t *testing.T, junk string) {
	sh := newShell(t)
	ann := sh.record("user", "create", "ann", "--access-key", "ANN", "--secret-key", "s", "--email", "ann@example.com")
	bob := sh.record("user", "create", "bob")
	for _, line := range []string{
		"user create admin", "user create gone", "user delete gone", "bucket create hurt --owner ann", "bucket create well --owner bob",
	} {
		sh.ok(strings.Fields(line)...)
	}
	sh.put("hurt/key", "ann's")
	sh.put("well/key", "bob's")
	id, salt := sh.ordinals("hurt")
	row := strings.NewReplacer("ID", id, "SALT", salt).Replace(c.row)
	// Some commands replace a damaged row, so it is damaged again before each step.
	damage := func() {
		sh.setRow(c.object, row, junk)
		if c.beside.Name != "" {
			sh.setRow(c.object, c.beside.Name, string(c.beside.Value))
		}
	}

	for _, line := range c.refused {
		damage()
		sh.fails(cli.ExitFailure, row, strings.Fields(line)...)
	}
	for line, shows := range map[string][]string{
		"user list": {"admin", "ann", "bob"}, "bucket list": {"hurt", "well"},
		"gc": {"Reclaimed"}, "lifecycle": {"marker"}, "sign": {"Signed"}, "scrub": {"Checked 2 versions"},
	} {
		damage()
		r := sh.run(strings.Fields(line)...)
		contains(t, r.stdout, shows...)
		clitest.Equal(t, line+" fails", r.status != cli.ExitOK, slices.Contains(c.reporters, line))
		clitest.Equal(t, line+" names the row", strings.Contains(r.stderr, row), slices.Contains(c.reporters, line) || line == c.logger)
	}
	for _, line := range []string{
		"user create cat", "user suspend cat", "user delete cat", "user create cat", "bucket create new", "bucket delete new",
		"replicate well --to " + newShell(t).store,
	} {
		damage()
		sh.ok(strings.Fields(line)...)
	}

	damage()
	s := sh.serve("--background-rate", "0")
	clitest.Equal(t, "the output of serve", s.stdout.String(), "")
	s.keys = bob
	s.ok(http.MethodPut, s.url+"/bobs", "")
	s.ok(http.MethodPut, s.url+"/well/more", "more")
	clitest.Equal(t, "Bob's object", s.ok(http.MethodGet, s.url+"/well/key", ""), "bob's")
	contains(t, s.ok(http.MethodGet, s.url, ""), "<Name>bobs</Name>", "<Name>well</Name>")
	if status, body := s.send(s.request(http.MethodPut, s.url+"/hurt", nil)); status == http.StatusOK {
		t.Errorf("Bob took Ann's bucket: %s", body)
	}
	s.keys = ann
	if status, body := s.send(s.request(http.MethodGet, s.url+"/hurt/key", nil)); c.annsGet == 0 {
		clitest.Equal(t, "Ann's object", body, "ann's")
	} else {
		clitest.Equal(t, "the status of Ann's GET", status, c.annsGet)
		contains(t, body, "damaged")
	}
	if c.row != "kANN" {
		contains(t, s.ok(http.MethodGet, s.url, ""), "<Name>hurt</Name>")
	}
	s.stop()

	damage()
	for _, flags := range [][]string{{"--dry-run"}, {}} {
		r := sh.run(append([]string{"--json", "fsck"}, flags...)...)
		found := parseRecords(t, r.stdout)
		if r.status != cli.ExitFailure || len(found) != 2 {
			t.Fatalf("fsck %s: status %d: %s%s", flags, r.status, r.stdout, r.stderr)
		}
		has(t, found[0], record{"kind": "record", "object": c.object, "repaired": len(flags) > 0})
		contains(t, found[0].text("detail"), row)
		has(t, found[1], record{"buckets": 3, "keys": 3})
	}
	sh.ok("fsck", "--repair")
	for _, line := range []string{"fsck", "gc --full", "user suspend ann", "user resume ann", "bucket versioning hurt enable"} {
		sh.ok(strings.Fields(line)...)
	}
	clitest.Equal(t, "Ann's object after the repair", sh.ok("object", "get", "hurt/key"), "ann's")
	clitest.Equal(t, "the users after the repair", column(sh.records("user", "list"), "name"), "admin ann bob cat")
}

// garbleBothRows damages both rows of the bucket "box", and both of the user "ann".
func (sh shell) garbleBothRows() {
	sh.ok("bucket", "create", "box")
	sh.ok("bucket", "create", "well")
	sh.ok("user", "create", "ann", "--access-key", "ANN", "--secret-key", "s")
	sh.ok("user", "create", "bob")
	sh.put("box/key", "text")
	id, _ := sh.ordinals("box")
	for row, object := range map[string]string{"nbox": names.Buckets, "i" + id: names.Buckets, "nann": names.Users, "kANN": names.Users} {
		sh.setRow(object, row, "garbled")
	}
}

func TestABucketsRowsAreRestoredFromItsObject(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.garbleBothRows()
	sh.fails(cli.ExitFailure, "nbox", "bucket", "create", "box", "--owner", "bob")
	sh.fails(cli.ExitFailure, "2 problems", "fsck", "--repair") // A user has no third copy.
	clitest.Equal(t, "the object", sh.ok("object", "get", "box/key"), "text")
	clitest.Equal(t, "the buckets", column(sh.records("bucket", "list"), "name"), "box well")
	sh.fails(cli.ExitFailure, "nann", "user", "create", "ann")
}

func TestARecordWithoutACopyStaysTaken(t *testing.T) {
	t.Parallel()
	sh := newFormat1Shell(t)
	sh.garbleBothRows()
	sh.fails(cli.ExitFailure, "4 problems", "fsck", "--repair")
	sh.fails(cli.ExitFailure, "nbox", "bucket", "create", "box", "--owner", "bob")
	sh.fails(cli.ExitFailure, "nann", "user", "create", "ann")
	sh.fails(cli.ExitFailure, "nbox", "user", "delete", "bob") // Bob may be its owner.
	sh.fails(cli.ExitFailure, "--owner", "bucket", "create", "new")
	sh.ok("bucket", "create", "new", "--owner", "bob")
	contains(t, sh.run("bucket", "list").stdout, "well", "new")
	contains(t, sh.run("user", "list").stdout, "bob")
}

func TestADamagedCheckpointStopsOnlyItsReplication(t *testing.T) {
	t.Parallel()
	source, target := withBucket(t), newShell(t)
	source.ok("bucket", "create", "well")
	source.put("box/key", "text")
	replicate := func(bucket string) []string { return []string{"replicate", bucket, "--to", target.store} }
	source.ok(replicate("box")...)
	_, salt := source.ordinals("box")
	row := "replica" + salt
	for _, junk := range []string{"", "garbled"} {
		target.setRow(names.Jobs, row, junk)
		source.fails(cli.ExitFailure, row, replicate("box")...)
		source.ok(replicate("well")...)
		target.fails(cli.ExitFailure, row, "sign")
		target.fails(cli.ExitFailure, "1 problem", "fsck", "--repair")
		target.fails(cli.ExitFailure, "--force", "bucket", "promote", "box")
		clitest.Equal(t, "the copy's past", target.ok("object", "get", "box/key", "--at", "0s"), "text")
	}

	target.ok("bucket", "promote", "box", "--force")
	target.ok("replicate", "box", "--to", newShell(t).store)
	target.ok("bucket", "rename", "box", "old")
	target.ok("fsck", "--repair")
	source.ok(replicate("box")...)
	clitest.Equal(t, "the new copy", target.ok("object", "get", "box/key"), "text")
}
