package maintenance

import (
	"math"
	"sync"
	"time"
)

const (
	// budget is the part of the requests' throughput that all jobs together may take.
	budget = 0.05
	// maxShare is the most of a busy gateway's time in which jobs work. They have to rest
	// sometimes, to see how fast requests are without them.
	maxShare = 0.8
	// firstShare applies to the first turn under a load, so that its lesson comes soon.
	firstShare = 0.25

	minTurn = 250 * time.Millisecond
	minRest = 750 * time.Millisecond
	// maxRest keeps one operation that hung from stopping the jobs for minutes.
	maxRest = 16 * time.Second
	// settle is how long the roll-forwards of a turn may go on after it.
	settle = 250 * time.Millisecond

	// busyRate is the requests in a second from which a gateway is busy, however short they are.
	busyRate = 100
	// memory is the weight that the earlier turns keep when one is added.
	memory = 0.75
	// doubt is a number of requests that are always taken to have been lost, so that a few long
	// ones, which say little about throughput, get the benefit of it.
	doubt = 4
)

// Load is what a gateway has served since it started.
type Load struct {
	Requests int64         // that have ended
	Busy     time.Duration // for which at least one was in flight
}

// reading is the load at an uptime.
type reading struct {
	Load
	at time.Duration
}

func (r reading) busySince(before reading) bool {
	elapsed := r.at - before.at
	return r.Busy-before.Busy >= elapsed/2 || float64(r.Requests-before.Requests) >= busyRate*elapsed.Seconds()
}

// governor decides when a gateway's jobs may work. On an idle gateway they always may. On a busy
// one they work in turns, all at the same time, and rest in between.
//
// Nothing tells a gateway how much capacity its store has left, so the governor measures it. It
// compares the rate of requests during a turn with that during the rest. If a turn halves the
// rate, the jobs may work for twice the budget. If it makes no difference, the store had capacity
// to spare, and they may work for maxShare. They never get less than the budget, or a store that
// is always busy would never be maintained.
//
// It is safe for concurrent use, and never blocks. All times are uptimes.
type governor struct {
	load func() Load

	mu          sync.Mutex
	share       float64 // of the time, in which jobs work
	began       reading // the turn
	workedUntil time.Duration
	resting     bool
	settled     reading // in this rest
	// Over the recent turns, offered is the requests that would have ended while the jobs
	// worked, had they rested instead. lost is how many fewer did, and variance is how
	// uncertain that is, judged by how much the turns disagree.
	offered, lost, variance float64
}

func newGovernor(load func() Load, now time.Duration) *governor {
	return &governor{load: load, share: firstShare, began: reading{load(), now}, workedUntil: now}
}

// worked notes that a job has been working until now. Work that runs past the end of its turn
// makes the rest longer.
func (g *governor) worked(now time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.workedUntil = max(g.workedUntil, now)
}

// delay returns zero if jobs may work, and otherwise how long to wait before asking again.
func (g *governor) delay(now time.Duration) time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.resting && now-g.began.at < max(minTurn, scale(minRest, g.share/(1-g.share))) {
		return 0
	}
	current := reading{g.load(), now}
	if now-g.workedUntil > 2*maxRest || !g.resting && !current.busySince(g.began) {
		// What was learnt is out of date, and says nothing about the next load.
		g.share, g.offered, g.lost, g.variance = firstShare, 0, 0, 0
		g.began, g.resting = current, false
		return 0
	}

	g.resting = true
	settled := g.workedUntil + settle
	if now < settled {
		return settled - now
	} else if g.settled.at < settled {
		g.settled = current
	}
	worked := max(g.workedUntil-g.began.at, 0)
	end := g.workedUntil + min(max(scale(worked, (1-g.share)/g.share), minRest), maxRest)
	if now < end {
		return end - now
	}
	g.learn(worked, current)
	g.began, g.resting = current, false
	return 0
}

// learn sets the share from a turn, whose rest has just ended.
func (g *governor) learn(worked time.Duration, end reading) {
	undisturbed := end.at - g.settled.at
	if undisturbed < settle {
		return // no job was waiting, so nobody took a reading in time
	}
	rate := float64(end.Requests-g.settled.Requests) / undisturbed.Seconds()
	lost := rate*(g.settled.at-g.began.at).Seconds() - float64(g.settled.Requests-g.began.Requests)
	offered := rate * worked.Seconds()
	surprise := lost - offered*g.lost/max(g.offered, 1)
	g.offered, g.lost, g.variance = memory*g.offered+offered, memory*g.lost+lost, memory*memory*g.variance+surprise*surprise
	// An unsteady load makes some turns look harmless, so the uncertainty counts as lost too.
	harm := min(max((g.lost+math.Sqrt(g.variance)+doubt)/(g.offered+doubt), budget/maxShare), 1)
	g.share = min(budget/harm, 2*g.share) // slowly, since one turn can be lucky
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }
