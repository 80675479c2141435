package capacity_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
)

const tick = capacity.TickInterval

// rig is a controller on a virtual clock, with one dCDN named alpha.
type rig struct {
	*capacity.Controller
	t    *testing.T
	now  *time.Time
	gate *capacity.Gate // under every limit
}

func newRig(t *testing.T, limits ...capacity.Limit) *rig {
	r := newNode(t, new(time.Unix(1_800_000_000, 0)))
	r.plan(capacity.Partner{Limits: limits})
	return r
}

func newNode(t *testing.T, now *time.Time) *rig {
	return &rig{Controller: capacity.NewController(capacity.Options{Now: func() time.Time { return *now }}), t: t, now: now}
}

// plan commits the partner. It returns a further gate for each list of limits.
func (r *rig) plan(p capacity.Partner, lists ...[]int) (gates []*capacity.Gate) {
	p.Name = "alpha"
	plan := r.Plan()
	plan.Partner(p)
	var all []int
	for i := range p.Limits {
		all = append(all, i)
	}
	r.gate = plan.Gate(capacity.GateKey{DCDN: "alpha", Target: "edge.example", Limits: all})
	for _, list := range lists {
		gates = append(gates, plan.Gate(capacity.GateKey{DCDN: "alpha", Target: "other.example", Limits: list}))
	}
	plan.Commit()
	return gates
}

func (r *rig) wait(d time.Duration) {
	for range d / tick {
		*r.now = r.now.Add(tick)
		r.Tick()
	}
}

func (r *rig) read(value float64) {
	r.Observe("alpha", "edge", "usage", capacity.Reading{Value: value})
}

func (r *rig) limit() capacity.LimitStatus { return r.Status()[0].Limits[0] }

func (r *rig) wantShare(when string, want float64) {
	r.t.Helper()
	within(r.t, when+": share", r.gate.Share(), want-1e-6, want+1e-6)
}

func within(t *testing.T, what string, got, low, high float64) {
	t.Helper()
	if math.IsNaN(got) || got < low || got > high {
		t.Errorf("%s is %.4g, want %.4g to %.4g", what, got, low, high)
	}
}

func offer(g *capacity.Gate, requests int) (admitted int) {
	for i := range requests {
		if g.Admit(i % 3) {
			admitted++
		}
	}
	return admitted
}

// The plant has room for 10,000 sessions of 20 s, so 500 a second fill it.
const (
	hard, soft     = 10_000, 8_000
	session        = 20 * time.Second
	calm, crowd    = 200, 1500
	latency, every = 10 * time.Second, 2 * time.Second
)

func sessionLimit() capacity.Limit {
	return capacity.Limit{
		ID: "s", Type: "sessions", Hard: hard, Soft: soft, Source: "edge", Metric: "usage", Latency: latency, Granularity: every,
	}
}

// plant is a dCDN whose usage is the sessions that the gates let in.
type plant struct {
	nodes  []*rig
	gates  []*capacity.Gate
	rng    *rand.Rand
	report func(period []float64) float64 // makes a reading
	late   time.Duration
	sync   func() // runs every other tick

	admitted, usage []float64 // by tick
}

func newPlant(nodes ...*rig) *plant {
	p := &plant{nodes: nodes, rng: rand.New(rand.NewPCG(1, 2)), report: mean, late: latency, sync: func() {}}
	for _, n := range nodes {
		p.gates = append(p.gates, n.gate)
	}
	p.usage = make([]float64, time.Minute/tick)
	p.admitted = make([]float64, len(p.usage))
	p.publish()
	return p
}

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}

func (p *plant) publish() {
	end := len(p.usage) - int(p.late/tick)
	value := p.report(p.usage[end-int(every/tick) : end])
	for _, n := range p.nodes {
		n.read(value)
	}
}

// outcome has the peak usage, its mean in the last third, and the part admitted.
type outcome struct{ peak, settled, admitted float64 }

// run offers each gate its rate, as random arrivals.
func (p *plant) run(d time.Duration, rates ...float64) (o outcome) {
	var offered float64
	for range d / tick {
		admitted := 0.0
		for i, rate := range rates {
			count := 0
			for clock := p.rng.ExpFloat64(); clock < rate*tick.Seconds(); clock += p.rng.ExpFloat64() {
				count++
			}
			offered, admitted = offered+float64(count), admitted+float64(offer(p.gates[i], count))
		}
		n := len(p.usage)
		p.admitted = append(p.admitted, admitted)
		p.usage = append(p.usage, p.usage[n-1]+admitted-p.admitted[n-int(session/tick)])
		o.peak, o.admitted = max(o.peak, p.usage[n]), o.admitted+admitted
		p.endTick()
	}
	o.settled, o.admitted = mean(p.usage[len(p.usage)-int(d/tick)/3:]), o.admitted/offered
	return o
}

func (p *plant) endTick() {
	now := p.nodes[0].now
	*now = now.Add(tick)
	for _, n := range p.nodes {
		n.Tick()
	}
	if len(p.usage)%2 == 0 {
		p.sync()
	}
	if len(p.usage)%int(every/tick) == 0 {
		p.publish()
	}
}

func (o outcome) wantHeld(t *testing.T, when string) {
	t.Helper()
	within(t, when+": peak over hard", o.peak/hard, 0, 1.05)
	within(t, when+": settled over soft", o.settled/soft, 0.95, 1.25)
}
