package dnsfront

import (
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sys/cpu"
)

// outcome is what became of a query. Each query has exactly one.
type outcome uint8

const (
	outcomeDelegated outcome = iota
	outcomeFallback
	outcomeUnavailable
	outcomeAnswered
	outcomeNXDomain
	outcomeRefused
	outcomeMalformed
	outcomeUnsupported
	outcomeFailed
	outcomeSlipped
	outcomeDropped
	outcomeIgnored
	outcomeCount
)

var outcomeLabels = [outcomeCount]string{
	"delegated", "fallback", "unavailable", "answered", "nxdomain", "refused",
	"malformed", "unsupported", "failed", "slipped", "dropped", "ignored",
}

// counters belong to one UDP worker, or to all TCP connections.
type counters struct {
	_        cpu.CacheLinePad
	outcomes [outcomeCount]atomic.Uint64
	_        cpu.CacheLinePad
}

// metrics sums the workers' counters when it is scraped.
type metrics struct {
	queries                            *prometheus.Desc
	panics, sendErrors, refusedStreams prometheus.Counter
	streams                            prometheus.Gauge

	tcp counters
	mu  sync.Mutex
	udp []*counters
}

func newMetrics() *metrics {
	counter := func(name, help string) prometheus.Counter {
		return prometheus.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	return &metrics{
		queries: prometheus.NewDesc("ucdn_dns_queries_total",
			"DNS queries by transport and by what became of them.", []string{"transport", "outcome"}, nil),
		panics:         counter("ucdn_dns_panics_total", "DNS queries that got SERVFAIL because of a panic."),
		sendErrors:     counter("ucdn_dns_send_errors_total", "UDP replies that the kernel did not take."),
		refusedStreams: counter("ucdn_dns_tcp_refused_total", "DNS connections closed at once for being over a limit."),
		streams:        prometheus.NewGauge(prometheus.GaugeOpts{Name: "ucdn_dns_tcp_connections", Help: "Open DNS connections."}),
	}
}

func (m *metrics) addWorker() *counters {
	m.mu.Lock()
	defer m.mu.Unlock()
	worker := new(counters)
	m.udp = append(m.udp, worker)
	return worker
}

// Describe implements [prometheus.Collector].
func (m *metrics) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(m, out) }

// Collect implements [prometheus.Collector].
func (m *metrics) Collect(out chan<- prometheus.Metric) {
	m.mu.Lock()
	udp := m.udp
	m.mu.Unlock()
	for i, label := range outcomeLabels {
		var sum uint64
		for _, worker := range udp {
			sum += worker.outcomes[i].Load()
		}
		out <- prometheus.MustNewConstMetric(m.queries, prometheus.CounterValue, float64(sum), "udp", label)
		out <- prometheus.MustNewConstMetric(m.queries, prometheus.CounterValue, float64(m.tcp.outcomes[i].Load()), "tcp", label)
	}
	out <- m.panics
	out <- m.sendErrors
	out <- m.refusedStreams
	out <- m.streams
}
