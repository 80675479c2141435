// Package telemetry reads the usage of each dCDN and hands it to the capacity
// controller. Whatever is not a sound reading is handed over as a problem that
// names its kind, and never as zero load.
package telemetry

import (
	"context"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/loops"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

// maxSize bounds one answer or push, before and after gzip.
const maxSize = 8 << 20

// Sharing lets one node of a fleet poll a source for all.
type Sharing interface {
	Leads(dcdn, source string) bool
	Share(dcdn, source, metric string, r capacity.Reading)
}

// A Collector is the [node.Part] that runs every telemetry source.
type Collector struct {
	env     node.Env
	results *prometheus.CounterVec
	sharing atomic.Pointer[Sharing]
	loops   loops.Set[*source]

	mu      sync.Mutex
	sources map[sourceKey]*source // replaced, never changed
}

type sourceKey struct{ dcdn, id string }

// New returns a Collector without sources.
func New(env node.Env) *Collector {
	if env.Log == nil {
		env.Log = zap.NewNop()
	}
	return &Collector{env: env, results: promauto.With(env.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "ucdn_telemetry_readings_total",
		Help: "Attempts to read a metric, by outcome: ok, or the kind of problem.",
	}, []string{"dcdn", "source", "outcome"})}
}

// SetSharing joins the collector to a fleet.
func (c *Collector) SetSharing(sharing Sharing) { c.sharing.Store(&sharing) }

// Prepare reads the credentials of every source.
func (c *Collector) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	sources := c.prepareSources(cfg, report)
	return func(state *node.State) { c.apply(sources, state) }
}

// prepareSources reuses each running source whose settings are unchanged, so
// that a reload loses neither its schedule nor the base of its counters.
func (c *Collector) prepareSources(cfg *config.Config, report *diag.Report) map[sourceKey]*source {
	before, sources := c.current(), map[sourceKey]*source{}
	for i := range cfg.DCDNs {
		dcdn := &cfg.DCDNs[i]
		for j := range dcdn.Telemetry {
			settings := &dcdn.Telemetry[j]
			key := sourceKey{dcdn.Name, settings.Source}
			if sources[key] != nil {
				report.Errorf("%s: the source %q is configured twice", cfg.Place(&settings.Source), settings.Source)
				continue
			}
			s, err := c.newSource(key, dcdn, settings)
			if err != nil {
				report.Errorf("%s: %v", cfg.Place(settings), err)
				continue
			}
			if old := before[key]; old != nil && old.token == s.token && reflect.DeepEqual(old.settings, s.settings) &&
				(s.client == nil || s.client.Equal(old.client)) {
				s = old
			}
			sources[key] = s
		}
	}
	return sources
}

func (c *Collector) current() map[sourceKey]*source {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sources
}

func (c *Collector) apply(sources map[sourceKey]*source, state *node.State) {
	setMetrics(sources, state.Inputs.DCDNs)
	c.mu.Lock()
	defer c.mu.Unlock()
	for key := range c.sources {
		if sources[key] == nil {
			c.results.DeletePartialMatch(prometheus.Labels{"dcdn": key.dcdn, "source": key.id})
		}
	}
	c.sources = sources
	c.loops.Replace(maps.Values(sources))
}

// setMetrics tells each source which of its metrics the limits refer to.
func setMetrics(sources map[sourceKey]*source, dcdns []router.DCDN) {
	cited := map[sourceKey][]string{}
	for _, dcdn := range dcdns {
		note := func(limits []fci.Limit) {
			for _, limit := range limits {
				key := sourceKey{dcdn.Name, limit.Source}
				cited[key] = append(cited[key], limit.Metric)
			}
		}
		if note(dcdn.Limits); dcdn.Advertisement == nil {
			continue
		}
		for _, capability := range dcdn.Advertisement.Capabilities {
			note(capability.Limits)
			for _, transport := range capability.Transports {
				note(transport.Limits)
			}
		}
	}
	for key, s := range sources {
		s.setMetrics(slices.Compact(slices.Sorted(slices.Values(cited[key]))))
	}
}

// Run polls until ctx ends, and returns once every poll has.
func (c *Collector) Run(ctx context.Context) {
	c.loops.Run(ctx, func(ctx context.Context, s *source) {
		if s.reader != nil {
			s.run(ctx)
		}
	})
}

// PollOnce reads every polled source of cfg once, for a command that does not
// serve. The table of Env.State says which metrics are needed.
func (c *Collector) PollOnce(ctx context.Context, cfg *config.Config) {
	sources := c.prepareSources(cfg, &diag.Report{}) // Prepare reports the faults
	if state := c.env.State(); state != nil {
		setMetrics(sources, state.Inputs.DCDNs)
	}
	var polls sync.WaitGroup
	for s := range maps.Values(sources) {
		if s.reader != nil {
			polls.Go(func() { s.pollOnce(ctx) })
		}
	}
	polls.Wait()
}
