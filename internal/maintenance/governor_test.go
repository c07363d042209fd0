package maintenance

import (
	"math/rand/v2"
	"testing"
	"time"
)

// model is a store that serves a thousand requests a second, and a job that always has work.
// While the job works, it leaves the requests a part of that.
type model struct {
	demand float64       // requests a second that clients want
	left   float64       // requests a second that the job leaves them
	step   time.Duration // of the job, between two calls of the governor
	slow   bool          // a request is always in flight
	noise  *rand.Rand    // if set, the store's speed changes every second, by up to a half

	speed    float64
	now      time.Duration
	requests float64
	busy     time.Duration
	governor *governor
}

// run returns the part of the time in which the job worked, and the part of the requests that it cost.
func (m *model) run(d time.Duration) (share, cost float64) {
	if m.governor == nil {
		m.governor = newGovernor(func() Load { return Load{Requests: int64(m.requests), Busy: m.busy} }, 0)
	}
	start, requests, worked := m.now, m.requests, time.Duration(0)
	pass := func(d time.Duration, capacity float64) {
		if m.noise != nil {
			if m.now == 0 || (m.now+d)/time.Second != m.now/time.Second {
				m.speed = 0.5 + m.noise.Float64()
			}
			capacity *= m.speed
		}
		m.now += d
		m.requests += min(m.demand, capacity) * d.Seconds()
		if m.slow {
			m.busy += d
		}
	}
	for m.now-start < d {
		if delay := m.governor.delay(m.now); delay > 0 {
			pass(delay, 1000)
			continue
		}
		pass(m.step, m.left)
		worked += m.step
		m.governor.worked(m.now)
	}
	elapsed := (m.now - start).Seconds()
	if m.demand > 0 {
		cost = 1 - (m.requests-requests)/(min(m.demand, 1000)*elapsed)
	}
	return worked.Seconds() / elapsed, cost
}

func TestJobsGetWhatRequestsLeave(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		model
		leastShare, mostShare float64
	}{
		"no requests":              {model{step: ms}, 1, 1},
		"a few short requests":     {model{demand: 20, left: 500, step: ms}, 1, 1},
		"capacity to spare":        {model{demand: 300, left: 500, step: ms}, 0.75, 0.8},
		"full load":                {model{demand: 1000, left: 500, step: ms}, 1.75 * budget, 2.125 * budget},
		"a job that takes it all":  {model{demand: 1000, slow: true, step: ms}, 0.875 * budget, 1.125 * budget},
		"steps that outlast turns": {model{demand: 1000, slow: true, step: 800 * ms}, 0.875 * budget, 1.125 * budget},
		"one long download":        {model{slow: true, step: ms}, 0.875 * budget, 1.125 * budget},
	} {
		share, cost := c.run(5 * time.Minute)
		if share < c.leastShare || share > c.mostShare || cost > 1.1*budget {
			t.Errorf("%s: the job worked for %.3f of the time, and cost %.3f of the requests", name, share, cost)
		}
	}
}

func TestJobsFollowAChangeOfLoad(t *testing.T) {
	m := model{demand: 300, left: 400, step: time.Millisecond}
	m.run(time.Minute)
	m.demand = 1000
	m.run(15 * time.Second)
	if _, cost := m.run(30 * time.Second); cost > 0.15 {
		t.Errorf("after the load rose, the job cost %.3f of the requests", cost)
	}
	m.demand = 0
	m.run(5 * time.Second)
	if share, _ := m.run(time.Minute); share != 1 {
		t.Errorf("after the load ended, the job worked for %.3f of the time", share)
	}
}

func TestAnOperationThatHungDoesNotStopTheJobs(t *testing.T) {
	m := model{demand: 1000, slow: true, step: time.Minute}
	m.run(time.Second)
	m.step = time.Millisecond
	if share, _ := m.run(maxRest + time.Second); share == 0 {
		t.Error("the job is still resting")
	}
}

func TestAnUnsteadyStoreDoesNotRaiseTheShare(t *testing.T) {
	m := model{demand: 2000, left: 500, slow: true, step: time.Millisecond, noise: rand.New(rand.NewPCG(1, 2))}
	if share, _ := m.run(time.Hour); share < 0.875*budget || share > 2*budget {
		t.Errorf("the job worked for %.3f of the time, and halves the requests while it does", share)
	}
}
