package integration

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

// follow starts a replication, and returns the function that kills it.
func (s store) follow(to string) (kill func()) {
	command := s.with("replicate", bucket, "--to", to, "--follow", "--interval", "10ms").command
	cmd := exec.CommandContext(s.t.Context(), command[0], command[1:]...)
	var stderr bytes.Buffer
	cmd.Env, cmd.Stderr = s.env, &stderr
	check(s.t, cmd.Start())
	return func() {
		s.t.Helper()
		check(s.t, cmd.Process.Kill())
		_ = cmd.Wait() // the state says how it ended
		if cmd.ProcessState.Exited() {
			s.t.Fatalf("the replication ended by itself: %s", &stderr)
		}
	}
}

// replicate brings the copy in another store up to date, and checks its versions.
func (s store) replicate(to store, url string) {
	s.t.Helper()
	s.run("replicate", bucket, "--to", url)
	list := []string{"--json", "object", "list-versions", bucket}
	if got, want := to.run(list...), s.run(list...); got != want {
		s.t.Fatalf("the copy has\n%s\nand its source\n%s", got, want)
	}
}

// TestReplicateThereAndBack copies a busy bucket to an embedded store through
// kills, fails over to the copy, and copies that back.
func TestReplicateThereAndBack(t *testing.T) {
	onEachBackend(t, func(t *testing.T, home store) {
		homeURL, awayURL := home.command[len(home.command)-1], embeddedURL(t)
		away := newStore(t, awayURL)
		c, copied := newSDK(t, home.serve()), newSDK(t, away.serve())
		c.createBucket()
		large := noise("large", 5<<20)
		largeID := c.put("large", large)
		c.remove("large", "")

		for round := range 4 {
			kill := home.follow(awayURL)
			if round > 0 { // the first is killed wherever it has got to
				id := c.put("probe", nil)
				eventually(t, "the copy has the new version", func() bool {
					_, current, err := copied.tryGet(t.Context(), "probe", "")
					return err == nil && current == id
				})
			}
			home.run("bucket", "split", bucket, "--at", fmt.Sprint("key", round+1))
			for i := range 20 {
				key := fmt.Sprint("key", i%7)
				if id := c.put(key, noise(fmt.Sprint(round, i), 100)); i%5 == 0 {
					c.remove(key, id)
				}
			}
			c.put("last", noise(fmt.Sprint(round), 3<<20))
			kill()
		}
		home.replicate(away, awayURL)
		wantBody(t, copied, "large", largeID, large)
		if _, err := copied.tryPut(t.Context(), "early", nil); errorCode(err) == "" {
			t.Fatalf("a put to the copy: got %v, want a refusal", err)
		}

		away.run("bucket", "promote", bucket)
		newID := copied.put("large", []byte("after the failover"))
		if _, err := home.try("replicate", bucket, "--to", awayURL); err == nil || !strings.Contains(err.Error(), "promoted") {
			t.Fatalf("replicating to the promoted copy: got %v", err)
		}
		home.run("bucket", "rename", bucket, "retired")
		away.replicate(home, homeURL)
		wantBody(t, c, "large", largeID, large)
		wantBody(t, c, "large", newID, []byte("after the failover"))
	})
}
