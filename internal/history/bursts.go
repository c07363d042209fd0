package history

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/journal"
)

// Burst is a run of changes of one kind, by one user, without a pause between them. Users and
// kinds are kept apart so that a mass delete stands out, even right after an upload or amid
// other traffic. So bursts can overlap in time.
type Burst struct {
	stream
	First, Last meta.Time
	Changes     int64
	// Final counts the changes that no restore takes back: versions removed or overwritten for
	// good, changes of locks, and a chown.
	Final int64
	// Prefix is the only key that was changed, or else the deepest folder that holds them all.
	// It is never shorter than the prefix that was asked for.
	Prefix string

	several bool // whether more than one key was changed
}

// stream is what the changes of a burst have in common.
type stream struct {
	Who  string
	Kind journal.Kind
	// Markers says that the changes added delete markers.
	Markers bool
}

// Before returns the last time at which none of the burst's changes had been made.
func (b *Burst) Before() meta.Time { return b.First - 1 }

// Undoes reports whether restoring the burst's prefix may also take back changes of another.
func (b *Burst) Undoes(other *Burst) bool {
	shares := strings.HasPrefix(other.Prefix, b.Prefix) || other.several && strings.HasPrefix(b.Prefix, other.Prefix)
	return other != b && shares && other.Last > b.Before() && other.Final < other.Changes
}

// absorb adds the changes of another burst of the same stream.
func (b *Burst) absorb(other *Burst) {
	b.First, b.Last = min(b.First, other.First), max(b.Last, other.Last)
	b.Changes += other.Changes
	b.Final += other.Final
	b.several = b.several || other.several || b.Prefix != other.Prefix
	n := 0
	for n < min(len(b.Prefix), len(other.Prefix)) && b.Prefix[n] == other.Prefix[n] {
		n++
	}
	b.Prefix = b.Prefix[:n]
}

// BurstQuery says which changes Bursts groups, and how.
type BurstQuery struct {
	Prefix string
	Since  meta.Time     // earlier changes are left out
	Gap    time.Duration // a pause of this length ends a burst; it must be positive
}

// Bursts groups the changes that the log has kept, and returns the burst that began last first.
func Bursts(ctx context.Context, x gateway.Index, bucket meta.BucketID, q BurstQuery) ([]*Burst, error) {
	// The shards' logs are read one after another, so changes do not come in the order of their
	// times. They are summed up in slots as long as the gap, which no pause can lie within. That
	// bounds the memory by the time that the log covers, however many changes it has.
	type slot struct {
		stream
		number meta.Time
	}
	slots := map[slot]*Burst{}
	keys := prefixSpan(q.Prefix)
	err := logs{x, bucket}.scan(ctx, keys, q.Since-1, func(c feed.Change) {
		if c.Time < q.Since || !keys.holds(c.Key) {
			return
		}
		one := burstOf(&c.Record)
		at := slot{one.stream, c.Time / meta.Time(q.Gap)}
		if b := slots[at]; b != nil {
			b.absorb(one)
		} else {
			slots[at] = one
		}
	})
	if err != nil {
		return nil, err
	}
	var bursts []*Burst
	open := map[stream]*Burst{}
	for _, next := range slices.SortedFunc(maps.Values(slots), byStart) {
		if b := open[next.stream]; b != nil && next.First.Sub(b.Last) < q.Gap {
			b.absorb(next)
		} else {
			open[next.stream], bursts = next, append(bursts, next)
		}
	}
	for _, b := range bursts {
		if b.several {
			b.Prefix = b.Prefix[:max(len(q.Prefix), strings.LastIndexByte(b.Prefix, '/')+1)]
		}
	}
	slices.Reverse(bursts)
	return bursts, nil
}

func byStart(a, b *Burst) int {
	return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.Who, b.Who), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Prefix, b.Prefix))
}

func burstOf(r *journal.Record) *Burst {
	b := &Burst{stream: stream{r.Who, r.Kind, r.Kind == journal.Added && r.Version.Marker}, First: r.Time, Last: r.Time, Changes: 1, Prefix: r.Key}
	if isFinal(r) {
		b.Final = 1
	}
	return b
}

func isFinal(r *journal.Record) bool {
	switch r.Kind {
	case journal.Removed:
		return !r.Version.Marker
	case journal.Updated:
		return strings.HasSuffix(r.Who, ChownSuffix) || r.Was != nil && sameAttrs(r.Was, &r.Version)
	default:
		return r.Was.Exists()
	}
}
