package capacity

const (
	// A burst may add this fraction to the usage, or last minBurst seconds.
	burstFraction, minBurst = 0.03, 0.3
	// reactionTime is how many seconds' worth of excess demand starts shedding.
	reactionTime = 0.2
	// chanceBurst is a number of requests that random arrivals under the soft
	// limit all but never run ahead by.
	chanceBurst = 80

	// The forecast aims below the hard limit by twice the readings' noise,
	// within these fractions, since one reading at the limit closes the gates.
	minMargin, maxMargin = 0.03, 0.15

	// streamBitrate is what a cold start takes a delegation to cost in bit/s.
	streamBitrate = 5e6
	// An egress limit under smallEgress is not sized for streams, or is in
	// other units, so streamBitrate says nothing about it.
	smallEgress = 100e6
	// minColdBudget leaves enough delegations to learn from.
	minColdBudget = 2 * enoughDelegations
)

// line predicts usage from a steady rate of delegation.
type line struct{ base, gain float64 }

func (f line) at(rate float64) float64 { return f.base + f.gain*rate }

// rateAt is the rate of delegation that brings usage to the given level.
func (f line) rateAt(usage float64) float64 {
	if usage <= f.base {
		return 0
	}
	return (usage - f.base) / f.gain
}

// share is the plain ramp's fixed point: the share that, applied to the demand,
// causes the usage at which the ramp would give that same share.
func (f line) share(demand, soft, hard float64) float64 {
	switch {
	case f.base >= hard:
		return 0
	case f.at(demand) <= soft:
		return 1
	}
	return (hard - f.base) / (hard - soft + f.gain*demand)
}

// bucket compares recent traffic with the rates that a forecast allows.
type bucket struct {
	rate, depth     float64 // delegations may run ahead of rate by depth
	softRate, slack float64 // demand may run ahead of softRate by slack before any is shed
	spent           float64
	excess          float64 // in slacks
}

func (b *bucket) add(offered, admitted, dt float64) {
	if b.rate == unbounded {
		b.spent = 0
	} else {
		b.spent = clamp(b.spent+admitted-b.rate*dt, 0, b.depth)
	}
	if b.softRate == unbounded {
		b.excess = 0
	} else {
		b.excess = clamp(b.excess+(offered-b.softRate*dt)/max(b.slack, 1e-9), 0, 2)
	}
}

// followForecast sets the share from the model, and returns the usage that the
// demand would cause if none were shed.
func (l *limit) followForecast(now float64) float64 {
	o, demand := l.meter.outlookAt(now), l.totalDemand()
	aim := l.Hard
	if o.mostlyOurs {
		aim /= 1 + clamp(2*o.noise, minMargin, maxMargin)
	}
	// An untried rate may use nine tenths of the headroom, at the worst cost.
	most := min(o.fitted.rateAt(aim), o.beyond.rateAt(l.Hard-max(0, l.Hard-o.tried)/10))
	b := &l.bucket
	b.rate = min(o.fitted.rateAt(l.Hard), o.beyond.rateAt(l.Hard))
	b.softRate = min(o.fitted.rateAt(l.Soft), most)
	b.depth = max(b.rate*max(minBurst, burstFraction*o.session), min(chanceBurst, 0.1*b.rate*o.smoothing), 2)
	b.slack = max(b.softRate*reactionTime, min(chanceBurst, burstFraction*b.softRate*o.smoothing))
	if b.rate != unbounded {
		l.allowance = b.depth - b.spent
	}
	if b.softRate == 0 || b.excess >= 1 {
		if l.share = o.fitted.share(demand, l.Soft, l.Hard); demand*l.share > most {
			l.share = most / demand
		}
	}
	return o.fitted.at(demand)
}

// startCold applies while nothing is learned. Every delegation that no reading
// has shown yet is taken to be a stream that is still playing, and together they
// must fit into the headroom of the last reading.
func (l *limit) startCold() {
	l.share = ramp(l.usage.value, l.Soft, l.Hard)
	budget := l.Hard - l.usage.value
	switch {
	case l.Type == typeEgress && l.Hard < smallEgress:
		return
	case l.Type == typeEgress:
		budget = max(budget/streamBitrate, minColdBudget)
	case l.Type == typeRequests:
		budget = max(budget, minColdBudget)
	}
	unseen := l.meter.unseen()
	l.allowance = budget - unseen
	// The second half is paced, so that traffic flows until the next reading.
	if pace, demand := budget/(l.meter.lag()+l.meter.timing.granularity), l.totalDemand(); l.allowance < 1 {
		l.share = 0
	} else if unseen > budget/2 && demand > pace {
		l.share = min(l.share, pace/demand)
	}
}
