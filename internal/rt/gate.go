package rt

import "sync"

// Gate is a semaphore that serves its waiters in order.
type Gate struct {
	rt      Runtime
	mu      sync.Mutex
	free    int
	waiters []Event
}

// NewGate returns a gate with that many places.
func NewGate(rt Runtime, places int) *Gate { return &Gate{rt: rt, free: places} }

// TryEnter takes a place if one is free.
func (g *Gate) TryEnter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.free == 0 {
		return false
	}
	g.free--
	return true
}

// Enter waits for a place.
func (g *Gate) Enter() {
	g.mu.Lock()
	if g.free > 0 {
		g.free--
		g.mu.Unlock()
		return
	}
	admitted := g.rt.NewEvent()
	g.waiters = append(g.waiters, admitted)
	g.mu.Unlock()
	admitted.Wait()
}

// Leave gives a place back.
func (g *Gate) Leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.waiters) == 0 {
		g.free++
		return
	}
	g.waiters[0].Fire()
	g.waiters = g.waiters[1:]
}
