package history

import (
	"cmp"
	"context"
	"math"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/journal"
)

// readBehind is how many log entries are read at once when a key's changes lie close together.
const readBehind = 256

// History visits the changes of a key that the log has kept, newest first.
func History(ctx context.Context, x gateway.Index, bucket meta.BucketID, key string, visit func(feed.Change) error) error {
	if err := meta.CheckKey(key); err != nil {
		return err
	}
	w := walk{logs: logs{x, bucket}, key: key, visit: visit, window: defaultWindow}
	return w.run(ctx)
}

// walk is the state of one call of History.
type walk struct {
	logs
	key    string
	visit  func(feed.Change) error
	window int
	below  uint64 // the counter of the last change visited
}

func (w *walk) run(ctx context.Context) error {
	w.below = math.MaxUint64
	state, err := w.x.Read(ctx, w.bucket, w.key, meta.Ref{})
	if err != nil {
		return err
	}
	if expired, err := w.follow(ctx, state.Last); expired || err != nil {
		return err
	}
	return w.search(ctx)
}

// follow visits a key's changes by following each record's Before to the previous one. It
// reports whether that chain led into the part of the log that has expired.
func (w *walk) follow(ctx context.Context, at journal.Number) (expired bool, err error) {
	read := map[uint64]feed.Change{}
	for later := (journal.LSN{}); at.Counter != 0; {
		c, ok := read[at.Counter]
		if !ok {
			from := journal.LSN{Shard: at.LSN.Shard, Seq: at.LSN.Seq - 1}
			if later.Shard == from.Shard && later.Seq-from.Seq < readBehind/4 {
				from.Seq -= min(from.Seq, readBehind)
			}
			clear(read)
			expired, err = w.read(ctx, from, at.LSN.Seq, func(c feed.Change) {
				if c.Key == w.key {
					read[c.Counter] = c
				}
			})
			c, ok = read[at.Counter]
			if !ok || err != nil {
				return expired, err
			}
		}
		if err := w.visit(c); err != nil {
			return false, err
		}
		w.below, later, at = c.Counter, c.LSN, c.Before
	}
	return false, nil
}

// search scans the logs for the older changes, which follow cannot reach. A shard forgets a key
// that has lost its last version, so when the key is written again, its first record does not
// point to the earlier ones.
func (w *walk) search(ctx context.Context) error {
	for w.below > 1 {
		var found []feed.Change
		keepNewest := func() {
			slices.SortFunc(found, func(a, b feed.Change) int { return cmp.Compare(b.Counter, a.Counter) })
			found = found[:min(len(found), w.window)]
		}
		err := w.scan(ctx, span{w.key, w.key + "\x00"}, 0, func(c feed.Change) {
			if c.Key == w.key && c.Counter < w.below {
				found = append(found, c)
				if len(found) == 2*w.window {
					keepNewest()
				}
			}
		})
		keepNewest()
		for i := 0; i < len(found) && err == nil; i++ {
			w.below, err = found[i].Counter, w.visit(found[i])
		}
		if err != nil || len(found) < w.window {
			return err
		}
	}
	return nil
}
