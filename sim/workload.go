package sim

import (
	"slices"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/linearize"
)

var (
	bucketNames = []string{"ash", "birch", "cedar"}
	// Neighbours in byte order, and bytes that row names have to escape.
	allKeys = []string{"a", "a\x00", "a/b", "a.b/", "b", "b\x01c", "c", "d/1", "d/2", "e", "f", "é"}
)

// requests is how many actions a random run takes, over all its clients. Some
// are several operations, and the closing reads come on top.
const requests = 120

// workload is what the clients of one run do. Like the faults, it leaves some
// things out, so that the rest meet each other more often.
type workload struct {
	keys     []string
	actions  []action // each as often as its weight
	settings meta.Settings
	retries  int
}

type action func(c *client, l *workload, key string)

var actions = []struct {
	weights []int
	do      action
}{
	{[]int{8, 16}, func(c *client, _ *workload, key string) { c.put(key) }},
	{[]int{0, 3}, (*client).putConditionally},
	{[]int{0, 0, 6}, func(c *client, _ *workload, key string) {
		if read := c.get(key, ""); read.Outcome == linearize.OK {
			c.append(key, len(read.Saw[0].Data))
		} else {
			c.append(key, 0)
		}
	}},
	{[]int{1, 5}, func(c *client, _ *workload, key string) { c.remove(key, "") }},
	{[]int{3, 10, 24}, func(c *client, _ *workload, key string) { c.remove(key, c.someID(key)) }},
	{[]int{0, 1, 4}, (*client).empty},
	{[]int{0, 3}, func(c *client, _ *workload, key string) { c.revive(key, c.someID(key)) }},
	{[]int{0, 4}, func(c *client, _ *workload, key string) { c.update(linearize.Tag, key, c.someID(key), c.label("t")) }},
	{[]int{0, 0, 2}, func(c *client, _ *workload, key string) {
		c.update(linearize.Hold, key, c.someID(key), string(pick(c.scheduler, meta.HoldOn, meta.HoldOff, meta.HoldOff)))
	}},
	{[]int{6, 12}, func(c *client, _ *workload, key string) { c.get(key, "") }},
	{[]int{3, 8}, func(c *client, _ *workload, key string) { c.get(key, c.someID(key)) }},
	{[]int{1, 2}, func(c *client, l *workload, _ string) {
		c.list(linearize.List, pick(c.scheduler, 1, 3, 1000), l.keys...)
	}},
	{[]int{1, 2}, func(c *client, l *workload, _ string) { c.list(linearize.ListVersions, 0, l.keys...) }},
	{[]int{0, 10}, (*client).workOnUpload},
	{[]int{0, 0, 1}, func(c *client, _ *workload, _ string) {
		c.setVersioning(pick(c.scheduler, meta.Enabled, meta.Suspended))
	}},
	{[]int{0, 2}, func(c *client, _ *workload, key string) { c.split(pick(c.scheduler, key, "")) }},
	{[]int{0, 0, 4}, (*client).workOnBucket},
	{[]int{0, 0, 8}, (*client).expireMarks},
	{[]int{0, 0, 3}, (*client).describeBucket},
}

func (w *world) drawWorkload() *workload {
	l := &workload{keys: slices.Clone(allKeys), retries: pick(w.scheduler, 0, 3, 3)}
	w.rng.Shuffle(len(l.keys), func(i, j int) { l.keys[i], l.keys[j] = l.keys[j], l.keys[i] })
	l.keys = l.keys[:pick(w.scheduler, 1, 2, 3, 6, len(allKeys))]
	for _, a := range actions {
		l.actions = append(l.actions, slices.Repeat([]action{a.do}, pick(w.scheduler, a.weights...))...)
	}
	if w.chance(0.15) {
		l.settings.LogRetention = time.Second
	}
	limits := &w.options.Limits
	limits.ShardRows, limits.SegmentEntries = pick[int64](w.scheduler, 12, 24, 64, 1<<10), pick(w.scheduler, 2, 8, 64)
	limits.TrimDelay = pick(w.scheduler, time.Millisecond, 200*time.Millisecond)
	limits.LayoutRows, limits.CommitBytes = pick(w.scheduler, 2, 64), pick(w.scheduler, 200, 1000, 1<<20)
	limits.IdleShards = pick(w.scheduler, 1, 2, 16)
	if l.retries == 0 {
		limits.EmptiedRows = 1
	}
	return l
}

// random is a whole run: clients and jobs under faults, and then the checks.
func (w *world) random() {
	l := w.drawWorkload()
	losses := w.chance(0.12)
	if losses {
		l.retries = 0 // receipts are lost with their shard
	} else if w.chance(0.3) {
		w.options.Format, w.upgrading = 1, w.chance(0.7)
	}
	for range pick(w.scheduler, 2, 3, 4) {
		w.addNode()
	}
	first := &client{world: w, node: w.nodes[0]}
	settings := l.settings
	if w.chance(0.2) {
		settings.Lifecycle = lifecycleRules
	}
	first.create(bucketNames[0], settings)
	w.firstBucket = first.bucket
	if w.chance(0.7) {
		first.setVersioning(meta.Enabled)
	}

	w.faultRates, w.faulted = w.drawFaultRates(), true
	var jobs *jobs
	if losses {
		jobs = w.startLosses()
	} else {
		jobs = w.startJobs(first.bucket, l.keys)
	}
	clients := pick(w.scheduler, 2, 4, 6)
	_ = rt.Each(w.outside, clients, clients, func(id int) error { // they return no error
		c := &client{world: w, id: id, bucket: first.bucket, retries: l.retries}
		for range requests / clients {
			c.step(l)
		}
		return nil
	})
	w.faultRates = faultRates{}
	jobs.stop()
	if losses {
		w.mend()
		w.converge(l.keys)
		return
	}
	if w.upgrading {
		w.awaitCalm()
		w.must(w.nodes[0].do(upgradeStore), "the last upgrade")
	}
	w.converge(l.keys)
	jobs.check()
	if w.rebuildable() && w.chance(0.2) {
		w.drill(l.keys)
	}
}

func (c *client) step(l *workload) {
	c.sleep(c.upTo(pick(c.scheduler, time.Millisecond, time.Millisecond, 30*time.Millisecond)))
	if c.chance(0.005) {
		c.sleep(c.upTo(time.Minute)) // long enough for leases to lapse and marks to expire
	}
	c.node = pick(c.scheduler, c.nodes...)
	// As a request does, find the bucket through the gateway's cache. If its
	// name is gone, go on with what may be a deleted bucket, or look for another.
	name := c.bucket.Name
	err := c.node.do(func(g *gateway.Gateway) error {
		b, err := g.Bucket(ctx, name)
		if err == nil {
			c.bucket = b
		}
		return err
	})
	name = pick(c.scheduler, bucketNames...)
	if c.classify(err) != linearize.OK {
		found := c.lookup(name)
		if found == linearize.Absent && c.chance(0.3) {
			c.create(name, l.settings)
		}
	}
	pick(c.scheduler, l.actions...)(c, l, pick(c.scheduler, l.keys...))
}

// someID returns a version id that the key has had, mostly a recent one.
func (c *client) someID(key string) string {
	ids := c.ids[place{identity(c.bucket), key}]
	if len(ids) == 0 || c.chance(0.1) {
		return meta.NullID
	}
	return ids[len(ids)-1-c.rng.IntN(min(len(ids), pick(c.scheduler, 1, 3, 100)))]
}

func (c *client) putConditionally(_ *workload, key string) {
	read := c.get(key, "")
	if read.Outcome != linearize.OK {
		c.putIf(key, c.body(), true, "")
	} else if data := read.Saw[0].Data; c.plain(data) {
		c.putIf(key, c.body(), false, data)
	}
}

// plain reports whether data can only have come from a put, and so has its MD5
// for an ETag.
func (c *client) plain(data string) bool {
	return slices.ContainsFunc(c.ops, func(op linearize.Op) bool {
		return op.Kind == linearize.Put && op.Data == data && len(op.Saw) == 1 && op.Saw[0].Data == etagMark+etag(data)
	})
}

// empty removes the versions of the keys from key on, so that heads go, shards
// merge, and buckets can be deleted.
func (c *client) empty(l *workload, key string) {
	entries := c.list(linearize.ListVersions, 0, l.keys...)
	for _, other := range l.keys {
		var ids []string
		for _, e := range entries {
			if e.Key == other && other >= key {
				ids = append(ids, e.VersionID)
			}
		}
		for some := range slices.Chunk(ids, 4) {
			c.removeMany(other, some)
		}
	}
}

// expireMarks does what anybody may whose clock takes a key's marks for stale.
func (c *client) expireMarks(_ *workload, key string) {
	c.classify(c.node.do(func(g *gateway.Gateway) error {
		return g.Recover(ctx, blob.Owner{Bucket: c.bucket.ID, Key: key}, 0)
	}))
}

func (c *client) workOnUpload(_ *workload, key string) {
	if len(c.uploads) == 0 || c.chance(0.15) || c.uploads[len(c.uploads)-1].decided && c.chance(0.7) {
		c.openUpload(key)
		return
	}
	switch u := pick(c.scheduler, c.uploads[max(len(c.uploads)-2, 0):]...); {
	case c.chance(0.6):
		c.putPart(u, 1+c.rng.IntN(3))
	case c.chance(0.7):
		c.complete(u, pick(c.scheduler, 1, 3))
	default:
		c.abort(u)
	}
}

func (c *client) workOnBucket(l *workload, _ string) {
	switch name := pick(c.scheduler, bucketNames...); c.rng.IntN(4) {
	case 0:
		c.create(name, l.settings)
	case 1:
		c.rename(name)
	case 2:
		c.lookup(name)
	default:
		if c.chance(0.5) {
			c.empty(l, "")
		}
		c.drop()
	}
}
