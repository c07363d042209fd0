package embedded

import (
	"strings"
	"sync"

	"github.com/tidwall/btree"
)

// generation holds the commits between two checkpoints in memory, until Badger has them. So
// a key that several commits change, such as a head or a shard's header, is written to
// Badger only once, and the next commit finds it without searching Badger.
//
// Only the leader adds to it. A nil generation is empty.
type generation struct {
	mu   sync.RWMutex
	keys btree.Map[string, *revision]

	// Readers do not look at these.
	last     uint64          // the number of its last commit
	size     int             // of its commits, about as the log has them
	unsynced map[fileID]bool // files with values that only the log keeps safe
}

// revision is what one commit did to a key. It never changes once it is visible.
type revision struct {
	commit uint64
	data   []byte // nil if the key was deleted
	older  *revision
}

// at returns the revision that a snapshot of the given commit sees, or nil.
func (r *revision) at(commit uint64) *revision {
	for r != nil && r.commit > commit {
		r = r.older
	}
	return r
}

func newGeneration() *generation { return &generation{unsynced: map[fileID]bool{}} }

func (g *generation) add(e *entry) {
	g.last, g.size = e.Commit, g.size+e.size()
	if len(e.values) > 0 {
		g.unsynced[e.File] = true
	}
	revisions := make([]revision, 0, len(e.changes))
	g.mu.Lock()
	defer g.mu.Unlock()
	for key, data := range e.changes {
		revisions = append(revisions, revision{commit: e.Commit, data: data})
		r := &revisions[len(revisions)-1]
		r.older, _ = g.keys.Set(key, r)
	}
}

// find returns key's revision as of a commit, or nil if g knows of none.
func (g *generation) find(key string, commit uint64) *revision {
	if g == nil {
		return nil
	}
	g.mu.RLock()
	defer g.mu.RUnlock()
	r, _ := g.keys.Get(key)
	return r.at(commit)
}

// visitor is given keys in order, until it returns false. Its arguments are
// valid only during the call, and it must not change them.
type visitor func(key, data []byte) bool

// overlay merges a generation's keys into a walk over older data. It copies the keys a few
// at a time, so that a long walk does not hold the lock and delay commits.
type overlay struct {
	of     *generation
	commit uint64
	prefix string
	visit  visitor

	next  string // where to take more keys from; "" at the end
	taken []keyed
	ahead []keyed // the part of taken that is yet to be visited
	key   []byte
	done  bool // visit has returned false
}

type keyed struct {
	key  string
	data []byte
}

// walk visits the keys that older visits, with g's changes up to the given commit applied.
func (g *generation) walk(commit uint64, prefix, start string, visit visitor, older func(visitor) error) error {
	if g == nil {
		return older(visit)
	}
	o := &overlay{of: g, commit: commit, prefix: prefix, visit: visit, next: max(prefix, start)}
	if !o.more() {
		return older(visit)
	}
	err := older(o.merge)
	for err == nil && !o.done && o.more() {
		o.step()
	}
	return err
}

// merge is the visitor of the older keys.
func (o *overlay) merge(key, data []byte) bool {
	for o.more() && o.ahead[0].key <= string(key) {
		replaced := o.ahead[0].key == string(key)
		o.step()
		if o.done || replaced {
			return !o.done
		}
	}
	o.done = !o.visit(key, data)
	return !o.done
}

func (o *overlay) step() {
	if first := o.ahead[0]; first.data != nil {
		o.key = append(o.key[:0], first.key...)
		o.done = !o.visit(o.key, first.data)
	}
	o.ahead = o.ahead[1:]
}

// more reports whether a key is ahead.
func (o *overlay) more() bool {
	if len(o.ahead) == 0 && o.next != "" {
		o.take()
	}
	return len(o.ahead) > 0
}

func (o *overlay) take() {
	const first, most = 4, 128
	from, limit := o.next, min(first+2*len(o.taken), most)
	o.next, o.taken = "", o.taken[:0]
	o.of.mu.RLock()
	defer o.of.mu.RUnlock()
	o.of.keys.Ascend(from, func(key string, r *revision) bool {
		if !strings.HasPrefix(key, o.prefix) {
			return false
		} else if len(o.taken) == limit {
			o.next = key
			return false
		}
		r = r.at(o.commit)
		if r != nil {
			o.taken = append(o.taken, keyed{key, r.data})
		}
		return true
	})
	o.ahead = o.taken
}
