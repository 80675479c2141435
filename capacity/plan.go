package capacity

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// Plan is the next set of partners and gates of a controller. It changes
// nothing until Commit, and is for one goroutine.
type Plan struct {
	controller *Controller
	partners   []Partner
	gates      map[string]*Gate
	order      []*Gate
}

// Plan starts an empty plan.
func (c *Controller) Plan() *Plan { return &Plan{controller: c, gates: map[string]*Gate{}} }

// Partner adds a dCDN, replacing any of the same name.
func (p *Plan) Partner(partner Partner) {
	partner.Limits = slices.Clone(partner.Limits)
	p.partners = slices.DeleteFunc(p.partners, func(q Partner) bool { return q.Name == partner.Name })
	p.partners = append(p.partners, partner)
}

// Gate returns the gate of a key: the controller's present one if it has one.
// A new gate admits nothing before Commit, nor after it if the plan lacks its dCDN.
func (p *Plan) Gate(key GateKey) *Gate {
	key.Limits = slices.Compact(slices.Sorted(slices.Values(key.Limits)))
	id := fmt.Sprintf("%q %q %t %d", key.DCDN, key.Target, key.DNS, key.Limits)
	g := p.gates[id]
	if g != nil {
		return g
	}
	p.controller.mu.Lock()
	g = p.controller.gates[id]
	p.controller.mu.Unlock()
	if g == nil {
		g = newGate(p.controller, key)
	}
	p.gates[id] = g
	p.order = append(p.order, g)
	return g
}

// Commit replaces the controller's partners and gates with the plan's. What was
// learned and counted is kept, and the shares are right when it returns.
func (p *Plan) Commit() {
	c := p.controller
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.count()
	gatesOf := map[string][]*Gate{}
	for _, g := range p.order {
		gatesOf[g.key.DCDN] = append(gatesOf[g.key.DCDN], g)
	}
	for _, old := range c.planned {
		old.plannedAt = now
	}
	c.gates, c.planned = maps.Clone(p.gates), nil
	for _, spec := range p.partners {
		partner := c.partner(spec.Name)
		partner.plannedAt = now
		partner.setLimits(spec, c.peers, now)
		partner.setGates(gatesOf[spec.Name])
		partner.decide(c.rule, now)
		for _, l := range partner.limits {
			l.fillPool()
		}
		c.planned = append(c.planned, partner)
	}
	maps.DeleteFunc(c.partners, func(_ string, q *partner) bool { return now-q.plannedAt > retention })
}

func (p *partner) setLimits(spec Partner, peers int, now float64) {
	previous := make(map[string]*limit, len(p.limits))
	for _, l := range p.limits {
		previous[l.ID] = l
	}
	for _, m := range p.active {
		m.limits, m.gates, m.usedAt = nil, nil, now
	}
	p.Partner, p.limits, p.active = spec, nil, nil
	for _, s := range spec.Limits {
		l := previous[s.ID]
		delete(previous, s.ID)
		if l == nil {
			l = newLimit()
			l.setPeers(peers, Load{}, now)
		}
		l.configure(s)
		if s.Source != "" {
			l.meter = p.meter(meterKey{s.Source, s.Metric}, math.MaxInt)
			if len(l.meter.limits) == 0 {
				p.active = append(p.active, l.meter)
			}
			l.meter.attach(l)
		}
		p.limits = append(p.limits, l)
	}
	maps.DeleteFunc(p.meters, func(_ meterKey, m *meter) bool {
		return len(m.limits) == 0 && now-m.usedAt > retention
	})
}

func (p *partner) setGates(gates []*Gate) {
	for _, g := range gates {
		if g.warmth == newWarmth() {
			g.warmth = p.warmthOf(g.key.Target)
		}
	}
	p.gates = gates
	for _, g := range gates {
		var pools []*pool
		g.limits = nil
		for _, i := range g.key.Limits {
			if i < 0 || i >= len(p.limits) {
				continue
			}
			l := p.limits[i]
			g.limits, pools = append(g.limits, l), append(pools, l.pool)
			l.gates = append(l.gates, g)
			if m := l.meter; m != nil && (len(m.gates) == 0 || m.gates[len(m.gates)-1] != g) {
				m.gates = append(m.gates, g)
			}
		}
		g.pools.Store(&pools)
	}
}

// warmthOf lets a new gate carry on the outage or warm-up of its target.
func (p *partner) warmthOf(target string) warmth {
	if i := slices.IndexFunc(p.gates, func(g *Gate) bool { return g.key.Target == target }); i >= 0 {
		return p.gates[i].warmth
	}
	return newWarmth()
}
