package daemon

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/coverage"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

type metrics struct {
	reloads, coverageLosses    *prometheus.CounterVec
	compiles                   prometheus.Counter
	compileSeconds, reloadGood prometheus.Gauge
}

func newMetrics(registry prometheus.Registerer) *metrics {
	with := promauto.With(registry)
	m := &metrics{
		reloads: with.NewCounterVec(prometheus.CounterOpts{
			Name: "ucdn_config_reloads_total", Help: "Reloads, by whether they were applied or rejected.",
		}, []string{"result"}),
		reloadGood: with.NewGauge(prometheus.GaugeOpts{
			Name: "ucdn_config_last_reload_successful", Help: "1 unless the last reload was rejected.",
		}),
		coverageLosses: with.NewCounterVec(prometheus.CounterOpts{
			Name: "ucdn_dcdn_coverage_losses_total", Help: "Changes that took more than half of a dCDN's IPv4 or IPv6 coverage.",
		}, []string{"dcdn"}),
		compiles: with.NewCounter(prometheus.CounterOpts{Name: "ucdn_table_compiles_total", Help: "Routing tables compiled."}),
		compileSeconds: with.NewGauge(prometheus.GaugeOpts{
			Name: "ucdn_table_last_compile_duration_seconds", Help: "How long the last routing table took to compile.",
		}),
	}
	m.reloads.WithLabelValues("applied")
	m.reloads.WithLabelValues("rejected")
	m.reloadGood.Set(1)
	return m
}

func (m *metrics) noteReload(err error) {
	if err != nil {
		m.reloads.WithLabelValues("rejected").Inc()
		m.reloadGood.Set(0)
		return
	}
	m.reloads.WithLabelValues("applied").Inc()
	m.reloadGood.Set(1)
}

// reportChanges logs each dCDN's new warnings, and any sudden loss of coverage.
func (d *Daemon) reportChanges(previous, state *node.State) {
	for _, dcdn := range state.Inputs.DCDNs {
		losses := d.metrics.coverageLosses.WithLabelValues(dcdn.Name)
		var known []string
		if previous != nil {
			known = previous.Table.Warnings(dcdn.Name)
		}
		for _, warning := range state.Table.Warnings(dcdn.Name) {
			if !slices.Contains(known, warning) {
				d.env.Log.Warn("footprint", zap.String("dcdn", dcdn.Name), zap.String("cause", warning))
			}
		}
		if previous == nil || slices.ContainsFunc(previous.Inputs.DCDNs, func(old router.DCDN) bool { return sameDocuments(old, dcdn) }) &&
			previous.Inputs.Geo == state.Inputs.Geo {
			continue
		}
		before, after := coverage.Measure(previous.Table.Coverage(dcdn.Name)), coverage.Measure(state.Table.Coverage(dcdn.Name))
		if 2*after.IPv4 < before.IPv4 || 2*after.IPv6 < before.IPv6 {
			const addressesIn48 = 1 << 80
			losses.Inc()
			d.log.Error("a dCDN has lost most of its coverage; the change is applied", zap.String("dcdn", dcdn.Name),
				zap.Float64("ipv4-before", float64(before.IPv4)), zap.Float64("ipv4-now", float64(after.IPv4)),
				zap.Float64("ipv6-before", before.IPv6*addressesIn48), zap.Float64("ipv6-now", after.IPv6*addressesIn48))
		}
	}
}

func sameDocuments(a, b router.DCDN) bool {
	x, y := a.Footprints, b.Footprints
	sameNamespaces := len(x.Namespaces) == len(y.Namespaces) && (len(x.Namespaces) == 0 || &x.Namespaces[0] == &y.Namespaces[0])
	return a.Name == b.Name && a.Advertisement == b.Advertisement && sameNamespaces && x.NetworkMap == y.NetworkMap &&
		len(x.Fetched)+len(x.Sources) == 0
}
