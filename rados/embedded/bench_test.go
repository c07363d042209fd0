package embedded

import (
	"crypto/sha256"
	"fmt"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"

	"example.com/varve/rados"
)

func open(tb testing.TB, dir string) *Store {
	tb.Helper()
	s, err := Open(dir)
	must(tb, err)
	tb.Cleanup(func() { must(tb, s.Close()) })
	return s
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func rowName(i int) string { return fmt.Sprintf("row.%08d", i) }

func headName(i int64) string { return fmt.Sprintf("head.%.16x", sha256.Sum256(fmt.Append(nil, i))) }

// putSmall makes the writes of one 4 KiB S3 PUT, with nothing batched by the caller.
func putSmall(b *testing.B, s *Store, i int64) {
	body, meta := make([]byte, 4096), make([]byte, 150)
	row := rowName(int(i))
	for _, w := range []struct {
		name string
		op   rados.WriteOp
	}{
		{fmt.Sprint("instance.", i), rados.WriteOp{Data: body, SetXattrs: []rados.Pair{{Name: "meta", Value: meta}}}},
		{headName(i), rados.WriteOp{SetXattrs: []rados.Pair{{Name: "mark", Value: meta[:20]}}}},
		{"shard", rados.WriteOp{SetRows: []rados.Pair{{Name: "c" + row, Value: meta}, {Name: "v" + row, Value: meta}}}},
		{headName(i), rados.WriteOp{
			Guards:       []rados.Guard{{Kind: rados.CmpXattr, Name: "mark", Cmp: rados.NE}},
			SetXattrs:    []rados.Pair{{Name: "head", Value: meta}, {Name: "copy", Value: body}},
			RemoveXattrs: []string{"mark"},
		}},
	} {
		if err := s.Write(b.Context(), w.name, &w.op); err != nil {
			b.Error(err)
		}
	}
}

// parallel runs f b.N times, from 32 goroutines, with the numbers from 1.
func parallel(b *testing.B, f func(i int64)) {
	var n atomic.Int64
	b.SetParallelism(max(1, 32/runtime.GOMAXPROCS(0)))
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			f(n.Add(1))
		}
	})
	b.StopTimer()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "op/s")
}

func BenchmarkSmallPut(b *testing.B) {
	s := open(b, b.TempDir())
	parallel(b, func(i int64) { putSmall(b, s, i) })
	b.ReportMetric(float64(4*b.N)/float64(s.leader.last), "writes/commit")
}

func BenchmarkSmallGet(b *testing.B) {
	const keys = 1000
	s := open(b, b.TempDir())
	for i := range int64(keys) {
		must(b, s.Write(b.Context(), headName(i), &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "copy", Value: make([]byte, 4096)}}}))
	}
	parallel(b, func(i int64) {
		if _, err := s.Read(b.Context(), headName(i%keys), &rados.ReadOp{Xattrs: true}); err != nil {
			b.Error(err)
		}
	})
}

func BenchmarkLargePut(b *testing.B) {
	s, op := open(b, b.TempDir()), &rados.WriteOp{Data: make([]byte, 2<<20)}
	b.SetBytes(int64(len(op.Data)))
	parallel(b, func(i int64) {
		if err := s.Write(b.Context(), fmt.Sprint("tail.", i%256), op); err != nil {
			b.Error(err)
		}
	})
}

// BenchmarkSpaceBack writes 2 GiB, removes all but a hundredth, and compacts.
func BenchmarkSpaceBack(b *testing.B) {
	for _, size := range []int{4 << 10, 2 << 20} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			dir, n := b.TempDir(), 2<<30/size
			s, op := open(b, dir), &rados.WriteOp{Data: make([]byte, size), SetXattrs: []rados.Pair{{Name: "meta", Value: make([]byte, 200)}}}
			for b.Loop() {
				eachObject(b, n, func(i int) error { return s.Write(b.Context(), headName(int64(i)), op) })
				eachObject(b, n, func(i int) error {
					return s.Write(b.Context(), headName(int64(i)), &rados.WriteOp{Remove: i%100 != 0})
				})
				must(b, s.Compact(b.Context()))
			}
			var usage syscall.Rusage
			must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
			b.ReportMetric(float64(used(dir)>>20), "MiB-left")
			b.ReportMetric(float64(usage.Maxrss>>10), "MiB-peak-RSS")
		})
	}
}

// fillRows gives the object "shard" n rows in Badger, and removes the first few again.
func fillRows(tb testing.TB, s *Store, n, removed int) {
	tb.Helper()
	var set, remove rados.WriteOp
	for i := range n {
		set.SetRows = append(set.SetRows, rados.Pair{Name: rowName(i), Value: make([]byte, 100)})
	}
	for i := range removed {
		remove.RemoveRows = append(remove.RemoveRows, rowName(i))
	}
	for _, op := range []*rados.WriteOp{&set, &remove} {
		must(tb, s.Write(tb.Context(), "shard", op))
		must(tb, s.exclusively(s.drain))
	}
}

func BenchmarkScan(b *testing.B) {
	for _, removed := range []int{0, 64000} {
		b.Run(fmt.Sprint("removed=", removed), func(b *testing.B) {
			s := open(b, b.TempDir())
			fillRows(b, s, 65000, removed)
			for b.Loop() {
				_, err := s.Read(b.Context(), "shard", &rados.ReadOp{Scans: []rados.Scan{{Limit: 1000}}})
				must(b, err)
			}
			b.ReportMetric(1000*float64(b.N)/b.Elapsed().Seconds(), "rows/s")
		})
	}
}

func BenchmarkOpenWriteClose(b *testing.B) {
	dir := b.TempDir()
	for b.Loop() {
		s, err := Open(dir)
		must(b, err)
		must(b, s.Write(b.Context(), "object", &rados.WriteOp{Data: make([]byte, 4096)}))
		must(b, s.Close())
	}
}

func BenchmarkMemoryWrite(b *testing.B) {
	s, err := OpenMemory()
	must(b, err)
	op := &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "mark", Value: make([]byte, 50)}}}
	for i := 0; b.Loop(); i++ {
		must(b, s.Write(b.Context(), rowName(i%100), op))
	}
	must(b, s.Close())
}
