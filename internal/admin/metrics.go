package admin

import (
	"fmt"
	"hash/crc32"
	"net/http"
	"runtime"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/partner"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, labels, nil)
}

func describeLimit(name, help string) *prometheus.Desc {
	return describe(name, help, "dcdn", "limit", "type")
}

var (
	buildInfo = describe("ucdn_build_info", "Always 1; the labels name the build.", "version", "goversion")
	ready     = describe("ucdn_ready", "1 if /readyz passes.")

	dcdnState       = describe("ucdn_dcdn_state", "1 for the state that the dCDN is in.", "dcdn", "state")
	dcdnOffers      = describe("ucdn_dcdn_offers_total", "Requests for which the dCDN was tried.", "dcdn", "mode")
	dcdnDelegations = describe("ucdn_dcdn_delegations_total", "Requests that the dCDN was given.", "dcdn", "mode")
	dcdnWarnings    = describe("ucdn_dcdn_warnings", "Warnings about the dCDN in the status.", "dcdn")

	advertisementState = describe("ucdn_advertisement_state", "1 for the state that the advertisement is in.", "dcdn", "state")
	advertisementTime  = describe("ucdn_advertisement_fetched_timestamp_seconds", "When the advertisement was last fetched.", "dcdn")

	limitSoft     = describeLimit("ucdn_limit_soft", "The soft limit, in the unit of its type.")
	limitHard     = describeLimit("ucdn_limit_hard", "The hard limit, in the unit of its type.")
	limitReading  = describeLimit("ucdn_limit_reading", "The usage last read; absent while it is unknown.")
	limitForecast = describeLimit("ucdn_limit_forecast", "The usage believed to hold now; absent until the cost is learned.")
	limitShare    = describeLimit("ucdn_limit_admission_ratio", "The part of the requests that the limit admits.")
	limitAge      = describeLimit("ucdn_limit_reading_age_seconds", "The time since the last reading arrived.")
	limitUnknown  = describeLimit("ucdn_limit_usage_unknown", "1 if there is no reading, or it is stale.")
)

func (s *Server) metricsHandler() http.Handler {
	own := prometheus.NewRegistry()
	own.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		statusCollector(s.status),
	)
	return promhttp.HandlerFor(prometheus.Gatherers{s.wiring.Gatherer, own}, promhttp.HandlerOpts{
		ErrorHandling: promhttp.ContinueOnError,
		ErrorLog:      zap.NewStdLog(s.env.Log),
		Timeout:       20 * time.Second,
	})
}

// statusCollector makes metrics of a status at each scrape, so a dCDN or a
// limit that is gone leaves no series behind.
type statusCollector func() Status

func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (status statusCollector) Collect(metrics chan<- prometheus.Metric) {
	s, out := status(), sink(metrics)
	out.gauge(buildInfo, 1, s.Version, runtime.Version())
	out.flag(ready, s.Ready)
	for _, d := range s.DCDNs {
		out.dcdn(d)
		for _, limit := range d.Limits {
			out.limit(d.Name, limit)
		}
	}
}

type sink chan<- prometheus.Metric

func (out sink) dcdn(d DCDN) {
	for _, state := range states {
		out.flag(dcdnState, d.State == state, d.Name, string(state))
	}
	for mode, traffic := range map[string]capacity.Traffic{"http": d.HTTP, "dns": d.DNS} {
		out <- prometheus.MustNewConstMetric(dcdnOffers, prometheus.CounterValue, float64(traffic.Offered), d.Name, mode)
		out <- prometheus.MustNewConstMetric(dcdnDelegations, prometheus.CounterValue, float64(traffic.Delegated), d.Name, mode)
	}
	out.gauge(dcdnWarnings, float64(len(d.Warnings)), d.Name)
	for _, state := range []partner.State{partner.StateNone, partner.StateFresh, partner.StateStale, partner.StateExpired} {
		out.flag(advertisementState, d.Advertisement.State == state, d.Name, string(state))
	}
	if fetched := d.Advertisement.FetchedAt; !fetched.IsZero() {
		out.gauge(advertisementTime, float64(fetched.Unix()), d.Name)
	}
}

func (out sink) limit(dcdn string, l capacity.LimitStatus) {
	labels := []string{dcdn, shortID(l.ID), l.Type}
	out.gauge(limitSoft, l.Soft, labels...)
	out.gauge(limitHard, l.Hard, labels...)
	out.gauge(limitShare, l.Share, labels...)
	out.flag(limitUnknown, usageUnknown(l), labels...)
	if l.Reading != nil {
		out.gauge(limitAge, l.Age, labels...)
	}
	if l.Reading != nil && !usageUnknown(l) {
		out.gauge(limitReading, *l.Reading, labels...)
	}
	if l.Forecast != nil && !usageUnknown(l) {
		out.gauge(limitForecast, *l.Forecast, labels...)
	}
}

func (out sink) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

func (out sink) flag(desc *prometheus.Desc, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	out.gauge(desc, value, labels...)
}

// shortID makes a limit's id fit for a label or a column: short, valid UTF-8, and still distinct.
func shortID(text string) string {
	const maxLength = 64
	if len(text) <= maxLength && utf8.ValidString(text) {
		return text
	}
	start := strings.ToValidUTF8(text[:min(len(text), maxLength)], "")
	return fmt.Sprintf("%s#%08x", start, crc32.ChecksumIEEE([]byte(text)))
}
