//go:build debian

package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/storeformat"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/rados"
)

const release1Commit = "3253e4ad4b4c59774306da76f35ab04c2bd5b491"

// release1Binary builds release 1 from this repository's history, unless VARVE_TEST_RELEASE_1 names a build of it.
var release1Binary = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("VARVE_TEST_RELEASE_1"); path != "" {
		return path, nil
	}
	source, path := filepath.Join(scratch, "release1"), filepath.Join(scratch, "varve1")
	const unpack = `mkdir "$2" && git -C .. archive "$1" | tar -x -C "$2"`
	if output, err := exec.Command("bash", "-o", "pipefail", "-c", unpack, "unpack", release1Commit, source).CombinedOutput(); err != nil {
		return "", fmt.Errorf("unpacking release 1, which needs a clone with its history: %w\n%s", err, output)
	}
	return path, build(source, path, "-buildvcs=false")
})

// release1 is the same store under the binary of release 1.
func (s store) release1() store {
	path, err := release1Binary()
	check(s.t, err)
	s.command = slices.Concat([]string{path}, s.command[1:])
	return s
}

func (s store) wantFormat(want storeformat.State) {
	s.t.Helper()
	pool := s.direct().pool
	defer pool.Close()
	if got, err := storeformat.Read(s.t.Context(), pool); err != nil || got != want {
		s.t.Fatalf("the store's format is %+v, %v; want %+v", got, err, want)
	}
}

// fullPipe returns a file to which every write blocks.
func fullPipe(t testing.TB) *os.File {
	r, w, err := os.Pipe()
	check(t, err)
	t.Cleanup(func() { r.Close(); w.Close() })
	raw, err := w.SyscallConn()
	check(t, err)
	check(t, raw.Write(func(fd uintptr) bool {
		for page := make([]byte, 4096); err == nil; {
			_, err = syscall.Write(int(fd), page)
		}
		return true
	}))
	return w
}

// killUpgrade kills an upgrade once it has begun on the buckets. It cannot finish first, because
// it blocks when it logs that one of them is done.
func (s store) killUpgrade() {
	command := s.with("upgrade", "--yes").command
	cmd := exec.CommandContext(s.t.Context(), command[0], command[1:]...)
	cmd.Env, cmd.Stderr = s.env, fullPipe(s.t)
	check(s.t, cmd.Start())
	pool := s.direct().pool
	defer pool.Close()
	eventually(s.t, "the upgrade has reached a bucket", func() bool {
		res, err := pool.Read(s.t.Context(), names.Buckets, &rados.ReadOp{Rows: []string{"nversioned"}})
		check(s.t, err)
		return codec.FormatOf(res.Rows["nversioned"]) == 2
	})
	check(s.t, cmd.Process.Kill())
	_ = cmd.Wait() // the store says how far it got
	s.wantFormat(storeformat.State{Number: 2, Upgrading: true})
}

type upgradeResult struct {
	Format   int
	Upgraded bool
}

func (s store) upgrade(want upgradeResult) {
	s.t.Helper()
	if got := decodeLines[upgradeResult](s.t, s.run("--json", "upgrade", "--yes")); !slices.Equal(got, []upgradeResult{want}) {
		s.t.Fatalf("upgrade printed %+v, want %+v", got, want)
	}
}

// wantReplica brings the copy of the bucket "versioned" up to date, which must take that many changes of the log.
func (s store) wantReplica(to store, changes int) {
	s.t.Helper()
	type status struct{ Changes, Gaps int }
	statuses := decodeLines[status](s.t, s.run("--json", "replicate", "versioned", "--to", to.url))
	if got, want := statuses[len(statuses)-1], (status{Changes: changes}); got != want {
		s.t.Errorf("the replication reports %+v, want %+v", got, want)
	}
	list := []string{"--json", "object", "list-versions", "versioned"}
	if got, want := to.run(list...), s.run(list...); got != want {
		s.t.Fatalf("the copy has\n%s\nand its source\n%s", got, want)
	}
}

// TestUpgradeFromRelease1 takes a store that release 1 has filled through a time with both
// releases, an upgrade that is killed and resumed under load, and the loss of its index.
func TestUpgradeFromRelease1(t *testing.T) {
	t.Parallel()
	for name, newURL := range backends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, replica := emptyStore(t, newURL(t)), emptyStore(t, embeddedURL(t))
			old := s.release1().withUser()
			oldGateway := old.serve()
			completeUpload := old.furnish(oldGateway)
			old.run("replicate", "versioned", "--to", replica.url)
			cursor, before := old.cursor("versioned"), old.survey(oldGateway)
			check(t, oldGateway.Stop())

			g := s.serve()
			r := newREST(t, g)
			wantSameSurvey(t, "under the new release", s.survey(g), before)
			r.do("PUT /versioned/history", "from the new release")
			r.do("PUT /versioned/single?acl", "", "X-Amz-Acl", "private")
			r.do("PUT /plain/key", "from the new release")
			r.do("PUT /newer", "")
			s.run("user", "create", "newer")
			s.run("bucket", "split", "versioned", "--at", "t")
			s.refuses([]string{"upgrade"}, "--yes")
			s.wantFormat(storeformat.State{Number: 1})
			before = s.survey(g)
			check(t, g.Stop())
			s.run("gc", "--full", "--grace", "0")

			check(t, oldGateway.Start(t.Context()))
			wantSameSurvey(t, "back under release 1", old.survey(oldGateway), before)
			old.run("fsck")
			check(t, oldGateway.Stop())

			check(t, g.Start(t.Context()))
			l := startLoad(t, g)
			l.advance(g)
			s.killUpgrade()
			old.refuses([]string{"bucket", "list"}, "the store has format 2", "upgrade Varve")
			s.upgrade(upgradeResult{Format: 2, Upgraded: true})
			l.advance(g)
			if outcomes := l.checkHistory(); outcomes[linearize.Unknown] > 0 {
				t.Errorf("the upgrade made %d requests fail", outcomes[linearize.Unknown])
			}
			s.wantFormat(storeformat.State{Number: 2})
			s.upgrade(upgradeResult{Format: 2})
			wantSameSurvey(t, "after the upgrade", s.survey(g), before)
			s.run("fsck")

			completeUpload(r)
			var followed []string
			for _, c := range s.changes("changes", "versioned", "--since", cursor) {
				followed = append(followed, c.Action+" "+c.Key)
			}
			if want := []string{"put history", "put open", "update single"}; !slices.Equal(slices.Sorted(slices.Values(followed)), want) {
				t.Errorf("the old cursor leads to %q, want %q", followed, want)
			}
			s.wantReplica(replica, 3)
			replica.release1().run("fsck")
			replica.upgrade(upgradeResult{Format: 2, Upgraded: true})
			r.do("DELETE /versioned/history", "")
			s.wantReplica(replica, 1)

			check(t, g.Drain(t.Context()))
			before = s.survey(g)
			d := s.direct()
			loseWholeIndex(d)
			check(t, d.pool.Close())
			s.run("fsck", "--repair")
			wantSameSurvey(t, "after a rebuild", s.survey(g), before)

			check(t, g.Stop())
			for _, line := range []string{"serve --listen 127.0.0.1:0", "object get plain/key", "gc --full --grace 0", "fsck --repair"} {
				old.refuses(strings.Fields(line), "the store has format 2", "upgrade Varve")
			}
		})
	}
}
