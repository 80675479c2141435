package capacity

import (
	"slices"
	"strings"
)

// rateMemory is the time constant of the rates shown in the status.
const rateMemory = 1.0

// partner is all that the controller knows of a dCDN. It may exist before a
// plan names the dCDN, since readings and drains can arrive first.
type partner struct {
	Partner
	plannedAt float64 // when a plan last named it, or when it was first heard of

	limits []*limit
	gates  []*Gate
	meters map[meterKey]*meter
	active []*meter // those that a limit uses

	causes    []string // of suspension, sorted
	suspended string   // causes, joined
	down      map[string]bool
	http, dns Traffic
}

func (p *partner) suspend(cause string, on bool) {
	i, found := slices.BinarySearch(p.causes, cause)
	if on && !found {
		p.causes = slices.Insert(p.causes, i, cause)
	} else if found && !on {
		p.causes = slices.Delete(p.causes, i, i+1)
	}
	p.suspended = strings.Join(p.causes, ", ")
}

// outage says why the target takes no traffic whatever the limits allow.
func (p *partner) outage(target string) string {
	if p.suspended == "" && p.down[target] {
		return "target down"
	}
	return p.suspended
}

func (p *partner) warmUp() float64 {
	if p.WarmUp == 0 {
		return defaultWarmUp
	}
	return max(0, p.WarmUp.Seconds())
}

func (p *partner) demand() float64 { return p.http.DemandRate + p.dns.DemandRate }

// count takes in the traffic of the last dt seconds.
func (p *partner) count(now, dt float64) {
	var http, dns counts
	for _, g := range p.gates {
		g.collect()
		sum := &http
		if g.key.DNS {
			sum = &dns
		}
		sum.offered += g.last.offered
		sum.admitted += g.last.admitted
	}
	p.http.add(http, dt)
	p.dns.add(dns, dt)
	for _, l := range p.limits {
		l.count(now, dt)
	}
	for _, m := range p.active {
		m.count(now)
	}
}

func (t *Traffic) add(c counts, dt float64) {
	t.Offered += uint64(c.offered)
	t.Delegated += uint64(c.admitted)
	t.DemandRate = smoothRate(t.DemandRate, c.offered, dt)
	t.DelegationRate = smoothRate(t.DelegationRate, c.admitted, dt)
}

func smoothRate(rate, count, dt float64) float64 {
	if rate = (rate*rateMemory + count) / (rateMemory + dt); rate < 1e-3 {
		return 0
	}
	return rate
}

// decide works out every share afresh.
func (p *partner) decide(rule Rule, now float64) {
	for _, l := range p.limits {
		l.decide(p, rule, now)
	}
	for _, g := range p.gates {
		g.publish(p, now)
	}
}

// meter returns the meter of a metric, or nil if the dCDN has too many.
func (p *partner) meter(key meterKey, limit int) *meter {
	m := p.meters[key]
	if m == nil && len(p.meters) < limit {
		m = newMeter()
		p.meters[key] = m
	}
	return m
}
