package embedded

import (
	"example.com/varve/internal/format/codec"
)

// batch collects the changes of the next commit. Reading from it gives a snapshot with
// those changes applied.
type batch struct {
	*leaderState
	values *values
	base   *snapshot

	changes map[string][]byte   // a nil value deletes
	usages  map[fileID]usage    // what to add to each file's stored usage
	staged  map[keyspace]uint64 // what to add to leaderState.writes if the commit succeeds
}

func (b *batch) nextVersion(keys keyspace) uint64 {
	b.staged[keys]++
	return b.leaderState.base + b.writes[keys] + b.staged[keys]
}

func (b *batch) get(key string) ([]byte, error) {
	if data, ok := b.changes[key]; ok {
		return data, nil
	}
	return b.base.get(key)
}

func (b *batch) load(v value, offset int, p []byte) error {
	if v.File != 0 && v.File == b.shared.file && v.Offset >= b.shared.size {
		copy(p, b.shared.pending[v.Offset-b.shared.size+offset:])
		return nil
	}
	return b.base.load(v, offset, p)
}

func (b *batch) set(key string, data []byte) { b.changes[key] = data }

func (b *batch) delete(key string) { b.changes[key] = nil }

// put stores data inline if it is small, and otherwise in the shared file. owner is the key
// of the record that will point to it.
func (b *batch) put(owner string, data []byte) value {
	if len(data) <= maxInline {
		return value{Inline: data}
	}
	if b.shared.file == 0 {
		b.shared.file = b.values.allocate()
	}
	return b.count(b.shared.add(owner, data))
}

// count notes that a record now points to v, which is in a file.
func (b *batch) count(v value) value {
	b.addUsage(v.File, usage{Written: v.Length, Live: v.Length})
	return v
}

// free notes that no record points to v any more.
func (b *batch) free(v value) {
	if v.File != 0 {
		b.addUsage(v.File, usage{Live: -v.Length})
	}
}

func (b *batch) addUsage(file fileID, delta usage) {
	if b.usages == nil {
		b.usages = map[fileID]usage{}
	}
	b.usages[file] = b.usages[file].plus(delta)
}

func (u usage) plus(v usage) usage { return usage{u.Written + v.Written, u.Live + v.Live} }

// stageUsages adds the files' new usages to the batch, and returns the files that no longer
// hold a live value.
func (b *batch) stageUsages() (empty []fileID, err error) {
	for file, total := range b.usages {
		key := usageKey(file)
		if old, err := fetch[usage](b, key); err != nil {
			return nil, err
		} else if old != nil {
			total = total.plus(*old)
		}
		if total.Live == 0 {
			b.delete(key)
			empty = append(empty, file)
		} else {
			b.set(key, codec.Encode(&total))
		}
	}
	return empty, nil
}

// relocate moves a record's values out of a file, whose contents are given.
// The object does not change, so neither does its version.
func (b *batch) relocate(owner string, file fileID, contents []byte) {
	r, err := fetch[record](b, owner)
	if r == nil || err != nil {
		return
	}
	moved := false
	for _, v := range r.values() {
		if v.File == file && v.Offset+v.Length <= len(contents) {
			b.free(*v)
			*v, moved = b.put(owner, contents[v.Offset:][:v.Length]), true
		}
	}
	if moved {
		b.set(owner, codec.Encode(r))
	}
}
