package embedded

import (
	"cmp"
	"container/heap"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
)

// damagedStore reads a store's directory without Badger, and assumes that any file may be
// damaged.
type damagedStore struct {
	dir   string
	found func(Damage)

	refusal  error // why Open would refuse the store, or nil
	reported bool

	tables  []*looseTable
	recent  map[string]badgerEntry // from Badger's logs and ours
	logged  map[fileID][]*entry    // the commits that hold values of a file
	values  *diskVolume
	failure error // a read of a table that failed for another reason than damage
}

// refusedOver reports whether Open's error names the file as possibly damaged.
func (r *damagedStore) refusedOver(name string) bool {
	return r.refusal != nil && strings.Contains(r.refusal.Error(), name)
}

// reportRefusal reports why Open refuses the store, unless some damage has been reported
// already.
func (r *damagedStore) reportRefusal() {
	if r.refusal != nil && !r.reported {
		r.report(Damage{Detail: strings.ReplaceAll(r.refusal.Error(), codec.ErrCorrupt.Error()+": ", "")})
	}
}

func (r *damagedStore) report(d Damage) {
	r.reported = true
	if r.found != nil {
		r.found(d)
	}
}

func (r *damagedStore) open() error {
	r.recent, r.logged = map[string]badgerEntry{}, map[fileID][]*entry{}
	r.values = newDiskVolume(filepath.Join(r.dir, "values"))
	if _, err := os.Stat(filepath.Join(r.dir, "badger")); errors.Is(err, fs.ErrNotExist) {
		r.report(Damage{File: "badger", Detail: errGone.Error()})
	}
	if _, err := inspect(r.dir); errors.Is(err, codec.ErrCorrupt) {
		r.refusal = err
	}
	if err := r.openTables(); err != nil {
		return err
	}
	// Each checkpoint writes the state last, so its commit is the last that Badger has
	// completely.
	var complete, flushed uint64
	for _, t := range r.tables {
		complete, flushed = max(complete, r.stateIn(t)), max(flushed, t.newest)
	}
	mems, err := numberedFiles(r.dir, memSuffix)
	if err != nil {
		return err
	}
	for _, number := range mems {
		if err := r.readMemtable(memName(number), flushed); err != nil {
			return err
		}
	}
	return r.readLog(max(complete, r.recent[stateKey].version))
}

func (r *damagedStore) close() {
	for _, t := range r.tables {
		_ = t.file.Close() // it was only read
	}
	if r.values != nil {
		r.values.close()
	}
}

func (r *damagedStore) note(c badgerEntry) {
	if old, ok := r.recent[c.key]; !ok || c.version >= old.version {
		r.recent[c.key] = c
	}
}

// readFile returns what can be read of a file, with zeros for its bad sectors.
func (r *damagedStore) readFile(name string) ([]byte, error) {
	f, err := os.Open(filepath.Join(r.dir, name))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, info.Size())
	if _, err := f.ReadAt(data, 0); !badSector(err) {
		return data, err
	}
	const sector = 4096
	for at := 0; at < len(data); at += sector {
		if _, err := f.ReadAt(data[at:min(at+sector, len(data))], int64(at)); err != nil && !badSector(err) {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return data, nil
}

// contents returns a value. It prefers the copy in the commit log, because the value file
// may not have been synced.
func (r *damagedStore) contents(v value) ([]byte, error) {
	if v.File == 0 {
		return v.Inline, nil
	}
	for _, e := range r.logged[v.File] {
		if at := v.Offset - e.Offset; at >= 0 && at+v.Length <= len(e.values) {
			return e.values[at:][:v.Length], nil
		}
	}
	data := make([]byte, v.Length)
	return data, r.values.read(v, 0, data)
}

// live yields each key that is not deleted, in order, with its newest value.
func (r *damagedStore) live() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		sources := []iter.Seq[badgerEntry]{slices.Values(slices.SortedFunc(maps.Values(r.recent), compareChanges))}
		for _, t := range r.tables {
			sources = append(sources, r.changesIn(t))
		}
		var fronts frontHeap
		for _, source := range sources {
			next, stop := iter.Pull(source)
			defer stop()
			if first, ok := next(); ok {
				heap.Push(&fronts, &front{first, next})
			}
		}
		for last := ""; len(fronts) > 0; {
			c := fronts[0].badgerEntry
			if c.key != last && c.flags&deletedFlag == 0 {
				if !yield(c.key, c.value) {
					return
				}
			}
			last = c.key
			if next, ok := fronts[0].next(); ok {
				fronts[0].badgerEntry = next
				heap.Fix(&fronts, 0)
			} else {
				heap.Pop(&fronts)
			}
		}
	}
}

// compareChanges orders as Badger does: by key, and then newest first.
func compareChanges(a, b badgerEntry) int {
	return cmp.Or(strings.Compare(a.key, b.key), cmp.Compare(b.version, a.version))
}

// front is the next change of one source, and the means to get the rest.
type front struct {
	badgerEntry
	next func() (badgerEntry, bool)
}

type frontHeap []*front

func (h frontHeap) Len() int           { return len(h) }
func (h frontHeap) Less(i, j int) bool { return compareChanges(h[i].badgerEntry, h[j].badgerEntry) < 0 }
func (h frontHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }

func (h *frontHeap) Push(x any) {
	f, _ := x.(*front)
	*h = append(*h, f)
}

func (h *frontHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
