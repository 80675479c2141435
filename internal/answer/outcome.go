package answer

import (
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sys/cpu"
)

// Outcome is what became of a request.
type Outcome uint8

// The outcomes. The first four are the router's own.
const (
	UnknownHost Outcome = iota
	Delegated
	Fallback
	Unavailable
	Denied    // by an ACL
	Preflight // of CORS
	Synthetic // a processing stage made the response
	Player    // a manifest or a steering poll
	Invalid   // the request
	Failed    // a panic, or an error in a stage
	outcomes
)

var outcomeNames = [outcomes]string{
	"unknown_host", "delegated", "fallback", "unavailable", "denied", "preflight", "synthetic", "player", "invalid", "error",
}

func (o Outcome) String() string { return outcomeNames[o] }

// Tally is one worker's counts, on cache lines of their own.
type Tally struct {
	_      cpu.CacheLinePad
	counts [outcomes]atomic.Uint64
	_      cpu.CacheLinePad
}

// Add counts a request.
func (t *Tally) Add(o Outcome) { t.counts[o].Add(1) }

// Counter is a metric of requests by outcome. Its own Tally is for callers
// that are not workers.
type Counter struct {
	Tally
	desc    *prometheus.Desc
	mu      sync.Mutex
	workers []*Tally
}

// NewCounter registers a counter, unless registry is nil.
func NewCounter(registry prometheus.Registerer, name, help string) *Counter {
	c := &Counter{desc: prometheus.NewDesc(name, help, []string{"outcome"}, nil)}
	if registry != nil {
		registry.MustRegister(c)
	}
	return c
}

// NewTally returns counts for one worker, which the metric includes.
func (c *Counter) NewTally() *Tally {
	c.mu.Lock()
	defer c.mu.Unlock()
	tally := new(Tally)
	c.workers = append(c.workers, tally)
	return tally
}

// Describe implements prometheus.Collector.
func (c *Counter) Describe(descs chan<- *prometheus.Desc) { descs <- c.desc }

// Collect implements prometheus.Collector.
func (c *Counter) Collect(metrics chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for o := range outcomes {
		sum := c.counts[o].Load()
		for _, worker := range c.workers {
			sum += worker.counts[o].Load()
		}
		metrics <- prometheus.MustNewConstMetric(c.desc, prometheus.CounterValue, float64(sum), o.String())
	}
}
