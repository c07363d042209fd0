package integration

import (
	"context"
	"fmt"
	"io/fs"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"
)

// diskUsage returns the space that the files under dir take, which for a sparse one is less than its size.
func diskUsage(t testing.TB, dir string) (bytes int64) {
	check(t, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return err
	}))
	return bytes
}

// fillAndEmpty writes versions of 4 KiB, 1 MiB and 16 MiB, 64 MiB of them for each round, removes them
// all, and collects the garbage. It returns the bytes on disk before and after.
func fillAndEmpty(t testing.TB, rounds int) (full, left int64) {
	dir := embeddedURL(t)
	s := newStore(t, dir)
	g := s.serve()
	c := newSDK(t, g)
	c.createBucket()
	var bodies [][]byte
	for size, count := range map[int]int{4 << 10: 256, 1 << 20: 31, 16 << 20: 2} {
		for i := range count {
			bodies = append(bodies, noise(fmt.Sprint(size, i), size))
		}
	}
	ids := make([]string, rounds*len(bodies))
	each := func(do func(ctx context.Context, key string, n int) error) {
		group, ctx := errgroup.WithContext(t.Context())
		group.SetLimit(8)
		for n := range ids {
			group.Go(func() error { return do(ctx, fmt.Sprint(n%len(bodies)), n) })
		}
		check(t, group.Wait())
	}
	each(func(ctx context.Context, key string, n int) (err error) {
		ids[n], err = c.tryPut(ctx, key, bodies[n%len(bodies)])
		return err
	})
	stop := func() { // so that no file comes or goes while they are added up
		check(t, g.Signal(syscall.SIGTERM))
		check(t, g.Wait())
	}
	stop()
	full = diskUsage(t, dir)
	check(t, g.Start(t.Context()))
	each(func(ctx context.Context, key string, n int) error {
		_, err := c.tryRemove(ctx, key, ids[n])
		return err
	})
	stop()
	s.run("gc", "--grace", "0")
	left = diskUsage(t, dir)
	if written := int64(rounds) << 26; full < written || left >= written/10 {
		t.Errorf("%d bytes took %d on disk, and %d are left", written, full, left)
	}
	return full, left
}

func TestDiskSpaceComesBack(t *testing.T) { fillAndEmpty(t, 2) }

func BenchmarkDiskSpaceAfter2GiB(b *testing.B) {
	for b.Loop() {
		full, left := fillAndEmpty(b, 32)
		b.ReportMetric(float64(full)/(1<<20), "MiB-full")
		b.ReportMetric(float64(left)/(1<<20), "MiB-left")
	}
}
