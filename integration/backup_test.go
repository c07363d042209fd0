package integration

import (
	"bytes"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// inventory describes a store's users and buckets, and every version.
func (s store) inventory(buckets ...string) string {
	s.t.Helper()
	all := s.run("--json", "user", "list") + strings.ReplaceAll(s.run("--json", "bucket", "list"), `"replica":true`, `"replica":false`)
	for _, name := range buckets {
		all += s.run("--json", "object", "list-versions", name)
	}
	return all
}

// failOver brings the backup up to date, promotes it, and checks that it has all that s has.
func (s store) failOver(to store, buckets ...string) {
	s.t.Helper()
	s.run("replicate", "--all", "--to", to.url)
	to.run("bucket", "promote", "--all")
	if got, want := to.inventory(buckets...), s.inventory(buckets...); got != want {
		s.t.Fatalf("the backup has\n%s\nand its source\n%s", got, want)
	}
}

// TestBackupDrill follows a whole store into a folder through a kill, serves from the folder,
// and goes back to a new store of the first kind. The clients keep their keys throughout.
func TestBackupDrill(t *testing.T) {
	for name, newURL := range backends {
		t.Run(name, func(t *testing.T) {
			home, away := newStore(t, newURL(t)), emptyStore(t, embeddedURL(t))
			c := newSDK(t, home.serve())
			c.createBucket()
			large := noise("large", 5<<20)
			largeID := c.put("large", large)
			c.remove("large", "")
			home.run("user", "create", "leaver")
			home.run("bucket", "create", "doomed", "--owner", user)
			home.run("replicate", "--all", "--to", away.url)
			copied := newSDK(t, away.serve())

			follow := func(signal syscall.Signal, change func()) (exit int) {
				command := home.with("replicate", "--all", "--to", away.url, "--follow", "--interval", "10ms").command
				cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
				var output bytes.Buffer
				cmd.Env, cmd.Stdout, cmd.Stderr = home.env, &output, &output
				check(t, cmd.Start())
				change()
				id := c.put("probe", nil)
				eventually(t, "the backup has the new version", func() bool {
					_, current, err := copied.tryGet(t.Context(), "probe", "")
					return err == nil && current == id
				})
				check(t, cmd.Process.Signal(signal))
				_ = cmd.Wait() // the state says how it ended
				t.Logf("the backup printed:\n%s", &output)
				return cmd.ProcessState.ExitCode()
			}
			follow(syscall.SIGKILL, func() {
				home.run("bucket", "create", "later", "--owner", user, "--object-lock")
				home.run("object", "put", "later/file", tempFile(t, []byte("text")))
				home.run("user", "create", "joiner", "--email", "joiner@example.com")
			})
			if exit := follow(syscall.SIGTERM, func() {
				home.run("bucket", "delete", "doomed")
				home.run("bucket", "rename", "later", "doomed")
				home.run("user", "delete", "leaver")
			}); exit != 0 {
				t.Errorf("told to stop, the backup exited with %d", exit)
			}

			home.failOver(away, bucket, "doomed")
			wantBody(t, copied, "large", largeID, large)
			newID := copied.put("large", []byte("after the failover"))
			if _, err := home.try("replicate", "--all", "--to", away.url); err == nil || !strings.Contains(err.Error(), "promoted") {
				t.Fatalf("replicating to the promoted backup: got %v", err)
			}

			back := emptyStore(t, newURL(t))
			away.failOver(back, bucket, "doomed")
			c = newSDK(t, back.serve())
			wantBody(t, c, "large", largeID, large)
			wantBody(t, c, "large", newID, []byte("after the failover"))
			c.put("large", []byte("home again"))
			back.run("fsck")
		})
	}
}
