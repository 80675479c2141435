// Package fleet lets routers hold each limit together. Through Redis or Valkey
// they share their traffic, telemetry readings, drains and learned costs. No
// request waits for Redis, and a node that loses it keeps to its last part of
// each limit.
package fleet

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
)

// Drains is a set of drains that can be merged with another node's in any order.
type Drains interface {
	Export() []byte
	Merge([]byte) error
}

// Status is this node's view of its fleet.
type Status struct {
	Name      string `json:"name"`
	Node      string `json:"node"`
	Connected bool   `json:"connected"`
	// Nodes counts those in touch, this one included.
	Nodes int `json:"nodes"`
	// Leases counts the telemetry sources that this node polls for all.
	Leases  int    `json:"leases"`
	Problem string `json:"problem,omitempty"`
}

// Fleet is a node.Part. It does nothing while the config has no fleet section.
type Fleet struct {
	env      node.Env
	drains   Drains
	polling  polling
	roster   roster // only Run uses it
	status   atomic.Pointer[Status]
	failures prometheus.Counter
	register func()

	wanted  atomic.Pointer[settings]
	changed chan struct{}
}

// New returns a Fleet that has joined nothing yet.
func New(env node.Env) *Fleet {
	f := &Fleet{env: env, polling: polling{sources: map[string]*source{}}, roster: roster{}, changed: make(chan struct{}, 1)}
	f.register = sync.OnceFunc(f.registerMetrics)
	return f
}

// SetDrains shares drains with the fleet. Call it before Run.
func (f *Fleet) SetDrains(d Drains) { f.drains = d }

// Status returns nil if the node is in no fleet.
func (f *Fleet) Status() *Status { return f.status.Load() }

// Leads reports whether this node should poll a telemetry source now.
func (f *Fleet) Leads(dcdn, source string) bool {
	return f.polling.leads(leaseName(dcdn, source), time.Now())
}

// Share passes a reading on to the other nodes.
func (f *Fleet) Share(dcdn, source, metric string, r capacity.Reading) {
	f.polling.share(dcdn, source, metric, r, time.Now())
}

// Prepare reads the fleet's credentials. It does not connect.
func (f *Fleet) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	s := loadSettings(cfg, report)
	var leases []string
	for i := range cfg.DCDNs {
		dcdn := &cfg.DCDNs[i]
		for j := range dcdn.Telemetry {
			if t := &dcdn.Telemetry[j]; t.Endpoint() != nil {
				leases = append(leases, leaseName(dcdn.Name, t.Source))
			}
		}
	}
	apply := sync.OnceFunc(func() {
		f.polling.configure(leases)
		previous := f.wanted.Load()
		if s.sameAs(previous) {
			return
		}
		if previous == nil {
			// Until Redis says better, the other nodes are there and equally busy.
			f.env.Capacity.SetPeers(make([][]capacity.Load, s.Nodes-1))
		}
		f.wanted.Store(s)
		select {
		case f.changed <- struct{}{}:
		default:
		}
	})
	return func(*node.State) { apply() }
}

// Run keeps the node in the configured fleet until the context ends.
func (f *Fleet) Run(ctx context.Context) {
	for ctx.Err() == nil {
		s := f.wanted.Load()
		if s != nil {
			f.stayIn(ctx, s)
			continue
		}
		if f.status.Swap(nil) != nil {
			clear(f.roster)
			f.env.Capacity.SetPeers(nil)
		}
		select {
		case <-ctx.Done():
		case <-f.changed:
		}
	}
}

// stayIn returns when the context ends or the settings change.
func (f *Fleet) stayIn(ctx context.Context, s *settings) {
	f.register()
	m := f.join(s)
	defer m.leave(ctx)
	ticker := time.NewTicker(s.Every)
	defer ticker.Stop()
	for ctx.Err() == nil && f.wanted.Load() == s {
		m.exchange(ctx)
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

// registerMetrics waits for a fleet, so that a lone node does not look cut off.
func (f *Fleet) registerMetrics() {
	factory := promauto.With(f.env.Metrics)
	f.failures = factory.NewCounter(prometheus.CounterOpts{
		Name: "ucdn_fleet_errors_total", Help: "Exchanges with Redis that failed or brought something unreadable.",
	})
	gauge := func(name, help string, value func(Status) int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if s := f.Status(); s != nil {
				return float64(value(*s))
			}
			return float64(value(Status{Connected: true, Nodes: 1})) // a reload removed the fleet
		})
	}
	gauge("ucdn_fleet_nodes", "Nodes in touch, this one included.", func(s Status) int { return s.Nodes })
	gauge("ucdn_fleet_leases", "Telemetry sources that this node polls for the fleet.", func(s Status) int { return s.Leases })
	gauge("ucdn_fleet_connected", "1 while Redis answers.", func(s Status) int {
		if s.Connected {
			return 1
		}
		return 0
	})
}
