//go:build debian

package integration

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// onEachGateway gives a test a gateway's address and a versioned bucket, on each backend.
func onEachGateway(t *testing.T, test func(t *testing.T, address string, c sdk)) {
	t.Parallel()
	onEachBackend(t, func(t *testing.T, s store) {
		g := s.serve()
		c := newSDK(t, g)
		c.createBucket()
		test(t, g.Address, c)
	})
}

func TestRclone(t *testing.T) {
	onEachGateway(t, func(t *testing.T, address string, _ sdk) {
		const remote = ":s3:" + bucket + "/src"
		rclone := debianProgram(t, "rclone", "--s3-provider", "Other", "--s3-endpoint", "http://"+address,
			"--s3-access-key-id", accessKey, "--s3-secret-access-key", secretKey,
			"--s3-upload-cutoff", "5M", "--retries", "1", "--low-level-retries", "1")
		source, copied := sourceTree(t), t.TempDir()
		rclone.run("sync", source, remote)
		rclone.run("check", source, remote)

		original := readTree(t, source)["tar/reader.go"]
		check(t, os.WriteFile(filepath.Join(source, "tar/reader.go"), []byte("edited"), 0o600))
		check(t, os.Remove(filepath.Join(source, "tar/writer.go")))
		if _, err := rclone.try("check", source, remote); err == nil {
			t.Error("rclone check missed the changes")
		}
		rclone.run("sync", source, remote)
		rclone.run("sync", remote, copied)
		wantSameTree(t, copied, source)

		old := strings.Fields(rclone.run("lsf", "--s3-versions", "--files-only", "--include", "/{reader,writer}-v*", remote+"/tar"))
		if len(old) != 2 {
			t.Fatalf("got old versions %q, want one of reader.go and one of writer.go", old)
		}
		if got := rclone.run("cat", "--s3-versions", "--include", "/"+slices.Min(old), remote+"/tar"); got != string(original) {
			t.Errorf("%s has %d bytes, want the original %d", slices.Min(old), len(got), len(original))
		}
	})
}

func TestS3cmd(t *testing.T) {
	onEachGateway(t, func(t *testing.T, address string, c sdk) {
		const remote = "s3://" + bucket + "/src/"
		s3cmd := debianProgram(t, "s3cmd", "--config", tempFile(t, nil), "--no-ssl", "--host", address, "--host-bucket", address,
			"--access_key", accessKey, "--secret_key", secretKey, "--region", region, "--no-preserve", "--encoding", "UTF-8")
		source, copied := sourceTree(t), t.TempDir()
		s3cmd.run("sync", source+"/", remote)
		s3cmd.run("sync", remote, copied+"/")
		wantSameTree(t, copied, source)

		s3cmd.run("--signature-v2", "mv", remote+"tar/reader.go", "s3://"+bucket+"/moved")
		if info := s3cmd.run("info", "s3://"+bucket+"/moved"); !strings.Contains(info, "FULL_CONTROL") {
			t.Errorf("s3cmd info does not show the owner's grant:\n%s", info)
		}
		s3cmd.run("del", "--recursive", remote)
		if keys := c.keys(""); !slices.Equal(keys, []string{"moved"}) {
			t.Errorf("got keys %q, want only the moved one", keys)
		}
		wantBody(t, c, "moved", "", readTree(t, source)["tar/reader.go"])
	})
}

func TestRestic(t *testing.T) {
	onEachGateway(t, func(t *testing.T, address string, c sdk) {
		restic := debianProgram(t, "restic", "--repo", "s3:http://"+address+"/"+bucket+"/repo",
			"--password-file", tempFile(t, []byte("password")), "--no-cache")
		source, restored := sourceTree(t), t.TempDir()
		restic.run("init")
		restic.run("backup", source)
		check(t, os.WriteFile(filepath.Join(source, "large.bin"), noise("rewritten", 2<<20), 0o600))
		restic.run("backup", source)

		before := c.keys("repo/data/")
		restic.run("forget", "--keep-last", "1", "--prune")
		if after := c.keys("repo/data/"); slices.Equal(after, before) {
			t.Error("pruning removed no pack")
		}
		restic.run("check", "--read-data")
		restic.run("restore", "latest", "--target", restored)
		wantSameTree(t, filepath.Join(restored, source), source)
	})
}
