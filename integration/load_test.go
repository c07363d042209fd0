package integration

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/testing/launch"
	"example.com/varve/internal/testing/linearize"
)

// A team has one client at each gateway. Its clients contend for one key and then move on to
// the next, because the checker's time grows steeply with the clients and the history of a key.
const (
	teams     = 3
	teamSize  = 3
	opsPerKey = 24
)

// A load is concurrent clients that record what they see.
type load struct {
	t        testing.TB
	began    time.Time
	issued   [teams]atomic.Int64
	stopping atomic.Bool
	clients  sync.WaitGroup
	verifier sdk

	mu       sync.Mutex
	ops      []linearize.Op
	answered map[*launch.Gateway]int        // changes acknowledged
	known    map[string][]linearize.Version // by key: those made, which nobody has tried to remove
}

// startLoad makes the bucket, and starts the clients.
func startLoad(t testing.TB, gateways ...*launch.Gateway) *load {
	l := &load{
		t: t, began: time.Now(), verifier: newSDK(t, gateways[0]),
		answered: map[*launch.Gateway]int{}, known: map[string][]linearize.Version{},
	}
	l.verifier.createBucket()
	for id := range teams * teamSize {
		g := gateways[id%len(gateways)]
		c, random := newSDK(t, g), rand.New(rand.NewPCG(1, uint64(id)))
		l.clients.Go(func() {
			for !l.stopping.Load() {
				op := l.next(id/teamSize, random)
				op.Client = id
				if !l.perform(c, g, op) {
					time.Sleep(50 * time.Millisecond)
				}
			}
		})
	}
	t.Cleanup(l.stop)
	return l
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.clients.Wait()
}

func loadKey(team int, op int64) string { return fmt.Sprintf("%d-%05d", team, op/opsPerKey) }

func (l *load) next(team int, random *rand.Rand) linearize.Op {
	n := l.issued[team].Add(1)
	op := linearize.Op{Bucket: bucket, Key: loadKey(team, n)}
	l.mu.Lock()
	defer l.mu.Unlock()
	var recent linearize.Version
	known := l.known[op.Key]
	if len(known) > 0 {
		recent = known[len(known)-1]
	}
	switch dice := random.IntN(14); {
	case dice < 5:
		op.Kind, op.Data, op.IfAbsent = linearize.Put, fmt.Sprint(team, n), dice == 0
		if dice == 1 {
			op.IfMatch = recent.Data
		}
	case dice < 6:
		op.Kind = linearize.Delete
	case dice < 8:
		// Each id is removed once, because S3's answer does not tell whether it was there.
		op.Kind, op.ID = linearize.Delete, recent.ID
		l.known[op.Key] = known[:max(len(known)-1, 0)]
	case dice < 11:
		op.Kind = linearize.Get
	case dice < 12:
		op.Kind, op.ID = linearize.Get, recent.ID
	case dice < 13:
		op.Kind = linearize.List
	default:
		op.Kind = linearize.ListVersions
	}
	return op
}

// perform sends op, records it, and reports whether it got a definite answer.
func (l *load) perform(c sdk, g *launch.Gateway, op linearize.Op) bool {
	op.Call = int64(time.Since(l.began))
	err := c.send(&op)
	op.Return = int64(time.Since(l.began))

	network, _ := errors.AsType[*net.OpError](err)
	switch code := errorCode(err); {
	case err == nil:
	case network != nil && network.Op == "dial":
		op.Outcome = linearize.Failed
	case code == "" && !errors.Is(err, errWrongBytes), code == "ServiceUnavailable", code == "SlowDown":
		op.Outcome = linearize.Unknown
	default:
		op.Outcome = linearize.Unknown
		l.t.Errorf("%s: %v", &op, err)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.ops = append(l.ops, op)
	if op.Outcome == linearize.OK && (op.Kind == linearize.Put || op.Kind == linearize.Delete && op.ID == "") {
		l.answered[g]++
		l.known[op.Key] = append(l.known[op.Key], op.Saw[0])
	}
	return err == nil
}

// advance waits until each of the gateways has acknowledged more changes:
// enough for the teams to move on, so that few keys meet two faults.
func (l *load) advance(gateways ...*launch.Gateway) {
	l.t.Helper()
	count := func(g *launch.Gateway) int {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.answered[g]
	}
	var goals []int
	for _, g := range gateways {
		goals = append(goals, count(g)+2*opsPerKey)
	}
	for i, g := range gateways {
		eventually(l.t, g.Address+" makes progress", func() bool { return count(g) >= goals[i] })
	}
}

// verify checks the history of a run with faults.
func (l *load) verify() {
	l.t.Helper()
	if l.checkHistory()[linearize.Unknown] == 0 {
		l.t.Error("no fault cut a request short, so the run proves nothing")
	}
}

// checkHistory stops the clients, reads back every version of every key, and checks the whole
// history. It counts the outcomes that the clients saw.
func (l *load) checkHistory() map[linearize.Outcome]int {
	l.t.Helper()
	l.stop()
	read := func(kind linearize.Kind, key, id string) []linearize.Version {
		if !l.perform(l.verifier, nil, linearize.Op{Client: -1, Bucket: bucket, Key: key, Kind: kind, ID: id}) {
			l.t.Fatalf("with the faults over: %s", &l.ops[len(l.ops)-1])
		}
		return l.ops[len(l.ops)-1].Saw
	}
	for team := range teams {
		for n := int64(0); n <= l.issued[team].Load(); n += opsPerKey {
			key := loadKey(team, n)
			read(linearize.Get, key, "")
			for _, v := range read(linearize.ListVersions, key, "") {
				read(linearize.Get, key, v.ID)
			}
		}
	}
	outcomes := map[linearize.Outcome]int{}
	for _, op := range l.ops {
		outcomes[op.Outcome]++
	}
	began := time.Now()
	l.resolveUnknown()
	check(l.t, linearize.Check(l.ops, meta.Enabled, time.Minute))
	l.t.Logf("checked %v in %v", outcomes, time.Since(began).Round(time.Millisecond))
	return outcomes
}

// resolveUnknown marks as failed each change of unknown outcome that left no trace in
// its key's last listing. That only makes the check stricter, and spares the
// checker from trying every order of changes that never happened.
func (l *load) resolveUnknown() {
	final, acknowledged := map[string][]linearize.Version{}, map[string]bool{}
	for _, op := range l.ops {
		if op.Outcome == linearize.OK && op.Kind == linearize.ListVersions {
			final[op.Key] = op.Saw
		} else if op.Outcome == linearize.OK && op.Kind == linearize.Delete {
			acknowledged[op.Saw[0].ID] = true
		}
	}
	for i := range l.ops {
		op := &l.ops[i]
		shows := func(trace func(linearize.Version) bool) bool { return slices.ContainsFunc(final[op.Key], trace) }
		var happened bool
		switch {
		case op.Outcome != linearize.Unknown:
			continue
		case op.Kind == linearize.Put: // nobody knew its id, so nobody removed it
			happened = shows(func(v linearize.Version) bool { return v.Data == op.Data })
		case op.ID == "":
			happened = shows(func(v linearize.Version) bool { return v.Marker && !acknowledged[v.ID] })
		default:
			happened = !shows(func(v linearize.Version) bool { return v.ID == op.ID })
		}
		if !happened {
			op.Outcome = linearize.Failed
		}
	}
}
