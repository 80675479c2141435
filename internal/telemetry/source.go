package telemetry

import (
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

// A reader polls one kind of endpoint. It is used from one goroutine, and
// returns a result for every metric or an error for all.
type reader interface {
	read(ctx context.Context, metrics []string) (map[string]result, error)
}

// A source is one entry of a dCDN's telemetry.
type source struct {
	sourceKey
	collector *Collector
	settings  config.Telemetry
	client    *fetch.Client // nil for a push, as is reader
	reader    reader
	token     string // that a push must present
	wake      chan struct{}

	mu      sync.Mutex
	metrics []string // replaced, never changed
	last    map[string]history
}

// history is what is remembered of a metric from one result to the next.
type history struct {
	stamp   time.Time // of the newest sample
	outcome kind
}

func (c *Collector) newSource(key sourceKey, dcdn *config.DCDN, settings *config.Telemetry) (s *source, err error) {
	s = &source{sourceKey: key, collector: c, settings: *settings, wake: make(chan struct{}, 1), last: map[string]history{}}
	if settings.Push != nil {
		s.token, err = fetch.ReadToken(settings.Push.BearerTokenFile)
		return s, err
	}
	if s.client, err = fetch.New(*settings.Endpoint(), dcdn.AllowDestinations, dcdn.Endpoints()...); err != nil {
		return nil, err
	}
	switch {
	case settings.JSON != nil:
		s.reader = &jsonReader{s.client, settings.JSON.JSONLayout}
	case settings.Prometheus != nil:
		s.reader = &queryReader{s.client, settings.Prometheus}
	default:
		s.reader = &scraper{client: s.client, selectors: settings.Scrape.Metrics}
	}
	return s, nil
}

// setMetrics polls at once for a new metric, since its limit admits nothing until it is read.
func (s *source) setMetrics(metrics []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, metric := range metrics {
		if _, known := slices.BinarySearch(s.metrics, metric); !known {
			select {
			case s.wake <- struct{}{}:
			default:
			}
		}
	}
	for _, metric := range s.metrics {
		if _, kept := slices.BinarySearch(metrics, metric); !kept {
			delete(s.last, metric)
		}
	}
	s.metrics = metrics
}

func (s *source) wanted() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.metrics
}

func (s *source) run(ctx context.Context) {
	defer s.client.Close()
	ticker := time.NewTicker(s.settings.Every)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
			ticker.Reset(s.settings.Every)
		case <-ticker.C:
		}
		if sharing := s.collector.sharing.Load(); sharing == nil || (*sharing).Leads(s.dcdn, s.id) {
			s.poll(ctx)
		} else if scraper, ok := s.reader.(*scraper); ok {
			scraper.forget()
		}
	}
}

// pollOnce scrapes a second time if a counter needs that to give a rate.
func (s *source) pollOnce(ctx context.Context) {
	defer s.client.Close()
	for _, r := range s.poll(ctx) {
		if r.kind == kindFirstScrape {
			select {
			case <-time.After(time.Second):
				s.poll(ctx)
			case <-ctx.Done():
			}
			return
		}
	}
}

func (s *source) poll(ctx context.Context) map[string]result {
	metrics := s.wanted()
	if len(metrics) == 0 {
		return nil
	}
	results, err := s.readSafely(ctx, metrics)
	if ctx.Err() != nil {
		return nil
	}
	if err != nil {
		results = map[string]result{}
		for _, metric := range metrics {
			results[metric] = resultOf(err)
		}
	}
	for metric, r := range results {
		r.detail = s.client.Scrub(r.detail)
		s.deliver(metric, r)
	}
	return results
}

// readSafely keeps a parser's panic on one partner's text from ending the router.
func (s *source) readSafely(ctx context.Context, metrics []string) (results map[string]result, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			err = problemf(kindMalformed, "internal error while decoding: %v", fault)
		}
	}()
	return s.reader.read(ctx, metrics)
}

// deliver passes a result on, and returns why it was no reading, or "".
func (s *source) deliver(metric string, r result) (whyNot string) {
	s.mu.Lock()
	before := s.last[metric]
	r = r.checked(before.stamp, time.Now())
	after := history{before.stamp, r.kind}
	if r.kind == kindOK && !r.at.IsZero() {
		after.stamp = r.at
	}
	if r.kind == kindRepeated {
		after.outcome = before.outcome // usual between two samples, so not worth a log line
	}
	s.last[metric] = after
	s.mu.Unlock()

	env := s.collector.env
	s.collector.results.WithLabelValues(s.dcdn, s.id, r.kind.label()).Inc()
	if after.outcome != before.outcome {
		log := env.Log.With(zap.String("dcdn", s.dcdn), zap.String("source", s.id), zap.String("metric", metric))
		switch {
		case r.kind == kindOK && before.outcome != kindFirstScrape:
			log.Info("telemetry gives readings again")
		case r.kind != kindOK && r.kind != kindFirstScrape:
			log.Warn("telemetry gives no reading", zap.String("problem", r.Error()))
		}
	}
	reading := capacity.Reading{Value: r.value, At: r.at}
	if r.kind != kindOK {
		reading = capacity.Reading{Problem: r.Error()}
	}
	env.Capacity.Observe(s.dcdn, s.id, metric, reading)
	if sharing := s.collector.sharing.Load(); sharing != nil {
		(*sharing).Share(s.dcdn, s.id, metric, reading)
	}
	return reading.Problem
}
