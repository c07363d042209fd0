package stall

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"time"

	"example.com/varve/rados"
)

const (
	// copyBudget bounds the rows that are copied in the background, in bytes. If the object
	// is larger, each of its other rows is copied only when a request reads it.
	copyBudget = 8 << 20
	// maxSize bounds the whole copy.
	maxSize = 2 * copyBudget
	// largeRow is the size above which a row is the first to make room.
	largeRow = 32 << 10
	// rowOverhead is what a row counts for besides its name and value.
	rowOverhead = 96
)

func cost(name string, value []byte) int { return len(name) + len(value) + rowOverhead }

// state says that the object had a version at asOf or later. The rows that were
// read at one version share a state, so one read of the version renews them all.
type state struct {
	version uint64
	asOf    time.Duration
}

type row struct {
	value []byte // nil for a row that has gone, so that a slow read does not bring it back
	*state
	noted time.Duration // when the answer came
}

// rowCopy is what is known of those rows of an object whose names sort after a
// given one. Its owner does the locking; after and window never change.
type rowCopy struct {
	after  string
	window time.Duration

	rows    map[string]row
	size    int
	latest  *state // of the highest version seen
	copied  *state // of the last listing
	whole   bool   // that listing had every row
	written bool   // some row is from a write, whose version is unknown
}

func newRowCopy(after string, window time.Duration) *rowCopy {
	return &rowCopy{after: after, window: window, rows: map[string]row{}}
}

func (c *rowCopy) clear() {
	c.rows, c.size, c.latest, c.copied, c.whole, c.written = map[string]row{}, 0, nil, nil, false, false
}

// stateOf returns the state that a read, sent at that time, has found.
func (c *rowCopy) stateOf(version uint64, sent time.Duration) *state {
	if c.latest != nil && c.latest.version == version {
		c.latest.asOf = max(c.latest.asOf, sent)
		return c.latest
	}
	found := &state{version, sent}
	if c.latest == nil || c.latest.version < version || c.latest.asOf+c.window < sent {
		c.latest = found
	}
	return found
}

// set stores next, the result of a call that began at the time sent, unless the copy may
// already hold something newer.
func (c *rowCopy) set(name string, next row, sent time.Duration) {
	if c.window == 0 || name <= c.after {
		return
	}
	if old, ok := c.rows[name]; ok && old.noted >= sent && old.version > next.version {
		return
	}
	c.remove(name)
	c.makeRoom(cost(name, next.value))
	next.value = bytes.Clone(next.value)
	c.rows[strings.Clone(name)] = next
	c.size += cost(name, next.value)
}

// makeRoom lets the copy take that many more bytes. The large rows go first, so that a few
// buckets with large settings cannot push out everybody else's. If that frees too little to
// last, the copy starts afresh.
func (c *rowCopy) makeRoom(size int) {
	if c.size+size <= maxSize {
		return
	}
	for name, r := range c.rows {
		if len(r.value) > largeRow {
			c.remove(name)
		}
	}
	c.whole = false
	if c.size+size > maxSize-maxSize/8 {
		c.clear()
	}
}

func (c *rowCopy) remove(name string) {
	if old, ok := c.rows[name]; ok {
		c.size -= cost(name, old.value)
		delete(c.rows, name)
	}
}

func (c *rowCopy) noteRead(op *rados.ReadOp, res *rados.Result, sent, now time.Duration) {
	found := c.stateOf(res.Version, sent)
	if c.whole && res.Version < c.copied.version {
		return // A listing has overtaken the read, and may have removed its rows.
	}
	for _, name := range op.Rows {
		// Unauthenticated clients choose the names that are looked up, so a row that never
		// existed must take no memory.
		if _, known := c.rows[name]; known || res.Rows[name] != nil {
			c.set(name, row{res.Rows[name], found, now}, sent)
		}
	}
}

// noteWrite makes sure that a stall does not undo the gateway's own change.
func (c *rowCopy) noteWrite(op *rados.WriteOp, sent, now time.Duration) {
	after := &state{version: math.MaxUint64, asOf: sent} // only a read that is sent later replaces these rows
	for _, pair := range op.SetRows {
		c.set(pair.Name, row{pair.Value, after, now}, now)
	}
	for _, name := range op.RemoveRows {
		c.set(name, row{nil, after, now}, now)
	}
	c.written = true
}

// listing is the object's rows from the first on. Each is at least as new as version.
type listing struct {
	rows    []rados.Pair
	whole   bool
	version uint64
	sent    time.Duration
}

func (c *rowCopy) noteListing(l *listing, now time.Duration) {
	c.written = false
	for name, r := range c.rows {
		covered := l.whole || name <= l.rows[len(l.rows)-1].Name
		if covered && r.noted < l.sent || !c.usable(r.state, now) {
			c.remove(name)
		} else if covered && r.version == math.MaxUint64 {
			c.written = true
		}
	}
	c.makeRoom(copyBudget) // The listing has to fit.
	found := c.stateOf(l.version, l.sent)
	c.copied, c.whole = found, l.whole
	for _, pair := range l.rows {
		c.set(pair.Name, row{pair.Value, found, now}, l.sent)
	}
}

func (c *rowCopy) usable(s *state, now time.Duration) bool { return s != nil && now-s.asOf < c.window }

// expired reports whether there is a copy, all of which is too old.
func (c *rowCopy) expired(now time.Duration) bool { return c.copied != nil && !c.usable(c.latest, now) }

// answer returns the result of op, or nil unless all that it asks for is known
// and young enough. A row that the copy lacks may have been made since, but a caller that
// scans has accepted that.
func (c *rowCopy) answer(op *rados.ReadOp, now time.Duration) *rados.Result {
	res := &rados.Result{Rows: map[string][]byte{}}
	for _, name := range op.Rows {
		r := c.rows[name]
		if r.value == nil && len(op.Scans) > 0 && name > c.after {
			continue
		} else if r.value == nil || !c.usable(r.state, now) {
			return nil
		}
		res.Rows[name] = bytes.Clone(r.value)
	}
	for _, scan := range op.Scans {
		if !c.whole || !c.usable(c.copied, now) || scan.Prefix < c.after {
			return nil
		}
		res.Pages = append(res.Pages, c.page(scan))
	}
	return res
}

func (c *rowCopy) page(scan rados.Scan) rados.Page {
	var found []string
	for name, r := range c.rows {
		if r.value != nil && name > scan.After && strings.HasPrefix(name, scan.Prefix) {
			found = append(found, name)
		}
	}
	slices.Sort(found)
	n := min(len(found), scan.Limit, rados.MaxScan)
	page := rados.Page{More: n < len(found)}
	for _, name := range found[:n] {
		page.Rows = append(page.Rows, rados.Pair{Name: name, Value: bytes.Clone(c.rows[name].value)})
	}
	return page
}
