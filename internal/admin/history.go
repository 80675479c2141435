package admin

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/router"
)

const (
	samplePeriod = time.Second
	maxSamples   = 600
	// maxPlotted bounds the history of a dCDN that advertises very many limits.
	maxPlotted = 16
)

// sample is one second of history.
type sample struct {
	Time int64 `json:"time"` // Unix milliseconds
	Undelegated
	DCDNs []dcdnSample `json:"dcdns"`
}

type dcdnSample struct {
	Name           string        `json:"name"`
	DelegationRate float64       `json:"delegation-rate"`
	Limits         []limitSample `json:"limits"`
}

type limitSample struct {
	ID       string   `json:"id"`
	Reading  *float64 `json:"reading,omitempty"`
	Forecast *float64 `json:"forecast,omitempty"`
	Share    float64  `json:"share"`
}

// Undelegated is the decisions a second that went to no dCDN.
type Undelegated struct {
	FallbackRate    float64 `json:"fallback-rate"`
	UnavailableRate float64 `json:"unavailable-rate"`
}

type undelegatedTotals struct{ fallback, unavailable float64 }

// history keeps the last minutes, so that a console's plots are full when it opens.
type history struct {
	mu      sync.Mutex
	samples []sample // oldest first
	totals  undelegatedTotals
}

func (h *history) record(now time.Time, partners []capacity.PartnerStatus, totals undelegatedTotals) {
	next := sample{Time: now.UnixMilli(), DCDNs: make([]dcdnSample, len(partners))}
	for i, p := range partners {
		next.DCDNs[i] = dcdnSample{Name: p.Name, DelegationRate: p.HTTP.DelegationRate + p.DNS.DelegationRate, Limits: plotted(p.Limits)}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if n := len(h.samples); n > 0 {
		if seconds := float64(next.Time-h.samples[n-1].Time) / 1000; seconds > 0 {
			next.FallbackRate = smooth(h.samples[n-1].FallbackRate, totals.fallback-h.totals.fallback, seconds)
			next.UnavailableRate = smooth(h.samples[n-1].UnavailableRate, totals.unavailable-h.totals.unavailable, seconds)
		} else {
			h.samples = nil // the clock was set back
		}
	}
	h.totals = totals
	h.samples = append(h.samples[max(0, len(h.samples)+1-maxSamples):], next)
}

// smooth averages over about a second, as the delegation rates beside which these are shown do.
func smooth(rate, count, seconds float64) float64 {
	return rate + (max(0, count)/seconds-rate)*(1-math.Exp(-seconds))
}

// since returns the samples after a time in Unix milliseconds.
func (h *history) since(after int64) []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	first := len(h.samples)
	for first > 0 && h.samples[first-1].Time > after {
		first--
	}
	return append([]sample{}, h.samples[first:]...)
}

func (h *history) undelegated() Undelegated {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.samples) == 0 {
		return Undelegated{}
	}
	return h.samples[len(h.samples)-1].Undelegated
}

func plotted(limits []capacity.LimitStatus) []limitSample {
	limits = tightest(limits, maxPlotted)
	samples := make([]limitSample, len(limits))
	for i, l := range limits {
		samples[i] = limitSample{ID: l.ID, Share: l.Share}
		// A stale reading leaves a gap; a flat line would pass for steady usage.
		if !usageUnknown(l) {
			samples[i].Reading, samples[i].Forecast = l.Reading, l.Forecast
		}
	}
	return samples
}

func usageUnknown(l capacity.LimitStatus) bool { return l.Rule == "unknown" }

// tightest returns all the limits if there are at most n, and otherwise the n
// that admit least or are nearest to their hard value.
func tightest(limits []capacity.LimitStatus, n int) []capacity.LimitStatus {
	if len(limits) <= n {
		return limits
	}
	fullness := func(l capacity.LimitStatus) float64 {
		if l.Reading == nil {
			return 0
		}
		return *l.Reading / max(l.Hard, 1)
	}
	return slices.SortedStableFunc(slices.Values(limits), func(a, b capacity.LimitStatus) int {
		return cmp.Or(cmp.Compare(a.Share, b.Share), cmp.Compare(fullness(b), fullness(a)))
	})[:n]
}

// frontEndCounters count decisions by outcome. Reading them spares the request path a counter of ours.
var frontEndCounters = []string{"ucdn_dns_queries_total", "ucdn_http_requests_total", "ucdn_api_requests_total"}

func countUndelegated(gatherer prometheus.Gatherer) undelegatedTotals {
	families, _ := gatherer.Gather() // a faulty collector shows on /metrics; the others still count
	byOutcome := map[string]float64{}
	for _, family := range families {
		if !slices.Contains(frontEndCounters, family.GetName()) {
			continue
		}
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				if label.GetName() == "outcome" {
					byOutcome[label.GetValue()] += metric.GetCounter().GetValue()
				}
			}
		}
	}
	return undelegatedTotals{byOutcome[router.Fallback.String()], byOutcome[router.Unavailable.String()]}
}
