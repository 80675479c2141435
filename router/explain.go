package router

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/capacity"
)

// Verdict is what became of one dCDN in a decision.
type Verdict string

// The verdicts.
const (
	// Chosen takes the request.
	Chosen Verdict = "chosen"
	// Refused was tried, and did not admit the request.
	Refused Verdict = "refused"
	// Standby is a candidate that was not reached.
	Standby Verdict = "standby"
	// Unsupported covers the client, but lacks something that the request needs.
	Unsupported Verdict = "unsupported"
	// Uncovered has no target for this client and host.
	Uncovered Verdict = "uncovered"
	// Excluded is not among the service's dCDNs, or the request skips it.
	Excluded Verdict = "excluded"
)

// Trace is a decision with its grounds.
type Trace struct {
	Decision
	// Candidates has every dCDN: those that can serve the request in the order
	// in which they are tried, then the others.
	Candidates []Candidate
}

// Candidate is one dCDN's part in a decision.
type Candidate struct {
	DCDN     string  `json:"dcdn"`
	Priority int     `json:"priority"`
	Weight   float64 `json:"weight"`
	Verdict  Verdict `json:"verdict"`
	Why      string  `json:"why"`
	// Footprint is what holds the client, such as the advertised prefix.
	Footprint string `json:"footprint,omitempty"`
	Target    string `json:"target,omitempty"`
	Transport string `json:"transport,omitempty"`
	// Share is the part of the requests that its limits admit now.
	Share  float64                `json:"share"`
	Limits []capacity.LimitStatus `json:"limits,omitempty"`
}

// Explain makes a dry-run decision and says why each dCDN was or was not chosen.
func (t *Table) Explain(r *Request) Trace {
	var trace Trace
	q, list := t.dryQuery(r, &trace.Decision)
	if q == nil {
		return trace
	}
	// One pass decides and another lists, since choosing stops at the first with room.
	q.choose(slices.Clone(list), &trace.Decision)
	reached := true
	for _, offer := range q.inOrder(list) {
		chosen := offer.partner.Name == trace.DCDN && offer.transport == trace.Transport
		candidate := t.describe(r, q, offer.partner)
		candidate.weigh(offer, chosen, reached)
		trace.Candidates = append(trace.Candidates, candidate)
		reached = reached && !chosen
	}
	for _, p := range t.partners {
		if !slices.ContainsFunc(list, func(c ranked) bool { return c.offer.partner == p }) {
			trace.Candidates = append(trace.Candidates, t.describe(r, q, p))
		}
	}
	return trace
}

// describe says how a partner stands to the request, capacity aside.
func (t *Table) describe(r *Request, q *query, p *partner) Candidate {
	c := Candidate{DCDN: p.Name, Priority: p.Priority, Weight: p.Weight, Verdict: Excluded}
	view := q.profile.views[slices.Index(t.partners, p)]
	switch {
	case view == nil:
		c.Why = "the service does not use it"
	case q.policy.returned:
		c.Why = reasonReturned
	case slices.Contains(r.Skip, p.Name):
		c.Why = "the request skips it"
	case !q.client.IsValid():
		c.Verdict, c.Why = Uncovered, "the client's address is unknown"
	default:
		v := view.verdicts[t.regionOf(p, q)]
		if v.offer != nil && v.offer.conditional != nil {
			v = v.offer.conditional.settle(r, q.client)
		}
		c.Verdict, c.Why = Uncovered, v.why
		if v.lacking {
			c.Verdict = Unsupported
		}
		if v.lacking || v.offer != nil {
			c.Footprint = view.layout.coverages[v.source].Explain(q.client)
		}
	}
	return c
}

func (t *Table) regionOf(p *partner, q *query) uint32 {
	class, _ := t.partition.index.lookup(q.client)
	var owned []uint32
	for _, set := range t.partition.members[class] {
		for _, l := range p.layouts {
			if l.bySet[set] != nil {
				owned = appendNew(owned, set)
			}
		}
	}
	return p.regionByKey[numbersKey(owned)]
}

func (c *Candidate) weigh(o *offer, chosen, reached bool) {
	status := o.gate.Status()
	c.Transport, c.Share, c.Limits = o.transport, status.Share, status.Limits
	if o.target != nil {
		c.Target = o.target.Host
	}
	c.Why = roomIn(status)
	switch {
	case chosen:
		c.Verdict = Chosen
	case reached:
		c.Verdict = Refused
	default:
		c.Verdict, c.Why = Standby, "an earlier candidate was chosen; "+c.Why
	}
}

func roomIn(status capacity.GateStatus) string {
	var tight []string
	for _, limit := range status.Limits {
		if limit.Share < 1 {
			tight = append(tight, fmt.Sprintf("limit %q: %s", limit.ID, limit.Why))
		}
	}
	switch {
	case status.Share >= 1 && len(status.Limits) == 0:
		return "no limit applies"
	case status.Share >= 1:
		return "every limit has room"
	case status.Share <= 0:
		return strings.Join(append([]string{status.Closed}, tight...), "; ")
	case status.WarmingUp:
		tight = append(tight, "it is warming up after an outage")
	}
	return fmt.Sprintf("it admits %.0f%% of requests: %s", 100*status.Share, strings.Join(tight, "; "))
}
