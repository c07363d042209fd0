package index

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// maxReceipts is how many receipts a key keeps.
const maxReceipts = 64

var errLostVersions = fmt.Errorf("%w: a key has fewer version rows than it counts", codec.ErrCorrupt)

var _ shard.Key = (*keyTxn)(nil)

// keyTxn implements Key and shard.Key. Its methods decide nothing: they keep the
// rows, the counts, the log and the journal in step with what the caller does.
type keyTxn struct {
	t      *txn
	name   string
	row    keyRow
	effect journal.Effect
	dirty  bool     // row and effect are to be written
	older  []string // version rows that may become the latest, newest first
}

func (t *txn) key(name string) *keyTxn {
	k := &keyTxn{t: t, name: name}
	if row := load[keyRow](t, keys.row(name, "")); row != nil {
		k.row = *row
	} else if row := load[keyRow](t, emptied.row(name, "")); row != nil {
		k.row = *row
	}
	t.fail(k.row.check())
	return k
}

// Rules returns the bucket's rules, as they are at this commit.
func (k *keyTxn) Rules() meta.Rules { return k.t.header.Rules }

// Now returns the time of the commit.
func (k *keyTxn) Now() meta.Time { return k.t.now }

func (k *keyTxn) Latest() *meta.Version { return k.row.Latest }

func (k *keyTxn) Versions() int64 { return k.row.Versions }

// Counter returns the counter of the key's last change, or zero if the shard has no memory of the key.
func (k *keyTxn) Counter() uint64 { return k.row.Last.Counter }

// Full reports whether the commit is large enough. Further changes belong in another.
func (k *keyTxn) Full() bool { return k.t.full() }

func (k *keyTxn) Find(ref meta.Ref) *meta.Version {
	return k.row.find(ref, func() *meta.Version { return load[meta.Version](k.t, versionRow(k.name, ref.Counter)) })
}

func (r *keyRow) find(ref meta.Ref, stored func() *meta.Version) *meta.Version {
	switch {
	case ref.IsCurrent() || ref.Matches(r.Latest):
		return r.Latest
	case ref.Null:
		return r.Null
	}
	if v := stored(); ref.Matches(v) {
		return v
	}
	return nil
}

func (k *keyTxn) Add(v meta.Version, who string) *meta.Version {
	if v.Marker != v.Instance.IsZero() {
		k.t.fail(invariant.Broken("a new version of %q needs an instance, and a delete marker has none", k.name))
	}
	v.Counter, v.Committed = k.next(), k.t.now
	k.apply(journal.Record{Kind: journal.Added, Counter: v.Counter, Who: who, Time: k.t.now, Version: v})
	return &v
}

func (k *keyTxn) Remove(v *meta.Version, who string) {
	k.apply(journal.Record{Kind: journal.Removed, Counter: k.next(), Who: who, Time: k.t.now, Version: *v})
}

// Update gives v, which Find returned, other attributes.
func (k *keyTxn) Update(v meta.Version, attrs meta.Attrs, who string) *meta.Version {
	v.Attrs = attrs
	k.apply(journal.Record{Kind: journal.Updated, Counter: k.next(), Who: who, Time: k.t.now, Version: v})
	return &v
}

// Amend has the roll-forward copy a version's attributes to its instance. That is
// needed if the commit gave it other attributes than the instance was written with.
func (k *keyTxn) Amend(v *meta.Version) {
	k.effect.SetAttrs(v)
	k.t.loggedBytes += sizeOf(v)
}

func (k *keyTxn) next() uint64 {
	if k.row.Last.Counter == 0 {
		return k.t.header.Floor + 1
	}
	return k.row.Last.Counter + 1
}

// apply changes the key as r says, and logs r. A record that a replica replays keeps
// the source's Was, since the replica may never have had that version.
func (k *keyTxn) apply(r journal.Record) {
	r.Key, r.Before, r.Had = k.name, k.row.Last, k.row.Versions
	v := r.Version
	var old *meta.Version
	if r.Kind != journal.Added || v.Null {
		old = k.Find(v.Ref())
	}
	switch {
	case r.Kind == journal.Added && (v.Marker || !v.Instance.IsZero()):
		r.Was = cmp.Or(r.Was, old)
		if old != nil {
			k.drop(old)
		}
		k.place(&v)
	case old == nil || r.Kind == journal.Added:
		// Only a replica gets here: the source lost the version before it was copied.
	case r.Kind == journal.Removed:
		k.drop(old)
	default:
		updated := *old
		updated.Attrs, r.Was = v.Attrs, cmp.Or(r.Was, old)
		k.replace(&updated)
		k.effect.SetAttrs(&updated)
	}
	k.number(r.Counter)
	k.t.entry.Records = append(k.t.entry.Records, r)
	k.t.loggedBytes += len(r.Key) + len(r.Who) + sizeOf(&r.Version) + sizeOf(r.Was)
}

// sizeOf returns at least the bytes that v takes in a log record or a journal. It spares
// the usual version an encoding.
func sizeOf(v *meta.Version) int {
	const numbersAndFraming = 320
	switch {
	case v == nil:
		return 0
	case len(v.Attrs.Tags)+len(v.Attrs.ACL.Grants) > 0:
		return numbersAndFraming + len(codec.Encode(v))
	}
	return numbersAndFraming + len(v.ETag) + len(v.Checksum.Sum) + len(v.Attrs.ACL.Owner)
}

func (k *keyTxn) number(counter uint64) {
	if counter < k.row.Last.Counter {
		k.t.fail(invariant.Broken("the counter of %q would go back from %d to %d", k.name, k.row.Last.Counter, counter))
	}
	k.row.Last, k.dirty = journal.Number{LSN: k.t.header.LSN(), Counter: counter}, true
}

// place adds the row of a version that the key does not have.
func (k *keyTxn) place(v *meta.Version) {
	k.row.Versions++
	k.t.insert(versionRow(k.name, v.Counter), codec.Encode(v))
	if v.Null {
		k.row.NullAt = v.Counter
	}
	behind := v
	if k.row.Latest == nil || v.Counter > k.row.Latest.Counter {
		behind, k.row.Latest = k.row.Latest, v
		if behind != nil && k.inHeadOnlyIfOlder(behind) {
			k.link(behind, behind)
		}
	}
	k.link(v, v)
	if behind != nil && behind.Null {
		k.row.Null = behind
	}
	k.older = nil
}

// replace rewrites the row of a version that the key has.
func (k *keyTxn) replace(v *meta.Version) {
	k.t.put(versionRow(k.name, v.Counter), codec.Encode(v))
	k.link(v, v)
	if k.row.Latest.Counter == v.Counter {
		k.row.Latest = v
	} else if v.Null {
		k.row.Null = v
	}
}

// drop removes a version. If it was the latest, the next newest takes its place.
func (k *keyTxn) drop(v *meta.Version) {
	row := versionRow(k.name, v.Counter)
	if _, known := k.t.rows[row]; !known {
		k.t.rows[row] = codec.Encode(v) // the key's row holds a true copy, which saves a read
	}
	k.t.put(row, nil)
	k.link(v, nil)
	k.release(v)
	k.row.Versions--
	if k.row.Latest.Counter == v.Counter {
		k.row.Latest = k.newest()
		if latest := k.row.Latest; latest != nil && k.inHeadOnlyIfOlder(latest) {
			k.effect.Links = append(k.effect.Links, journal.Link{Counter: latest.Counter})
		}
	}
	if v.Null || k.row.Latest == nil || k.row.Latest.Null {
		k.row.Null = nil
	}
}

func (k *keyTxn) newest() *meta.Version {
	if k.row.Versions == 0 {
		return nil
	}
	k.older = slices.DeleteFunc(k.older, func(row string) bool { return k.t.rows[row] == nil })
	if len(k.older) == 0 {
		// A commit that has removed many versions is likely to remove more, so read ahead.
		k.older = k.t.scan(versions.row(k.name, ""), 1+len(k.effect.Remove)+len(k.effect.Hide)+len(k.effect.Links))
	}
	if len(k.older) > 0 {
		if v := load[meta.Version](k.t, k.older[0]); v != nil {
			return v
		}
	}
	k.t.fail(errLostVersions)
	return &meta.Version{} // the txn has failed, and this only spares its callers a nil
}

// link makes the roll-forward store the version "to" in the head's row for v, or remove that
// row if "to" is nil. It does nothing for a version that has no row there.
func (k *keyTxn) link(v, to *meta.Version) {
	if k.t.header.Rules.InHead(v, v.Counter == k.row.Latest.Counter) {
		k.effect.Links = append(k.effect.Links, journal.Link{Counter: v.Counter, Version: to})
		k.t.loggedBytes += sizeOf(v)
	}
}

func (k *keyTxn) inHeadOnlyIfOlder(v *meta.Version) bool {
	rules := &k.t.header.Rules
	return rules.InHead(v, false) && !rules.InHead(v, true)
}

// Share counts one more version that uses v's tails. It comes before the Add
// of that version, which may replace v.
func (k *keyTxn) Share(v *meta.Version) { k.countShares(v, 1) }

// countShares reports whether other versions used v's tails before the count changed.
func (k *keyTxn) countShares(v *meta.Version, by int64) bool {
	row := shares.row(k.name, v.Tails.String())
	var others int64
	if share := load[shareRow](k.t, row); share != nil {
		others = share.Others
	}
	if others+by > 0 {
		k.t.put(row, codec.Encode(&shareRow{Others: others + by}))
	} else {
		k.t.put(row, nil)
	}
	return others > 0
}

// release arranges for v's bytes to be freed. An instance is read in one piece, so the
// roll-forward may remove it at once. Tails may still be being read, so they become garbage.
func (k *keyTxn) release(v *meta.Version) {
	switch {
	case v.Instance.IsZero():
	case v.Tails.IsZero() || k.countShares(v, -1):
		k.effect.Remove = append(k.effect.Remove, v.Instance)
	default:
		k.effect.Hide = append(k.effect.Hide, v.Instance)
		k.discard(shard.Garbage{ID: v.Instance, Version: v})
	}
}

// Receipt returns the receipt of the change that had token, or nil.
func (k *keyTxn) Receipt(token []byte) *shard.Receipt { return k.row.receipt(token, k.t.now) }

func (r *keyRow) receipt(token []byte, now meta.Time) *shard.Receipt {
	for i := range r.Receipts {
		if receipt := &r.Receipts[i]; bytes.Equal(receipt.Token, token) && !receipt.Expired(now) {
			return receipt
		}
	}
	return nil
}

// Remember keeps the answer to a change that has just been made.
func (k *keyTxn) Remember(token []byte, v *meta.Version, source string) {
	brief := meta.Version{
		Counter: v.Counter, Instance: v.Named(), Null: v.Null, Marker: v.Marker,
		Size: v.Size, ETag: v.ETag, Checksum: v.Checksum, Modified: v.Modified,
	}
	k.row.Receipts = append(k.row.Receipts, shard.Receipt{Token: token, Time: k.t.now, Version: brief, Versioning: k.Rules().Versioning, Source: source})
}

// save writes the key's own rows.
func (k *keyTxn) save() {
	t, row := k.t, &k.row
	row.Receipts = slices.DeleteFunc(row.Receipts, func(r shard.Receipt) bool { return r.Expired(t.now) })
	row.Receipts = row.Receipts[max(len(row.Receipts)-maxReceipts, 0):]

	if t.err == nil { // after a failed read, the row means nothing
		t.fail(row.check())
	}
	var live, remembered, current []byte
	row.Emptied = 0
	if row.Versions > 0 {
		live = codec.Encode(row)
	} else {
		t.header.Floor = max(t.header.Floor, row.Last.Counter)
		// A replica needs the counter to tell a repeated record from a new one.
		if t.header.Rules.Replica || len(row.Receipts) > 0 && t.header.Counts.Emptied < t.x.limits.EmptiedRows {
			row.Emptied = t.now
			remembered = codec.Encode(row)
		}
	}
	if row.Latest.Exists() {
		current = codec.Encode(row.Latest)
	}
	t.put(keys.row(k.name, ""), live)
	t.put(emptied.row(k.name, ""), remembered)
	t.put(currents.row(k.name, ""), current)
}
