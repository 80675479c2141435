package httpfront

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/ucdn/ucdn/internal/answer"
)

type metrics struct {
	requests  *answer.Counter
	handovers prometheus.Counter
	expiry    *prometheus.GaugeVec

	overLimit, slowClients, badProxyHeaders prometheus.Counter
}

func newMetrics(registry prometheus.Registerer, open *atomic.Int64) *metrics {
	factory := promauto.With(registry)
	factory.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "ucdn_http_connections", Help: "Open connections of the redirector.",
	}, func() float64 { return float64(open.Load()) })
	dropped := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "ucdn_http_dropped_connections_total", Help: "Connections that the redirector refused or cut off.",
	}, []string{"reason"})
	return &metrics{
		requests: answer.NewCounter(registry, "ucdn_http_requests_total", "Requests to the redirector."),
		handovers: factory.NewCounter(prometheus.CounterOpts{
			Name: "ucdn_http_slow_path_requests_total", Help: "Plain HTTP requests that the fast path left to net/http.",
		}),
		expiry: factory.NewGaugeVec(prometheus.GaugeOpts{
			Name: "ucdn_tls_certificate_expiry_timestamp_seconds", Help: "When each configured certificate expires.",
		}, []string{"file"}),
		overLimit:       dropped.WithLabelValues("limit"),
		slowClients:     dropped.WithLabelValues("slow"),
		badProxyHeaders: dropped.WithLabelValues("proxy_protocol"),
	}
}

func (m *metrics) noteExpiry(loaded *certificates) {
	m.expiry.Reset()
	for _, c := range loaded.all {
		m.expiry.WithLabelValues(c.file).Set(float64(c.Leaf.NotAfter.Unix()))
	}
}
