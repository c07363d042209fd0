package sim

import "time"

// faultRates is how often each fault strikes a storage call. Each run draws its
// own, and leaves some faults out: one that is always on hides the others' bugs.
type faultRates struct {
	slow, crash, stall, jump float64
	calls                    map[fault]float64
}

var callFaults = []fault{rejected, dropped, unreplied, late, repeated, repeatedLate}

func (w *world) drawFaultRates() faultRates {
	rate := func(rates ...float64) float64 {
		if w.chance(0.4) {
			return 0
		}
		return pick(w.scheduler, rates...)
	}
	drawn := faultRates{
		slow: pick(w.scheduler, 0.01, 0.05, 0.15), crash: rate(0.001, 0.004), stall: rate(0.001, 0.003), jump: rate(0.002),
		calls: map[fault]float64{},
	}
	for _, f := range callFaults {
		drawn.calls[f] = rate(0.003, 0.02)
	}
	return drawn
}

// latency has a long tail, since races hide behind one slow message.
func (w *world) latency() time.Duration {
	if w.chance(w.faultRates.slow) {
		return w.upTo(pick(w.scheduler, 10*time.Millisecond, 40*time.Millisecond, 200*time.Millisecond))
	}
	return 50*time.Microsecond + w.upTo(time.Millisecond)
}

// delay is long enough for one other write, for many, or for a lease to lapse.
func (w *world) delay() time.Duration {
	return w.upTo(pick(w.scheduler, 5*time.Millisecond, 100*time.Millisecond, 20*time.Second))
}

// deliveryOf decides what becomes of a call, and of the process that makes it.
func (w *world) deliveryOf(c call) delivery {
	f := delivery{there: w.latency(), back: w.latency()}
	for _, fault := range callFaults {
		if w.chance(w.faultRates.calls[fault]) {
			f.fault = fault
		}
	}
	switch {
	case f.fault == late:
		f.there = f.back + w.delay()
		w.needsSweep = true
	case f.fault != repeated && f.fault != repeatedLate:
	case c.write == nil:
		f.fault = noFault // a read that is sent again is only a slow one
	default:
		f.gap = w.delay()
		w.needsSweep = w.needsSweep || f.fault == repeatedLate || w.faultRates.crash > 0
	}
	if w.chance(w.faultRates.crash) {
		w.after(w.upTo(2*(f.there+f.back)), func() {
			if w.faultRates.crash > 0 { // the faults may have stopped since
				w.crash(c.from)
			}
		})
	}
	if w.chance(w.faultRates.stall) {
		w.stall(c.from, w.upTo(pick(w.scheduler, 300*time.Millisecond, 3*time.Second, 80*time.Second)))
	}
	if w.chance(w.faultRates.jump) {
		c.from.skew = w.skew()
		w.note(c.from.name, "clock jumps to", c.from.skew.String())
	}
	if w.script != nil {
		w.script(c, &f)
	}
	return f
}

// skew is far beyond every expiry but that of receipts, which is a promise in time.
func (w *world) skew() time.Duration { return w.upTo(4*time.Minute) - 2*time.Minute }

func (w *world) crash(p *process) {
	if !p.dead {
		w.note(p.name, "dies")
		p.kill()
	}
}

func (w *world) stall(p *process, d time.Duration) {
	w.note(p.name, "stalls for", d.String())
	p.stalled = max(p.stalled, w.now+d)
	w.needsSweep = true
}
