//go:build debian

package integration

import (
	"bufio"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

// smallDisk mounts a tmpfs on dir, in namespaces of its own so that it needs
// no root, and returns what runs a command where that mount can be seen.
func smallDisk(t *testing.T, dir, size string) program {
	holder := exec.Command("unshare", "--map-root-user", "--mount",
		"sh", "-c", `mount -t tmpfs -o size="$1" tmpfs "$2" && echo mounted && exec cat`, "sh", size, dir)
	stdin, err := holder.StdinPipe()
	check(t, err)
	stdout, err := holder.StdoutPipe()
	check(t, err)
	holder.Stderr = holder.Stdout
	check(t, holder.Start())
	t.Cleanup(func() {
		stdin.Close()
		check(t, holder.Wait())
	})
	if line, err := bufio.NewReader(stdout).ReadString('\n'); line != "mounted\n" {
		t.Fatalf("mounting a tmpfs: %q, %v", line, err)
	}
	return program{t: t}.with("nsenter", "--target", fmt.Sprint(holder.Process.Pid), "--user", "--mount", "--preserve-credentials")
}

func TestFullDisk(t *testing.T) {
	dir := t.TempDir()
	inside := smallDisk(t, dir, "96m")
	s := emptyStore(t, filepath.Join(dir, "store"))
	s.command = slices.Concat(inside.command, s.command)
	g := s.withUser().serve()
	c := newSDK(t, g)
	c.createBucket()

	type stored struct {
		key, id string
		size    int
	}
	var acknowledged []stored
	for _, size := range []int{1 << 20, 8 << 10} {
		for {
			key := fmt.Sprintf("%05d", len(acknowledged))
			id, err := c.tryPut(t.Context(), key, noise(key, size))
			if errorCode(err) == "InsufficientStorage" {
				break
			}
			check(t, err)
			acknowledged = append(acknowledged, stored{key, id, size})
		}
	}
	if len(acknowledged) < 32 {
		t.Fatalf("a disk of 96 MiB took only %d objects", len(acknowledged))
	}
	wantAll := func() {
		t.Helper()
		if keys := c.keys(""); len(keys) != len(acknowledged) {
			t.Fatalf("%d keys are listed, and %d were acknowledged", len(keys), len(acknowledged))
		}
		for _, object := range acknowledged {
			wantBody(t, c, object.key, "", noise(object.key, object.size))
		}
	}
	removeSome := func() {
		t.Helper()
		for _, object := range acknowledged[:8] {
			c.remove(object.key, "")
			c.remove(object.key, object.id)
		}
		acknowledged = acknowledged[8:]
		wantAll()
	}
	wantAll()

	// Another program takes what the store had left free.
	filler := filepath.Join(dir, "filler")
	if _, err := inside.try("dd", "if=/dev/zero", "of="+filler, "bs=1M", "count=97"); err == nil {
		t.Fatal("the disk did not fill up")
	}
	if _, err := c.tryPut(t.Context(), "refused", noise("refused", 1<<20)); errorCode(err) != "InsufficientStorage" {
		t.Fatalf("got %v, want InsufficientStorage", err)
	}
	removeSome()

	g.Kill()
	check(t, g.Start(t.Context()))
	removeSome()

	inside.run("rm", filler)
	s.run("gc", "--grace", "0")
	wantBody(t, c, "again", c.put("again", noise("again", 4<<20)), noise("again", 4<<20))
	s.run("fsck")
}
