package capacity

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ucdn/ucdn/internal/si"
)

// PartnerStatus is the state of one dCDN.
type PartnerStatus struct {
	Name string `json:"name"`
	// Suspended lists the causes given to [Controller.Suspend].
	Suspended   []string `json:"suspended,omitempty"`
	TargetsDown []string `json:"targets-down,omitempty"`
	WarmingUp   bool     `json:"warming-up,omitempty"`
	// Share is the smallest among the dCDN's gates.
	Share  float64       `json:"share"`
	HTTP   Traffic       `json:"http"`
	DNS    Traffic       `json:"dns"`
	Limits []LimitStatus `json:"limits"`
}

// Traffic is what this node offered to a dCDN and delegated to it, as totals up
// to the last tick and as requests per second.
type Traffic struct {
	Offered        uint64  `json:"offered"`
	Delegated      uint64  `json:"delegated"`
	DemandRate     float64 `json:"demand-rate"`
	DelegationRate float64 `json:"delegation-rate"`
}

// LimitStatus is the state of one limit.
type LimitStatus struct {
	ID     string  `json:"id"`
	Type   string  `json:"type"`
	Own    bool    `json:"own,omitempty"`
	Source string  `json:"source,omitempty"`
	Metric string  `json:"metric,omitempty"`
	Soft   float64 `json:"soft"`
	Hard   float64 `json:"hard"`
	// Reading is the last known usage, if any, and Age is how many seconds ago
	// it arrived. Problem says why the last attempt brought no newer one.
	Reading *float64 `json:"reading,omitempty"`
	Age     float64  `json:"age"`
	Problem string   `json:"problem,omitempty"`
	// Forecast is the usage believed to hold now, once the cost is learned.
	Forecast *float64 `json:"forecast,omitempty"`
	// Gain is the usage that one delegation a second causes, and Session is how
	// many seconds a delegation seems to last.
	Gain    float64 `json:"gain,omitempty"`
	Session float64 `json:"session,omitempty"`
	Share   float64 `json:"share"`
	// Rule is what the share rests on: "forecast", "cold start", "ramp", "onoff",
	// "own count", "unknown" or "unmeasured". Why says it in a sentence.
	Rule string `json:"rule"`
	Why  string `json:"why"`
}

// GateStatus is the state of one gate.
type GateStatus struct {
	Share float64 `json:"share"`
	// Closed says why the share is 0, and is empty otherwise.
	Closed    string        `json:"closed,omitempty"`
	WarmingUp bool          `json:"warming-up,omitempty"`
	Limits    []LimitStatus `json:"limits,omitempty"`
}

// Status describes every dCDN, in the order of the plan.
func (c *Controller) Status() []PartnerStatus {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	all := make([]PartnerStatus, len(c.planned))
	for i, p := range c.planned {
		s := PartnerStatus{
			Name: p.Name, Suspended: slices.Clone(p.causes), TargetsDown: slices.Sorted(maps.Keys(p.down)),
			Share: 1, HTTP: p.http, DNS: p.dns, Limits: statusOf(p.limits, now),
		}
		if p.suspended != "" {
			s.Share = 0
		}
		for _, g := range p.gates {
			s.Share, s.WarmingUp = min(s.Share, g.Share()), s.WarmingUp || g.warmingUp(now)
		}
		all[i] = s
	}
	return all
}

// Status describes the gate. It takes the controller's lock.
func (g *Gate) Status() GateStatus {
	g.controller.mu.Lock()
	defer g.controller.mu.Unlock()
	now := g.controller.now()
	return GateStatus{Share: g.Share(), Closed: g.closed, WarmingUp: g.warmingUp(now), Limits: statusOf(g.limits, now)}
}

func (g *Gate) warmingUp(now float64) bool { return g.closed == "" && g.warmth.share(now) < 1 }

func statusOf(limits []*limit, now float64) []LimitStatus {
	all := make([]LimitStatus, len(limits))
	for i, l := range limits {
		all[i] = l.status(now)
	}
	return all
}

func (l *limit) status(now float64) LimitStatus {
	s := LimitStatus{
		ID: l.ID, Type: l.Type, Own: l.Own, Source: l.Source, Metric: l.Metric,
		Soft: l.Soft, Hard: l.Hard, Share: l.share, Rule: string(l.basis),
	}
	if l.usage.known {
		s.Reading = new(l.usage.value)
	}
	if l.usage.at != never {
		s.Age = max(0, now-l.usage.at)
	}
	if l.basis == basisOwnCount {
		s.Reading = new(l.fleetSecond.admitted)
	}
	if m := l.meter; m != nil {
		s.Problem = m.problem
		if m.model.Learned && l.forecastable() {
			s.Forecast = new(m.estimate(now))
			if s.Gain = m.model.fit.gain; s.Gain > 0 {
				s.Session = kernels[m.model.fit.kernel].mean
			}
		}
	}
	s.Why = l.why(s)
	return s
}

func (l *limit) why(s LimitStatus) string {
	switch {
	case l.Hard <= 0:
		return "the hard limit is 0"
	case l.basis == basisUnmeasured:
		return "it has no telemetry source and no current value, so it does not restrict"
	case l.basis == basisOwnCount:
		return "our own count is " + l.compare(*s.Reading)
	case l.basis == basisUnknown:
		return l.whyUnknown(s)
	case l.usage.value >= l.Hard || l.basis == basisRamp || l.basis == basisOnOff:
		return "usage is " + l.compare(l.usage.value)
	case l.basis == basisForecast:
		demand, o := l.totalDemand(), &l.meter.outlook
		return fmt.Sprintf("demand of %s/s would bring usage to %s",
			quantity(demand), l.compare(max(o.fitted.at(demand), o.beyond.at(demand))))
	case l.share < ramp(l.usage.value, l.Soft, l.Hard):
		return fmt.Sprintf("the cost of a delegation is not learned yet, and %s of them are in no reading so far", quantity(l.meter.unseen()))
	}
	return "usage is " + l.compare(l.usage.value) + "; the cost of a delegation is not learned yet"
}

func (l *limit) whyUnknown(s LimitStatus) string {
	why := "usage is unknown: there has been no reading"
	if l.usage.stale {
		why = fmt.Sprintf("usage is unknown: the last reading is %.0f s old", s.Age)
	}
	if s.Problem != "" {
		why += " (" + s.Problem + ")"
	}
	if l.share > 0 {
		why += "; the dCDN is set to stay open"
	}
	return why
}

func (l *limit) compare(usage float64) string {
	switch {
	case usage >= l.Hard:
		return fmt.Sprintf("%s, at or over the hard limit of %s", quantity(usage), quantity(l.Hard))
	case usage > l.Soft:
		return fmt.Sprintf("%s, over the soft limit of %s", quantity(usage), quantity(l.Soft))
	case l.Soft == l.Hard:
		return fmt.Sprintf("%s, within the limit of %s", quantity(usage), quantity(l.Hard))
	}
	return fmt.Sprintf("%s, within the soft limit of %s", quantity(usage), quantity(l.Soft))
}

// quantity writes a number to three digits, with an SI prefix.
func quantity(v float64) string {
	v, prefix := si.Scale(v)
	return fmt.Sprintf("%.3g%s", v, prefix)
}
