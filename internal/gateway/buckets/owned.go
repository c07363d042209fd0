package buckets

import (
	"context"
	"errors"
	"slices"
	"strings"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

const (
	maxName = 63
	// recordsPerRead bounds the memory of a listing, since a record can take a megabyte.
	recordsPerRead = 32
)

// hint says that an owner may have a bucket of this name. Only the record can confirm it,
// because release 1 neither writes nor removes the rows that hold hints.
type hint struct {
	name string
	id   meta.BucketID // leads to the record's copy; zero if the hint is damaged
}

func ownerRow(owner, name string) string { return ownerPrefix + owner + "/" + name }

// Query selects a page of one owner's buckets.
type Query struct {
	Owner  string
	Prefix string
	After  string // the last name of the page before
	Limit  int
	// Match, if set, leaves out the buckets for which it is false.
	Match func(Summary) bool
}

// Summary is what a listing tells of a bucket.
type Summary struct {
	Name     string
	Created  meta.Time
	Location string
}

// Page is the answer to a Query, by name.
type Page struct {
	Buckets []Summary
	More    bool
}

// Owned lists one owner's buckets, and reads only that owner's records. If the error is a
// badrow.List, the page has those of which either row could be read.
func (n *Namespace) Owned(ctx context.Context, q Query) (Page, error) {
	// Clients choose both texts, and the store takes no NUL. No name has one either.
	if len(q.Prefix) > maxName || strings.ContainsRune(q.Prefix, 0) {
		return Page{}, nil
	}
	q.After, _, _ = strings.Cut(q.After[:min(len(q.After), maxName)], "\x00")

	var page Page
	var damage badrow.List
	for more := true; more && len(page.Buckets) <= q.Limit; {
		var hints []hint
		var err error
		hints, more, err = n.hints(ctx, q, min(q.Limit+1-len(page.Buckets), recordsPerRead))
		if err != nil {
			return Page{}, err
		} else if len(hints) == 0 {
			break
		}
		records, bad, err := n.follow(ctx, hints)
		if err != nil {
			return Page{}, err
		}
		for _, r := range records {
			summary := Summary{Name: r.Name, Created: r.Created, Location: r.Location}
			if r.ACL.Owner == q.Owner && (q.Match == nil || q.Match(summary)) {
				page.Buckets = append(page.Buckets, summary)
			}
		}
		damage, q.After = append(damage, bad...), hints[len(hints)-1].name
	}
	if len(page.Buckets) > q.Limit {
		page.Buckets, page.More = page.Buckets[:q.Limit], true
	}
	return page, damage.Err()
}

// hints returns the next hints for q, stored or surveyed, and whether there may be more.
func (n *Namespace) hints(ctx context.Context, q Query, limit int) (hints []hint, more bool, err error) {
	scan := rados.Scan{Prefix: ownerRow(q.Owner, q.Prefix), After: ownerRow(q.Owner, q.After), Limit: limit}
	res, err := n.store.Read(ctx, names.Buckets, &rados.ReadOp{Rows: []string{restoringRow}, Scans: []rados.Scan{scan}})
	if err != nil {
		return nil, false, listError(err)
	} else if len(res.Rows) > 0 {
		return nil, false, ErrListLost
	}
	stored := res.Pages[0]
	for _, row := range stored.Rows {
		h := hint{name: strings.TrimPrefix(row.Name, ownerRow(q.Owner, ""))}
		if id, err := codec.Decode[meta.BucketID](row.Value); err == nil {
			h.id = *id
		}
		hints = append(hints, h)
	}
	if stored.More && len(hints) > 0 {
		limit = len(hints) // a short page: stored hints may come before the surveyed ones after it
	}

	surveyed, err := n.surveyed(ctx, res.Version, q.Owner)
	if err != nil {
		return nil, false, err
	}
	first, _ := slices.BinarySearchFunc(surveyed, max(q.After+"\x00", q.Prefix), func(h hint, name string) int { return strings.Compare(h.name, name) })
	for _, h := range surveyed[first:min(first+limit, len(surveyed))] {
		if strings.HasPrefix(h.name, q.Prefix) {
			hints = append(hints, h)
		}
	}
	slices.SortStableFunc(hints, func(a, b hint) int { return strings.Compare(a.name, b.name) })
	hints = slices.CompactFunc(hints, func(a, b hint) bool { return a.name == b.name })
	return hints[:min(limit, len(hints))], len(hints) >= limit, nil
}

// follow returns the records of the buckets in use that have the hints' names.
func (n *Namespace) follow(ctx context.Context, hints []hint) (records []*Record, damage badrow.List, err error) {
	wanted := make([]string, len(hints))
	for i, h := range hints {
		wanted[i] = nameRow(h.name)
	}
	rows, err := n.rows(ctx, wanted...)
	if err != nil {
		return nil, nil, err
	}
	for i, h := range hints {
		r, err := recordIn(wanted[i], badrow.Value(rows, wanted[i]))
		if bad, ok := errors.AsType[*badrow.Row](err); ok {
			r, err = n.Record(ctx, h.id)
			bad.Copied = err == nil && r.belongsIn(wanted[i])
			damage = append(damage, bad)
			if !bad.Copied {
				continue
			}
		}
		if err == nil {
			r, err = n.inUse(ctx, r)
		}
		switch {
		case errors.Is(err, meta.ErrNoSuchBucket):
		case err != nil:
			return nil, nil, err
		case r.Name == h.name:
			records = append(records, r)
		}
	}
	return records, damage, nil
}
