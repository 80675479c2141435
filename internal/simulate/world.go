package simulate

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/router"
)

const maxMemory = 1 << 30

// world is a running simulation.
type world struct {
	Setup
	now        time.Time
	rng        *rand.Rand
	controller *capacity.Controller
	table      *router.Table

	audiences []audience
	gauges    []*gauge
	series    []*Series
	gaugeOf   map[limitName]*gauge
	viewers   float64
}

type limitName struct{ dcdn, id string }

// audience is a stream with what each of its clients can be sent to.
type audience struct {
	Stream
	options [][]option // by client
	perTick float64
}

// option is a candidate for a client, and the gauges that it would load.
type option struct {
	dcdn, transport string
	gauges          []*gauge
	delegated       float64
}

func newWorld(setup Setup) (*world, error) {
	setup.Weight = max(1, setup.Weight)
	w := &world{Setup: setup, now: time.Unix(0, 0), rng: rand.New(rand.NewPCG(setup.Seed, 0)), gaugeOf: map[limitName]*gauge{}}
	w.controller = capacity.NewController(capacity.Options{Now: func() time.Time { return w.now }, Rule: setup.Rule})
	config := setup.Router
	config.Sample, config.DCDNs = nil, slices.Clone(config.DCDNs)
	for i := range config.DCDNs {
		w.adopt(&config.DCDNs[i])
	}
	if size := len(w.series) * w.bytesPerGauge(); size > maxMemory {
		return nil, fmt.Errorf("%d limits over %s would take %d MB; simulate a shorter time or fewer dCDNs", len(w.series), w.Duration, size>>20)
	}
	for _, g := range w.gauges {
		g.start()
	}
	var err error
	if w.table, err = router.NewCompiler(w.controller).Compile(config); err != nil {
		return nil, err
	}
	for _, stream := range setup.Streams {
		w.audiences = append(w.audiences, w.newAudience(stream))
	}
	return w, nil
}

// adopt gives each of a dCDN's limits a gauge, and replaces it with a copy that
// is scaled to the traffic that is really routed.
func (w *world) adopt(d *router.DCDN) {
	d.FetchedAt = time.Time{} // nothing refreshes it here
	d.Limits = w.adoptLimits(d.Name, d.Limits)
	if d.Advertisement == nil {
		return
	}
	d.Advertisement = &fci.Advertisement{Capabilities: slices.Clone(d.Advertisement.Capabilities)}
	for i := range d.Advertisement.Capabilities {
		c := &d.Advertisement.Capabilities[i]
		c.Limits, c.Transports = w.adoptLimits(d.Name, c.Limits), slices.Clone(c.Transports)
		for j := range c.Transports {
			c.Transports[j].Limits = w.adoptLimits(d.Name, c.Transports[j].Limits)
		}
	}
}

func (w *world) adoptLimits(dcdn string, limits []fci.Limit) []fci.Limit {
	limits = slices.Clone(limits)
	for i := range limits {
		l := &limits[i].Limit
		g := w.gaugeFor(dcdn, *l)
		if !g.followsTraffic() {
			continue
		}
		w.gaugeOf[limitName{dcdn, l.ID}] = g
		w.series = append(w.series, &Series{DCDN: dcdn, ID: l.ID, Type: l.Type, Soft: l.Soft, Hard: l.Hard, Record: &g.record})
		l.Soft, l.Hard = l.Soft/w.Weight, l.Hard/w.Weight
		if l.Current != nil {
			l.Current = new(*l.Current / w.Weight)
		}
	}
	return limits
}

// gaugeFor shares one gauge among the limits on one metric.
func (w *world) gaugeFor(dcdn string, l capacity.Limit) *gauge {
	for _, g := range w.gauges {
		if l.Source != "" && g.dcdn == dcdn && g.Source == l.Source && g.Metric == l.Metric {
			g.Granularity, g.Latency = max(g.Granularity, l.Granularity), max(g.Latency, l.Latency)
			g.Percentile = max(g.Percentile, l.Percentile)
			return g
		}
	}
	g := newGauge(&w.Setup, dcdn, l)
	w.gauges = append(w.gauges, g)
	return g
}

func (w *world) newAudience(stream Stream) audience {
	a := audience{Stream: stream, options: make([][]option, len(stream.Clients))}
	a.Request.Lane = 1
	for i, client := range stream.Clients {
		request := a.Request
		request.Client = client
		for _, c := range w.table.Explain(&request).Candidates {
			if c.Verdict != router.Chosen && c.Verdict != router.Refused && c.Verdict != router.Standby {
				continue
			}
			o := option{dcdn: c.DCDN, transport: c.Transport}
			for _, l := range c.Limits {
				if g := w.gaugeOf[limitName{c.DCDN, l.ID}]; g != nil && !slices.Contains(o.gauges, g) {
					o.gauges = append(o.gauges, g)
				}
			}
			a.options[i] = append(a.options[i], o)
		}
	}
	return a
}

// playSecond runs one second, which is negative before the run proper.
func (w *world) playSecond(second int) {
	for i := range w.audiences {
		a := &w.audiences[i]
		a.perTick = a.Rate(float64(max(0, second))) / w.Weight / float64(ticksPerSecond)
	}
	for range ticksPerSecond {
		for i := range w.audiences {
			a := &w.audiences[i]
			for range poisson(w.rng, a.perTick) {
				w.route(a, second >= 0)
			}
		}
		for _, g := range w.gauges {
			g.endTick()
		}
		w.now = w.now.Add(capacity.TickInterval)
		w.controller.Tick()
	}
	for _, g := range w.gauges {
		g.endSecond(second, w.rng)
		if value, due := g.poll(); due {
			w.controller.Observe(g.dcdn, g.Source, g.Metric, capacity.Reading{Value: value})
		}
	}
}

// route sends one viewer. It is demand on every candidate that was tried.
func (w *world) route(a *audience, measured bool) {
	client := w.rng.IntN(len(a.Clients))
	a.Request.Client = a.Clients[client]
	decision := w.table.Route(&a.Request)
	ticks := w.Viewers.Session.Seconds() * float64(ticksPerSecond)
	if w.Viewers.Exponential {
		ticks *= min(w.rng.ExpFloat64(), longestSession)
	}
	counted := 0.0
	if measured {
		counted = w.Weight
	}
	w.viewers += counted
	for i := range a.options[client] {
		o := &a.options[client][i]
		taken := o.dcdn == decision.DCDN && o.transport == decision.Transport
		for _, g := range o.gauges {
			g.offer(max(1, int(ticks+0.5)), taken)
		}
		if taken {
			o.delegated += counted
			return
		}
	}
}

func (w *world) result() *Result {
	r := &Result{Title: w.Title, Rule: w.Rule, Weight: w.Weight, Limits: w.series, Viewers: w.viewers, Delegated: map[string]float64{}}
	for _, a := range w.audiences {
		for _, options := range a.options {
			for _, o := range options {
				r.Delegated[o.dcdn] += o.delegated
			}
		}
	}
	return r
}
