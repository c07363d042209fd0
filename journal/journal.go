package journal

import (
	"slices"

	"example.com/varve/internal/format/invariant"
)

// Journal is the effects of a key's commits that may not have been applied yet.
type Journal struct {
	Effects []Effect `cbor:"1,keyasint"` // oldest first
}

// Effect is what one commit asks of a roll-forward.
type Effect struct {
	Seq uint64 `cbor:"1,keyasint"` // the shard's write that made the commit
	Tag string `cbor:"2,keyasint"` // of the commit's mark, which is to be dropped

	// Remove lists instances to delete. Hide lists those that readers must no longer
	// find, but that GC needs for their list of tails.
	Remove []InstanceID `cbor:"3,keyasint,omitempty"`
	Hide   []InstanceID `cbor:"4,keyasint,omitempty"`
	Attrs  []NewAttrs   `cbor:"5,keyasint,omitempty"` // at most one for an instance
	Links  []Link       `cbor:"6,keyasint,omitempty"`
}

// NewAttrs are the attributes that an instance is to get.
type NewAttrs struct {
	Instance InstanceID `cbor:"1,keyasint"`
	Attrs    Attrs      `cbor:"2,keyasint"`
}

// Link sets or, with a nil Version, removes a row of the key's head. The head has a row
// for each version but the latest and the null version, which it points at. A latest version has
// one too if its id does not lead to an instance, as with a delete marker. In a bucket of
// format 1, only such versions have rows.
type Link struct {
	Counter uint64   `cbor:"1,keyasint"`
	Version *Version `cbor:"2,keyasint,omitempty"`
}

// SetAttrs asks for v's attributes to be copied to its instance, if it has one.
func (e *Effect) SetAttrs(v *Version) {
	if !v.Instance.IsZero() {
		e.Attrs = slices.DeleteFunc(e.Attrs, func(a NewAttrs) bool { return a.Instance == v.Instance })
		e.Attrs = append(e.Attrs, NewAttrs{Instance: v.Instance, Attrs: v.Attrs})
	}
}

// Append adds the effect of a commit, which must not be older than the last.
func (j *Journal) Append(e Effect) error {
	if n := len(j.Effects); n > 0 && e.Seq < j.Effects[n-1].Seq {
		return invariant.Broken("the effect of write %d would follow that of write %d", e.Seq, j.Effects[n-1].Seq)
	}
	j.Effects = append(j.Effects, e)
	return nil
}

// Trim drops the effects of the writes up to seq, and returns how many they were.
func (j *Journal) Trim(seq uint64) (dropped int) {
	for dropped < len(j.Effects) && j.Effects[dropped].Seq <= seq {
		dropped++
	}
	j.Effects = j.Effects[dropped:]
	return dropped
}

// Committed reports whether the journal has the commit of the mark with that tag.
func (j *Journal) Committed(tag string) bool {
	return slices.ContainsFunc(j.Effects, func(e Effect) bool { return e.Tag == tag })
}

// Links returns the changes that all effects together make to the head's rows: the last
// one for each row.
func (j *Journal) Links() (links []Link) {
	seen := map[uint64]bool{}
	for _, effect := range slices.Backward(j.Effects) {
		for _, link := range slices.Backward(effect.Links) {
			if !seen[link.Counter] {
				seen[link.Counter] = true
				links = append(links, link)
			}
		}
	}
	return links
}
