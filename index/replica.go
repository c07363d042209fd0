package index

import (
	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

// Replay applies another store's record, which gets this store's LSN. The
// version that it adds must name an instance of this store; with none, only the
// counter advances.
func (k *keyTxn) Replay(r journal.Record) { k.apply(r) }

// Import adds a version to a replica during its first copy, which is not logged. Last is the
// counter that the key had in the source when the version was read.
func (k *keyTxn) Import(v meta.Version, last uint64) {
	k.place(&v)
	k.number(last)
}

// Relink gives v, which Find returned, the bytes of another instance. The
// version is the same as before, so this is not logged.
func (k *keyTxn) Relink(v, bytes *meta.Version) {
	relinked := *v
	relinked.Origin, relinked.Instance, relinked.Tails, relinked.Presigned = v.Named(), bytes.Instance, bytes.Tails, bytes.Presigned
	k.replace(&relinked)
	k.release(v)
	k.Amend(&relinked)
	k.dirty = true
}

// Relist makes the next roll-forward write the head again, including the rows for these
// versions. It returns those that the commit has no room for.
func (k *keyTxn) Relist(refs []meta.Ref) (rest []meta.Ref) {
	k.dirty = true
	for i, ref := range refs {
		if i > 0 && k.Full() {
			return refs[i:]
		}
		if v := k.Find(ref); v != nil {
			k.link(v, v)
		}
	}
	return nil
}
