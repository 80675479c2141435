package capacity

import "math"

// basis is what a limit's share rests on.
type basis string

const (
	basisForecast   basis = "forecast"
	basisColdStart  basis = "cold start"
	basisRamp       basis = "ramp"
	basisOnOff      basis = "onoff"
	basisOwnCount   basis = "own count"
	basisUnknown    basis = "unknown"
	basisUnmeasured basis = "unmeasured"
)

const (
	minStaleAfter = 60.0
	// pressureStart is the fraction of the soft limit at which pressure begins.
	pressureStart = 0.7
	// minWeighingShare keeps the weights of weighedDemand finite.
	minWeighingShare = 0.01
)

// limit is the running state of a Limit.
type limit struct {
	Limit
	meter *meter // nil without a source
	gates []*Gate
	pool  *pool

	demand              demand
	second, fleetSecond lastSecond
	bucket              bucket
	fleet               fleetView

	// The last decision.
	basis           basis
	usage           usage
	share, pressure float64
	allowance       float64 // the whole fleet's delegations before the next tick
}

// usage is the figure that a limit goes by.
type usage struct {
	value        float64
	at           float64 // never, if it does not age
	known, stale bool
	metered      bool // from a reading rather than from Limit.Current
}

func newLimit() *limit {
	return &limit{pool: new(pool), share: 1, bucket: bucket{rate: unbounded, softRate: unbounded}}
}

func (l *limit) configure(spec Limit) {
	l.Limit, l.meter, l.gates = spec, nil, nil
	l.Soft = min(l.Soft, l.Hard)
}

func (l *limit) forecastable() bool {
	return l.Type == typeEgress || l.Type == typeRequests || l.Type == typeSessions
}

func (l *limit) count(now, dt float64) {
	own := l.weighedDemand()
	l.demand.add(own.offered, dt)
	all := l.fleet.add(own, now, dt)
	if l.Type == typeRequests {
		l.second.add(now, own)
		l.fleetSecond.add(now, all)
	}
	l.bucket.add(all.offered, own.admitted/l.fleet.portion(), dt)
}

// weighedDemand sums the traffic that bears on the limit. Demand at a gate that
// something else holds back counts only as far as it gets through, so the room
// that it leaves goes to the limit's other gates.
func (l *limit) weighedDemand() (sum counts) {
	gates := l.gates
	if l.meter != nil {
		gates = l.meter.gates
	}
	for _, g := range gates {
		weight := 1.0
		if share := g.Share(); share != l.share {
			weight = share / max(l.share, minWeighingShare)
		}
		sum.offered += g.last.offered * weight
		sum.admitted += g.last.admitted
	}
	return sum
}

// totalDemand is the demand on the whole fleet.
func (l *limit) totalDemand() float64 { return l.fleet.total(l.demand.rate()) }

func (l *limit) currentUsage(p *partner, now float64) usage {
	u := usage{at: never}
	if l.Current != nil {
		u.value, u.known = *l.Current, true
		if !l.CurrentAt.IsZero() {
			u.at = float64(l.CurrentAt.UnixMicro()) / 1e6
		}
	}
	staleAfter := p.StaleAfter.Seconds()
	if m := l.meter; m != nil {
		if staleAfter <= 0 {
			staleAfter = max(minStaleAfter, 3*m.timing.granularity, 3*m.pollGap())
		}
		// A fresh reading wins even over a newer Current, which cannot feed the forecast.
		if at := m.freshAt(); at != never && (at >= u.at || now-at <= staleAfter) {
			u = usage{value: m.last.Value, at: at, known: true, metered: true}
		}
	}
	u.stale = u.at != never && staleAfter > 0 && now-u.at > staleAfter
	return u
}

func (l *limit) decide(p *partner, rule Rule, now float64) {
	l.usage = l.currentUsage(p, now)
	l.share, l.allowance = 1, unbounded
	l.bucket.rate, l.bucket.softRate = unbounded, unbounded
	expected := l.usage.value
	switch {
	case l.meter == nil && l.Current == nil && l.Type == typeRequests:
		l.basis = basisOwnCount
		expected = l.fleet.total(l.second.offered)
		l.share = line{gain: 1}.share(expected, l.Soft, l.Hard)
	case l.meter == nil && l.Current == nil:
		l.basis = basisUnmeasured
	case !l.usage.known || l.usage.stale:
		l.basis = basisUnknown
		if !p.OpenWhenUnknown {
			l.share = 0
		} else if rule == Forecast && l.meter != nil && l.forecastable() && l.meter.model.Learned {
			expected = l.followForecast(now)
		}
	case rule == OnOff:
		l.basis, l.share = basisOnOff, ramp(l.usage.value, l.Hard, l.Hard)
	case rule == Ramp || !l.usage.metered || !l.forecastable():
		l.basis, l.share = basisRamp, ramp(l.usage.value, l.Soft, l.Hard)
	case l.meter.model.Learned:
		l.basis = basisForecast
		if expected = max(expected, l.followForecast(now)); l.usage.value >= l.Hard {
			l.share = 0
		}
	default:
		l.basis = basisColdStart
		l.startCold()
	}
	if l.Hard <= 0 {
		l.share = 0
	}
	l.pressure = 1
	if l.share == 1 {
		l.pressure = 1 - ramp(expected, pressureStart*l.Soft, l.Soft)
	}
}

// fillPool hands this node's part of the allowance to the gates. Only a tick
// may do so, since only then is it known what they have used.
func (l *limit) fillPool() {
	portion := l.fleet.portion()
	tokens := l.allowance * portion
	if l.Type == typeRequests {
		tokens = min(tokens, math.Ceil(l.Hard*portion)-l.second.admitted, l.Hard-l.fleetSecond.admitted)
	}
	l.pool.set(tokens)
}
