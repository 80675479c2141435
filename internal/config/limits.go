package config

import (
	"cmp"
	"slices"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/diag"
)

// Limit is the operator's own limit on a dCDN. Its keys are those of RFC 9808.
type Limit struct {
	ID        string       `yaml:"id" doc:"The limit's name in the status and in metrics. Default: its type."`
	Type      string       `yaml:"limit-type" required:"true" enum:"egress,requests,sessions,storage-size,storage-objects,cache-size,ingress" doc:"What is limited. Egress and ingress are in bits per second, requests per second, and sizes in bytes."`
	Hard      float64      `yaml:"maximum-hard" required:"true" doc:"The usage that is never to be exceeded."`
	Soft      *float64     `yaml:"maximum-soft" doc:"The usage at which shedding starts. Default: the hard limit."`
	Telemetry *LimitSource `yaml:"telemetry-source" doc:"Where usage is read. Only a requests limit can do without: it then goes by our own count."`
}

// LimitSource names the metric of a limit.
type LimitSource struct {
	ID          string        `yaml:"id" required:"true" doc:"A source listed under the dCDN's telemetry."`
	Metric      string        `yaml:"metric" required:"true" doc:"The metric's name."`
	Granularity time.Duration `yaml:"time-granularity" doc:"The period that a reading covers. If an advertised limit uses the same metric, the longer holds."`
	Latency     time.Duration `yaml:"latency" doc:"How long after that period the reading appears. If an advertised limit uses the same metric, the longer holds."`
	Percentile  uint8         `yaml:"data-percentile" doc:"The percentile that a reading reports. Default: the mean."`
}

// Capacity returns the limit as the controller takes it.
func (l *Limit) Capacity() capacity.Limit {
	limit := capacity.Limit{ID: "own:" + l.name(), Type: l.Type, Hard: l.Hard, Soft: l.Hard, Own: true}
	if l.Soft != nil {
		limit.Soft = *l.Soft
	}
	if t := l.Telemetry; t != nil {
		limit.Source, limit.Metric = t.ID, t.Metric
		limit.Granularity, limit.Latency, limit.Percentile = t.Granularity, t.Latency, int(t.Percentile)
	}
	return limit
}

func (l *Limit) name() string { return cmp.Or(l.ID, l.Type) }

func (l *Limit) validate(c *checker) {
	if l.Soft != nil && *l.Soft > l.Hard {
		c.failf(&l.Soft, "the soft limit is above the hard limit")
	}
	if l.Telemetry == nil && l.Type != "requests" && l.Type != "" {
		c.failf(l, "a limit on %s needs a telemetry-source, or it could never be enforced", l.Type)
	}
	for i := range c.cfg.DCDNs {
		dcdn := &c.cfg.DCDNs[i]
		for j := range dcdn.Limits {
			if &dcdn.Limits[j] == l {
				l.validateAmong(c, dcdn.Limits[:j], dcdn.Telemetry)
			}
		}
	}
}

func (l *Limit) validateAmong(c *checker, earlier []Limit, sources []Telemetry) {
	for i := range earlier {
		if earlier[i].name() == l.name() {
			c.failf(l, "two limits are named %q; give each an id", l.name())
		}
	}
	if l.Telemetry == nil {
		return
	}
	var known []string
	for i := range sources {
		known = append(known, sources[i].Source)
	}
	if id := l.Telemetry.ID; !slices.Contains(known, id) {
		c.failf(&l.Telemetry.ID, "this dCDN's telemetry has no source %q%s", id, diag.Suggest(id, known))
	}
}

func (s *LimitSource) validate(c *checker) {
	if s.Percentile > 100 {
		c.failf(&s.Percentile, "a percentile is at most 100")
	}
}
