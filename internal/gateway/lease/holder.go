package lease

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	// Renewals is how many renewals a lease may miss before it counts as lapsed,
	// and how many it may be idle for before its writer gives it up.
	Renewals = 5

	// A lease reserves more numbers at a time as writes go on. It starts with few, because
	// after a crash GC has to look for an instance under each.
	minReserve, maxReserve = 4, 2048
	maxNumber              = 1 << 31
	maxKeys                = 1024
)

// Holder holds a gateway's lease, and takes a new one when it has to.
type Holder struct {
	store    rados.Store
	rt       rt.Runtime
	interval time.Duration
	tasks    *rt.Tasks
	turn     *rt.Gate // one write to the leases at a time

	mu      sync.Mutex // guards current, and every lease and reservation
	current *lease
}

type lease struct {
	writer      uint64
	next, limit uint32
	reserve     uint32
	renewals    uint64
	renewedAt   time.Duration // uptime when the last good renewal was sent
	usedAt      time.Duration

	held    int
	open    map[uint32]bool // held, or abandoned
	keys    []blob.Owner
	lost    bool   // keys is incomplete
	checked uint64 // the lease has been checked since the gateway saw the epoch with this Order

	ending bool     // it gives no more reservations, and ends with its last
	done   rt.Event // fires when it is ending and no reservation is held
}

// NewHolder returns a Holder that renews its lease at an interval. It writes nothing yet.
func NewHolder(store rados.Store, runtime rt.Runtime, interval time.Duration) *Holder {
	return &Holder{store: store, rt: runtime, interval: interval, tasks: rt.NewTasks(runtime), turn: rt.NewGate(runtime, 1)}
}

// Reservation is one reserved number. Its holder ends it with Release or Abandon.
type Reservation struct {
	ID meta.InstanceID
	// Early is set on a lease's first reservations: soon after a start or a failure.
	Early bool

	holder *Holder
	lease  *lease
}

// Take returns a reservation.
func (k *Holder) Take(ctx context.Context) (*Reservation, error) {
	if t, _ := k.take(); t != nil {
		return t, nil
	}
	asked := k.rt.Uptime()
	k.turn.Enter()
	defer k.turn.Leave()
	for {
		t, l := k.take()
		if t != nil {
			return t, nil
		}
		// While the store is away, each waiter must not add its own timeout.
		if k.rt.Uptime()-asked > Renewals*k.interval {
			return nil, meta.ErrBusy
		}
		err := k.renew(ctx, l, true)
		if l.renewals == 1 {
			k.tasks.Go(func() { k.keep(context.WithoutCancel(ctx), l) })
		}
		if err != nil && !errors.Is(err, ErrRevoked) {
			return nil, err
		}
	}
}

// take returns a reservation, or else the lease to renew first.
func (k *Holder) take() (*Reservation, *lease) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := k.rt.Uptime()
	if k.current != nil && k.current.next >= maxNumber {
		k.end(k.current)
	}
	if k.current == nil {
		k.current = &lease{writer: k.rt.Random() | 1, open: map[uint32]bool{}, done: k.rt.NewEvent()}
	}
	l := k.current
	l.usedAt = now
	if l.next == l.limit || now-l.renewedAt > Renewals*k.interval {
		return nil, l
	}
	t := &Reservation{ID: meta.InstanceID{Writer: l.writer, Number: l.next}, Early: l.next < minReserve, holder: k, lease: l}
	l.open[l.next] = true
	l.next++
	l.held++
	return t, nil
}

// end stops l from giving reservations. The caller holds k.mu.
func (k *Holder) end(l *lease) {
	l.ending = true
	if k.current == l {
		k.current = nil
	}
	if l.held == 0 {
		l.done.Fire()
	}
}

func (l *lease) record(now time.Time) *Record {
	return &Record{Writer: l.writer, Renewed: meta.TimeOf(now), Open: slices.Sorted(maps.Keys(l.open)), Next: l.next, Limit: l.limit}
}

// renew writes l's record with a fresh reservation. The caller has k.turn.
func (k *Holder) renew(ctx context.Context, l *lease, grow bool) error {
	k.mu.Lock()
	if grow {
		l.reserve = min(max(2*l.reserve, minReserve), maxReserve)
	}
	l.renewals++
	sent, record := k.rt.Uptime(), l.record(k.rt.Now())
	record.Limit = max(l.limit, l.next+l.reserve)
	first, alive := l.renewals == 1, rados.Pair{Name: aliveRow(l.writer), Value: []byte(codec.Ordinal(l.renewals))}
	nextRenewal := []byte(codec.Ordinal(l.renewals + 1))
	k.mu.Unlock()

	// Removals need a lease too, and each gateway has one at a time.
	op := &rados.WriteOp{SetRows: []rados.Pair{{Name: recordRow(l.writer), Value: codec.Encode(record)}, alive}, Frees: true}
	if !first {
		// The guards refuse a lease that has been revoked, and a renewal that arrives after a
		// later one. They pass a repeat of this one.
		op.Guards = []rados.Guard{
			{Kind: rados.CmpOmap, Name: alive.Name, Cmp: rados.GT},
			{Kind: rados.CmpOmap, Name: alive.Name, Cmp: rados.LT, Value: nextRenewal},
		}
	}
	err := k.store.Write(ctx, names.Writers, op)

	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case err == nil:
		l.limit, l.renewedAt = record.Limit, sent
	case errors.Is(err, rados.ErrGuard):
		k.end(l)
		return ErrRevoked
	case first:
		k.end(l)
	}
	return err
}

// keep renews l until it is done, and then gives it up.
func (k *Holder) keep(ctx context.Context, l *lease) {
	for !l.done.WaitFor(k.interval) {
		k.turn.Enter()
		_ = k.renew(ctx, l, false) // the next renewal tries again, and Take notices a lapse
		k.turn.Leave()
		k.mu.Lock()
		if l.held == 0 && k.rt.Uptime()-l.usedAt > Renewals*k.interval {
			k.end(l)
		}
		k.mu.Unlock()
	}

	k.mu.Lock()
	l.limit = l.next
	last := l.record(k.rt.Now())
	last.Ended, last.Keys = !l.lost, l.keys
	k.mu.Unlock()
	op := &rados.WriteOp{Create: true, RemoveRows: []string{aliveRow(l.writer)}, Frees: true}
	if len(last.Open) == 0 {
		op.RemoveRows = append(op.RemoveRows, recordRow(l.writer))
	} else {
		op.SetRows = []rados.Pair{{Name: recordRow(l.writer), Value: codec.Encode(last)}}
	}
	_ = k.store.Write(ctx, names.Writers, op) // if this fails, GC takes it for a crash
}

// Close gives the lease up once its reservations have ended.
func (k *Holder) Close(ctx context.Context) error {
	k.mu.Lock()
	if k.current != nil {
		k.end(k.current)
	}
	k.mu.Unlock()
	return rt.Await(ctx, k.tasks.Idle())
}

// Check makes sure that the lease still stood after the gateway saw an epoch, given that
// epoch's Order. It reads the lease only once for each new epoch.
func (t *Reservation) Check(ctx context.Context, order uint64) error {
	k, l := t.holder, t.lease
	k.mu.Lock()
	checked := l.checked >= order
	k.mu.Unlock()
	if checked {
		return nil
	}
	alive, err := Alive(ctx, k.store, l.writer)
	if err != nil {
		return err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if !alive {
		k.end(l)
		return ErrRevoked
	}
	l.checked = max(l.checked, order)
	return nil
}

// Release says that whatever was written under t is committed or removed.
func (t *Reservation) Release() { t.finish(nil) }

// Abandon leaves to GC whatever was written under t, and any mark on the key.
func (t *Reservation) Abandon(key blob.Owner) { t.finish(&key) }

func (t *Reservation) finish(abandoned *blob.Owner) {
	k, l := t.holder, t.lease
	k.mu.Lock()
	defer k.mu.Unlock()
	l.held--
	switch {
	case abandoned == nil:
		delete(l.open, t.ID.Number)
	case len(l.keys) < maxKeys:
		l.keys = append(l.keys, *abandoned)
	default:
		l.lost = true
	}
	if abandoned != nil || l.ending {
		k.end(l)
	}
}
