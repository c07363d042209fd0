package embedded

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
)

// victimDir, in the environment, turns the test binary into a process to be killed.
const victimDir = "VARVE_TEST_VICTIM_DIR"

// Each writer's data takes one of the ways to the disk.
var writerSizes = []int{100, 4000, 4000, 100_000, maxShared + 1}

func TestMain(m *testing.M) {
	if dir := os.Getenv(victimDir); dir != "" {
		fmt.Fprintln(os.Stderr, victim(dir))
		os.Exit(1)
	}
	m.Run()
}

// step is a writer's nth write. All its parts tell n.
func step(writer, n int) *rados.WriteOp {
	number := []rados.Pair{{Name: "n", Value: []byte(strconv.Itoa(n))}}
	return &rados.WriteOp{Data: radostest.Noise(byte(n), writerSizes[writer]), SetXattrs: number, SetRows: number}
}

// lastStep returns a writer's last write, or an error if that is not whole.
func lastStep(s *Store, writer int) (int, error) {
	res, err := s.Read(context.Background(), strconv.Itoa(writer), &rados.ReadOp{Length: 1 << 20, Xattrs: true, Rows: []string{"n"}})
	if errors.Is(err, rados.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	n, err := strconv.Atoi(string(res.Xattrs["n"]))
	if err != nil || !bytes.Equal(res.Rows["n"], res.Xattrs["n"]) || !bytes.Equal(res.Data, step(writer, n).Data) {
		return 0, fmt.Errorf("write %q of writer %d is torn", res.Xattrs["n"], writer)
	}
	return n, nil
}

// victim writes, checkpoints and compacts until it fails, and prints what is acknowledged.
func victim(dir string) error {
	s, err := Open(dir)
	if err != nil {
		return err
	}
	failed := make(chan error)
	for writer := range writerSizes {
		go func() {
			n, err := lastStep(s, writer)
			for err == nil {
				n++
				err = s.Write(context.Background(), strconv.Itoa(writer), step(writer, n))
				if err == nil {
					_, err = fmt.Println(writer, n)
				}
				if err == nil && writer == 0 && n%10 == 0 {
					err = s.Compact(context.Background())
				} else if err == nil && writer == 1 && n%3 == 0 {
					err = s.exclusively(s.rotate)
				}
			}
			failed <- err
		}()
	}
	return <-failed
}

func TestKillLosesNothing(t *testing.T) {
	dir, dice := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	acknowledged := make([]int, len(writerSizes))
	for range 12 {
		cmd := exec.CommandContext(t.Context(), os.Args[0])
		cmd.Env, cmd.Stderr = append(os.Environ(), victimDir+"="+dir), os.Stderr
		out, err := cmd.StdoutPipe()
		must(t, errors.Join(err, cmd.Start()))
		left := 1 + dice.IntN(200)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			var writer, n int
			_, err := fmt.Sscan(lines.Text(), &writer, &n)
			must(t, err)
			acknowledged[writer] = n
			left--
			if left == 0 {
				must(t, cmd.Process.Kill())
			}
		}
		if err := cmd.Wait(); left > 0 {
			t.Fatalf("the victim ended by itself: %v", err)
		}
		s := open(t, dir)
		must(t, s.Compact(t.Context()))
		for writer, want := range acknowledged {
			if n, err := lastStep(s, writer); err != nil || n < want {
				t.Fatalf("writer %d is at %d (%v), but %d was acknowledged", writer, n, err, want)
			}
		}
		if files, err := s.values.volume.list(); err != nil || len(files) > len(writerSizes) {
			t.Fatalf("value files were leaked: %v, %v", files, err)
		}
		must(t, s.Close())
	}
}

func TestOpenAfterKillDuringLogCreation(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	put(t, s, "x", []byte("kept"))
	must(t, s.Close())
	for _, name := range []string{"00007.mem", "000007.vlog"} {
		must(t, os.WriteFile(filepath.Join(s.dir.badger(), name), nil, fileMode))
	}
	if got := read(t, open(t, dir), "x").Data; string(got) != "kept" {
		t.Fatalf("got %q", got)
	}
}

func TestWriteIsInvisibleUntilDurable(t *testing.T) {
	s := openManual(t)
	put(t, s, "x", []byte("old"))
	var during []byte
	s.log.sync = func(*os.File) error {
		during = read(t, s, "x").Data
		return nil
	}
	put(t, s, "x", make([]byte, 5000))
	if string(during) != "old" {
		t.Fatalf("a read during the sync saw %d bytes", len(during))
	}
}
