package gateway

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	// pingAlone is how long the format object has to answer before others are asked.
	pingAlone = 250 * time.Millisecond
	// pingNames is how many other objects are asked. Ceph spreads names over the placement
	// groups by their hash, so one hung OSD is most unlikely to hold them all.
	pingNames = 16
)

// Ping reports whether the gateway reaches the store, for which an answer from
// any part of it will do: a stalled placement group is the same for all
// gateways, and no reason to prefer another.
func (g *Gateway) Ping(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var formatErr error
	formatDone, decided := g.Runtime.NewEvent(), g.Runtime.NewEvent()
	var verdict error
	var once sync.Once
	decide := func(err error) {
		once.Do(func() { verdict = err })
		decided.Fire()
	}

	reads := rt.NewTasks(g.Runtime)
	reads.Go(func() {
		defer formatDone.Fire()
		_, formatErr = g.Format(ctx)
		// Without its format object the store has been emptied, or its pool deleted.
		if formatErr == nil || errors.Is(formatErr, rados.ErrNotFound) || errors.Is(formatErr, codec.ErrNewer) {
			decide(formatErr)
		}
	})
	formatDone.WaitFor(pingAlone)
	if decided.WaitFor(0) {
		return verdict
	}

	for i := range pingNames {
		reads.Go(func() {
			// No object has such a name, and only its placement group can say so.
			_, err := g.Store.Read(ctx, "ping."+strconv.Itoa(i), &rados.ReadOp{})
			if err == nil || errors.Is(err, rados.ErrNotFound) {
				decide(nil)
			}
		})
	}
	g.Runtime.Go(func() {
		reads.Idle().Wait()
		decide(formatErr)
	})
	if err := rt.Await(ctx, decided); err != nil {
		return err
	}
	return verdict
}
