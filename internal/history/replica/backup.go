package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// These errors end a backup as a whole, as ErrSameStore does.
var (
	ErrPromoted    = errors.New("the target store has been promoted, and takes no more copies")
	ErrOtherSource = errors.New("the target store is the backup of another store")
	ErrReversed    = errors.New("the source is the backup of the target store, and has not been promoted")
)

// These errors concern one bucket or user, as ErrUnrelated does.
var (
	ErrVanished      = fmt.Errorf("%w: it is missing from the source, but nothing shows that it was deleted, so its copy is kept", codec.ErrCorrupt)
	ErrUnrelatedUser = errors.New("the target store has a user of that name who is not a copy of this one")
)

const (
	bucketsAtOnce = 8
	// restAfterFailure is how many times as long as its failure took a bucket is left out, so
	// that one which fails slowly costs the others little.
	restAfterFailure = 10
)

// Kind is what an Event is about.
type Kind string

// The kinds.
const (
	OfBucket Kind = "bucket"
	OfUser   Kind = "user"
	OfStore  Kind = "store" // a list of buckets or users, or the backup's own rows
)

// Action is what has happened to a copy.
type Action string

// The actions.
const (
	Created  Action = "created"
	Renamed  Action = "renamed"
	Changed  Action = "changed"
	Deleted  Action = "deleted"
	Compared Action = "compared" // it has caught up across a gap in the source's log
	Promoted Action = "promoted"
	Skipped  Action = "skipped" // it stays a replica, since it was being deleted
	Failed   Action = "failed"
)

// Event is news of one bucket or user.
type Event struct {
	Kind   Kind
	Action Action
	Name   string
	Was    string // the name before a rename
	Err    error  // why it has failed
}

// Summary is how far a backup has come. The counts of work are this Backup's.
type Summary struct {
	Buckets, Users           int // that the source has
	Behind                   int // buckets that have work left, and have not failed
	Versions, Changes, Bytes int64
	// Lag is the age of the oldest change that a copy may lack, among those that have not failed.
	Lag      time.Duration
	Failures []Event // by kind and name
}

// Backup keeps a copy of every bucket and user of one store in another.
//
// It changes only what it has claimed, in rows of the target's jobs object. It deletes a copy
// only on evidence that the source's was deleted, and never merely because that is absent. Like
// a Replicator, it may be killed at any point, and is not safe for concurrent use.
type Backup struct {
	Source, Target *gateway.Gateway
	// Batch is as in Replicator.
	Batch int
	// Turn, if set, makes Sync leave a bucket for the next call at the first checkpoint after
	// that long, so that a large one does not keep the others waiting.
	Turn time.Duration
	// Notify, if set, hears of each event, and Report of progress. They are called one at a time.
	Notify func(Event)
	Report func(Summary)

	counts
	resting map[meta.BucketID]rest
}

// rest is a bucket's last failure, and the uptime at which to try again.
type rest struct {
	err   error
	until time.Duration
}

// round is one call of Sync.
type round struct {
	*Backup
	began       meta.Time
	from, to    *users.Directory
	era         uint64
	claims      map[string]*bucketClaim // by the ordinal of From
	transfers   *rt.Gate
	nameChanges *rt.Gate // one bucket at a time edits the records of copies

	mu      sync.Mutex
	summary Summary
	oldest  meta.Time
	rests   map[meta.BucketID]rest
}

// listed is what a round keeps of a bucket of the source.
type listed struct {
	name string
	salt uint64
}

// Sync brings the backup up to the changes that had been made when it was called. What fails
// for one bucket or user is in the Summary, and the others go on.
func (b *Backup) Sync(ctx context.Context) (Summary, error) {
	r := &round{
		Backup: b, began: b.Source.Now(), rests: map[meta.BucketID]rest{},
		from: users.New(b.Source.Store, b.Source.Runtime), to: users.New(b.Target.Store, b.Target.Runtime),
		transfers: rt.NewGate(b.Target.Runtime, width), nameChanges: rt.NewGate(b.Target.Runtime, 1),
	}
	r.oldest = r.began
	if err := r.run(ctx); err != nil {
		return Summary{}, err
	}
	b.resting = r.rests
	slices.SortStableFunc(r.summary.Failures, func(a, b Event) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name)) })
	return r.sum(r.oldest), nil
}

func (r *round) run(ctx context.Context) (err error) {
	if err := checkUnpromoted(ctx, r.Target.Store); err != nil {
		return err
	}
	// The claims are read first, so that each names a bucket that was made before the listing.
	// A damaged one is written again if its bucket is listed.
	r.claims, _, err = readClaims[bucketClaim](ctx, r.Target.Store, bucketRows)
	if err != nil {
		return err
	}
	found, listErr := r.listBuckets(ctx)
	if errors.Is(listErr, rados.ErrUnavailable) {
		return listErr
	}
	if err := r.pair(ctx, found); err != nil {
		return err
	}
	if err := r.claim(ctx, found); err != nil {
		return err
	}
	r.fail(OfStore, names.Buckets, listErr)
	r.fail(OfStore, names.Users, r.syncUsers(ctx))
	if badrow.Ignore(listErr) == nil {
		r.syncBuckets(ctx, found)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return checkUnpromoted(ctx, r.Target.Store)
}

// listBuckets returns the source's buckets. With a badrow.List, they are those that it could read.
func (r *round) listBuckets(ctx context.Context) (map[meta.BucketID]listed, error) {
	if err := r.checkList(ctx); err != nil {
		return nil, err
	}
	records, err := r.Source.Namespace.Records(ctx)
	found := make(map[meta.BucketID]listed, len(records))
	for _, record := range records {
		if record.State == buckets.Active || record.State == buckets.Deleting {
			found[record.ID] = listed{record.Name, record.Salt}
		}
	}
	r.summary.Buckets = len(found)
	return found, err
}

// checkList fails if the source has lost its list of buckets, which could pass for an empty one.
func (r *round) checkList(ctx context.Context) error {
	_, err := r.Source.Store.Read(ctx, names.Buckets, &rados.ReadOp{})
	if errors.Is(err, rados.ErrNotFound) {
		return fmt.Errorf("%w: the source's list of buckets is missing, so the copies are kept as they are", codec.ErrCorrupt)
	}
	return err
}

// pair makes sure that the source is the backup's own, and that it will show whether it has gone
// back to a time before the buckets that were found.
func (r *round) pair(ctx context.Context, found map[meta.BucketID]listed) error {
	for attempt := range maxRaces {
		if err := r.tryPair(ctx, found); !errors.Is(err, rados.ErrGuard) {
			return err
		}
		if err := rt.Backoff(ctx, r.Target.Runtime, 10*time.Millisecond, attempt); err != nil {
			return err
		}
	}
	return meta.ErrBusy
}

func (r *round) tryPair(ctx context.Context, found map[meta.BucketID]listed) error {
	source, target, runtime := r.Source.Store, r.Target.Store, r.Target.Runtime
	ours, stored, err := readRecord[pairing](ctx, target, pairingRow)
	if err != nil {
		return err
	}
	next := ours
	next.ID = cmp.Or(ours.ID, runtime.Random()|1)
	row := sourceRow(next.ID)
	theirs, theirsStored, err := readRecord[pairing](ctx, source, row)
	if err != nil {
		return err
	}
	r.era = ours.Era
	if ours.ID == 0 || theirs.Era != ours.Era || theirs.Serial < ours.Serial {
		if err := r.recognize(ctx, ours.ID, found); err != nil {
			return err
		}
		r.era = runtime.Random()
	} else if !r.hasUnclaimed(found) {
		return nil
	}
	next.Era, next.Serial = r.era, max(ours.Serial, theirs.Serial)+1
	value := codec.Encode(&next)

	if err := putRows(ctx, source); err != nil { // a guarded write fails if the object does not exist
		return err
	}
	if err := once.SwapJobRow(ctx, source, runtime, row, theirsStored, value, true); err != nil {
		return err
	}
	if echo, err := readRow(ctx, target, row); err != nil {
		return err
	} else if echo != nil {
		return errors.Join(ErrSameStore, removeRows(ctx, source, row))
	}
	if err := putRows(ctx, target); err != nil {
		return err
	}
	return once.SwapJobRow(ctx, target, runtime, pairingRow, stored, value, false)
}

func (r *round) hasUnclaimed(found map[meta.BucketID]listed) bool {
	for id := range found {
		if c := r.claimOf(id); c == nil || c.Era != r.era {
			return true
		}
	}
	return false
}

func (r *round) claimOf(id meta.BucketID) *bucketClaim { return r.claims[codec.Ordinal(uint64(id))] }

// recognize decides about a source that lacks the pairing. It is accepted if it has a bucket
// that the backup has claimed, since no other store has that id; for a backup without buckets,
// one of its users; or if the backup holds nothing.
func (r *round) recognize(ctx context.Context, id uint64, found map[meta.BucketID]listed) error {
	if err := r.checkDirection(ctx, id); err != nil {
		return err
	}
	for _, c := range r.claims {
		if _, ok := found[c.From]; ok {
			return nil
		}
	}
	if len(r.claims) > 0 {
		return ErrOtherSource
	}
	claims, _, err := readClaims[userClaim](ctx, r.Target.Store, userRows)
	if err != nil || len(claims) == 0 {
		return err
	}
	all, err := r.from.List(ctx)
	if badrow.Ignore(err) != nil {
		return err
	}
	if slices.ContainsFunc(all, func(u *users.User) bool { return claims[u.Name].covers(u) }) {
		return nil
	}
	return ErrOtherSource
}

// checkDirection refuses a source that is this very backup, or the backup of the target.
func (r *round) checkDirection(ctx context.Context, id uint64) error {
	own, _, err := readRecord[pairing](ctx, r.Source.Store, pairingRow)
	if err != nil || own.ID == 0 {
		return err
	} else if own.ID == id {
		return ErrSameStore
	}
	if row, err := readRow(ctx, r.Target.Store, sourceRow(own.ID)); row == nil {
		return err
	}
	switch err := checkUnpromoted(ctx, r.Source.Store); {
	case err == nil:
		return ErrReversed
	case !errors.Is(err, ErrPromoted):
		return err
	}
	return nil
}

// claim brings the claims up to date with the buckets that were found.
func (r *round) claim(ctx context.Context, found map[meta.BucketID]listed) error {
	salts := map[uint64]int{}
	for id, b := range found {
		if r.claimOf(id) == nil {
			salts[b.salt]++
		}
	}
	for _, c := range r.claims {
		salts[c.Salt]++
	}
	var rows []rados.Pair
	for _, id := range slices.Sorted(maps.Keys(found)) {
		b, old := found[id], r.claimOf(id)
		c := &bucketClaim{From: id, Salt: b.salt, Name: b.name, Era: r.era}
		if old != nil {
			c.SharesSalt = old.SharesSalt
		} else if salts[b.salt] > 1 {
			usual, _, err := readRecord[checkpoint](ctx, r.Target.Store, c.checkpointRow())
			if err != nil {
				return err
			}
			c.SharesSalt = usual.From != id
		}
		if old == nil || *old != *c {
			r.claims[codec.Ordinal(uint64(id))] = c
			rows = append(rows, rados.Pair{Name: bucketRow(id), Value: codec.Encode(c)})
		}
	}
	return putClaims(ctx, r.Target.Store, rows...)
}

// syncBuckets gives each claimed bucket a turn. Those that are not listed come first, since
// their names may be needed.
func (r *round) syncBuckets(ctx context.Context, found map[meta.BucketID]listed) {
	var unlisted, present []*bucketClaim
	for _, key := range slices.Sorted(maps.Keys(r.claims)) {
		c := r.claims[key]
		if _, ok := found[c.From]; ok {
			present = append(present, c)
		} else {
			unlisted = append(unlisted, c)
		}
	}
	r.summary.Behind = len(r.claims)
	each := func(claims []*bucketClaim, work func(context.Context, *bucketClaim) error) {
		_ = rt.Each(r.Target.Runtime, len(claims), bucketsAtOnce, func(i int) error { // the caller looks at ctx
			r.turn(ctx, claims[i], work)
			return ctx.Err()
		})
	}
	each(unlisted, r.retire)
	each(present, r.syncBucket)
}

// turn does a bucket's work, unless it is resting after a failure, and records the outcome.
func (r *round) turn(ctx context.Context, c *bucketClaim, work func(context.Context, *bucketClaim) error) {
	began, last := r.Target.Runtime.Uptime(), r.resting[c.From]
	if began >= last.until {
		last.err = work(ctx, c)
		now := r.Target.Runtime.Uptime()
		last.until = now + min(restAfterFailure*(now-began), restAfterFailure*r.Turn)
	}
	if errors.Is(last.err, errTurnOver) {
		return
	}
	r.fail(OfBucket, c.Name, last.err)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.summary.Behind--
	if last.err != nil {
		r.rests[c.From] = last
	}
	r.reportLocked(r.oldest)
}

// deadline returns the uptime at which a turn that starts now is over, or zero for never.
func (r *round) deadline() time.Duration {
	if r.Turn == 0 {
		return 0
	}
	return r.Target.Runtime.Uptime() + r.Turn
}

func (r *round) syncBucket(ctx context.Context, c *bucketClaim) error {
	since := r.began
	one := &Replicator{Source: r.Source, Target: r.Target, Bucket: c.From, Batch: r.Batch}
	one.member = &member{round: r, claim: c, turnEnds: r.deadline()}
	one.Report = func(s Status) {
		since = r.Source.Now() - meta.Time(s.Lag)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.reportLocked(min(since, r.oldest))
	}
	_, err := one.Sync(ctx)
	switch {
	case errors.Is(err, ErrSourceGone):
		return r.retire(ctx, c)
	case errors.Is(err, errTurnOver):
		r.mu.Lock()
		r.oldest = min(r.oldest, since)
		r.mu.Unlock()
	}
	return cmp.Or(err, one.member.misnamed)
}

func (r *round) sum(oldest meta.Time) Summary {
	s := r.summary
	s.Versions, s.Changes, s.Bytes = r.versions.Load(), r.changes.Load(), r.bytes.Load()
	s.Lag = max(r.Source.Now().Sub(oldest), 0)
	return s
}

func (r *round) reportLocked(oldest meta.Time) {
	if r.Report != nil {
		r.Report(r.sum(oldest))
	}
}

func (r *round) notify(e Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e.Err != nil {
		r.summary.Failures = append(r.summary.Failures, e)
	}
	if r.Notify != nil {
		r.Notify(e)
	}
}

// fail records err, unless it is nil or will end the whole round.
func (r *round) fail(kind Kind, name string, err error) {
	if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, ErrPromoted) {
		r.notify(Event{Kind: kind, Action: Failed, Name: name, Err: err})
	}
}
