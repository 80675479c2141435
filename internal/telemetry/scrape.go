package telemetry

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

// OpenMetrics comes first because its end mark shows a page that was cut short.
const scrapeAccept = "application/openmetrics-text;version=1.0.0;escaping=allow-utf-8, text/plain;version=0.0.4;escaping=allow-utf-8;q=0.5, */*;q=0.1"

// A scraper sums series of a metrics page, and turns counters into rates.
type scraper struct {
	client    *fetch.Client
	selectors map[string]config.ScrapedMetric
	counts    map[string]map[model.Fingerprint]count // by metric, from the last scrape
}

type count struct {
	value float64
	at    time.Time
	rate  float64 // since the sample before; negative if there was none
}

func (s *scraper) forget() { s.counts = nil }

func (s *scraper) read(ctx context.Context, metrics []string) (map[string]result, error) {
	started := time.Now()
	response, err := get(ctx, s.client, scrapeAccept)
	if err != nil {
		s.forget() // a rate across an outage would pass an old mean for present usage
		return nil, err
	}
	return s.readPage(response, metrics, started.Add(time.Since(started)/2))
}

func (s *scraper) readPage(response *fetch.Response, metrics []string, now time.Time) (map[string]result, error) {
	before := s.counts
	s.counts = map[string]map[model.Fingerprint]count{}
	names := map[string]bool{}
	for _, metric := range metrics {
		names[cmp.Or(s.selectors[metric].Name, metric)] = true
	}
	page, err := parsePage(response.Body, response.Header.Get("Content-Type"), names)
	if err != nil {
		return nil, err
	}
	results := map[string]result{}
	for _, metric := range metrics {
		selector := s.selectors[metric]
		selector.Name = cmp.Or(selector.Name, metric)
		samples := page.matching(selector)
		r := sum(samples, selector.Name)
		if r.kind == kindOK && page.isCounter(selector) {
			s.counts[metric], r = rate(samples, before[metric], r.at, now)
		}
		r.value *= cmp.Or(selector.Scale, 1)
		results[metric] = r
	}
	return results, nil
}

func (p *page) matching(selector config.ScrapedMetric) (samples []*model.Sample) {
next:
	for _, sample := range p.samples[selector.Name] {
		for label, value := range selector.Labels {
			if string(sample.Metric[model.LabelName(label)]) != value {
				continue next
			}
		}
		samples = append(samples, sample)
	}
	return samples
}

func (p *page) isCounter(selector config.ScrapedMetric) bool {
	if selector.Type != "" {
		return selector.Type == "counter"
	}
	if declared := p.types[selector.Name]; declared == "counter" || declared == "gauge" {
		return declared == "counter"
	}
	for _, suffix := range []string{"_sum", "_count", "_bucket"} {
		if family, ok := strings.CutSuffix(selector.Name, suffix); ok && (p.types[family] == "histogram" || p.types[family] == "summary") {
			return true
		}
	}
	return strings.HasSuffix(selector.Name, "_total")
}

// sum checks each series, so that a negative one cannot hide in the total. The
// total is as old as its newest sample, if every sample states a time.
func sum(samples []*model.Sample, name string) (total result) {
	if len(samples) == 0 {
		return failf(kindEmpty, "the page has no series of %q that matches", name)
	}
	newest, allStamped := model.Time(0), true
	for _, sample := range samples {
		if p := checkValue(float64(sample.Value)); p.kind != kindOK {
			return result{problem: p}
		}
		total.value += float64(sample.Value)
		newest, allStamped = max(newest, sample.Timestamp), allStamped && sample.Timestamp != 0
	}
	if allStamped {
		total.at = newest.Time()
	}
	return total
}

// rate takes each series by itself, so that one that restarts, comes or goes
// does not show as a jump in the total. A restarted one counts from zero, and
// one whose timestamp has not moved keeps its last rate.
func rate(samples []*model.Sample, before map[model.Fingerprint]count, stamp, now time.Time) (map[model.Fingerprint]count, result) {
	counts, compared := map[model.Fingerprint]count{}, false
	total := result{at: stamp}
	for _, sample := range samples {
		series, current := sample.Metric.Fingerprint(), count{value: float64(sample.Value), at: now, rate: -1}
		if sample.Timestamp != 0 {
			current.at = sample.Timestamp.Time()
		}
		switch previous, ok := before[series]; {
		case !ok:
		case !current.at.After(previous.at):
			current = previous
		case current.value < previous.value:
			current.rate = current.value / current.at.Sub(previous.at).Seconds()
		default:
			current.rate = (current.value - previous.value) / current.at.Sub(previous.at).Seconds()
		}
		if counts[series] = current; current.rate >= 0 {
			total.value, compared = total.value+current.rate, true
		}
	}
	if !compared {
		return counts, failf(kindFirstScrape, "a counter's rate needs two samples")
	}
	return counts, total
}
