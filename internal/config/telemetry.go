package config

import (
	"net/url"
	"strings"
	"time"
)

// Telemetry says where to read one telemetry source.
type Telemetry struct {
	Source     string        `yaml:"source" required:"true" doc:"The source's id in FCI.Telemetry."`
	Every      time.Duration `yaml:"every" default:"10s" doc:"How often to poll, or how often a push is expected."`
	JSON       *JSONSource   `yaml:"json" doc:"A JSON endpoint."`
	Prometheus *Prometheus   `yaml:"prometheus" doc:"A Prometheus query API."`
	Scrape     *Scrape       `yaml:"scrape" doc:"A page of Prometheus or OpenMetrics text."`
	Push       *Push         `yaml:"push" doc:"JSON that the dCDN posts to the admin API."`
}

// JSONSource is a JSON document of readings.
type JSONSource struct {
	Endpoint
	JSONLayout
}

// JSONLayout says where the readings stand in a JSON document.
type JSONLayout struct {
	Metrics   map[string]JSONMetric `yaml:"metrics" doc:"By metric name. A metric that is not listed is the top-level key of its name."`
	Timestamp string                `yaml:"timestamp" doc:"A JSON Pointer to the time of the readings: RFC 3339, or Unix time in seconds or milliseconds."`
}

// JSONMetric locates one reading.
type JSONMetric struct {
	Pointer string  `yaml:"pointer" doc:"A JSON Pointer, such as /regions/0/bytes. Default: the top-level key of the metric's name."`
	Scale   float64 `yaml:"scale" default:"1" doc:"Multiplies the value into the limit's unit: 8 for bytes per second."`
}

// Prometheus is a Prometheus query API.
type Prometheus struct {
	Endpoint
	Queries   map[string]string `yaml:"queries" required:"true" doc:"PromQL for each metric name. Each must give one series or a scalar."`
	Timestamp string            `yaml:"timestamp" doc:"PromQL for the Unix time of the underlying samples, such as min(timestamp(bytes_total))."`
}

// Scrape is a page of Prometheus or OpenMetrics text.
type Scrape struct {
	Endpoint
	Metrics map[string]ScrapedMetric `yaml:"metrics" doc:"By metric name. A metric that is not listed is the sum of the series of its name."`
}

// ScrapedMetric selects the series whose sum is one reading.
type ScrapedMetric struct {
	Name   string            `yaml:"name" doc:"The name of the series. Default: the metric's name."`
	Labels map[string]string `yaml:"labels" doc:"Labels that a series must have."`
	Type   string            `yaml:"type" enum:"counter,gauge" doc:"A counter becomes a rate per second. Default: as the page declares, else a counter if the name ends in _total."`
	Scale  float64           `yaml:"scale" default:"1" doc:"Multiplies the value into the limit's unit: 8 for a counter of bytes."`
}

// Push lets a dCDN post its readings.
type Push struct {
	BearerTokenFile Path `yaml:"bearer-token-file" required:"true" doc:"Holds the token that the dCDN must present."`
	JSONLayout
}

// Health describes the probes of a dCDN's targets.
type Health struct {
	Path    string        `yaml:"path" default:"/" doc:"The path and query to request."`
	Scheme  string        `yaml:"scheme" enum:"http,https" doc:"Default: the target's own, else https for port 443, else http."`
	Port    uint16        `yaml:"port" doc:"Default: the target's own, else that of the scheme."`
	Host    string        `yaml:"host" doc:"The Host header and TLS server name. Default: the target."`
	Status  []uint16      `yaml:"status" doc:"The statuses that pass. Default: 200 to 399."`
	CAFile  Path          `yaml:"ca-file" doc:"PEM roots to trust in place of the system's."`
	Every   time.Duration `yaml:"every" default:"5s" doc:"How often to probe each target."`
	Timeout time.Duration `yaml:"timeout" default:"2s" doc:"A slower answer fails."`
	Rise    int           `yaml:"rise" default:"2" doc:"Passes in a row that bring a target back."`
	Fall    int           `yaml:"fall" default:"3" doc:"Failures in a row that take a target out."`
}

// Endpoint returns what is polled, or nil for a push.
func (t *Telemetry) Endpoint() *Endpoint {
	switch {
	case t.JSON != nil:
		return &t.JSON.Endpoint
	case t.Prometheus != nil:
		return &t.Prometheus.Endpoint
	case t.Scrape != nil:
		return &t.Scrape.Endpoint
	}
	return nil
}

func (t *Telemetry) validate(c *checker) {
	kinds := 0
	for _, given := range []bool{t.JSON != nil, t.Prometheus != nil, t.Scrape != nil, t.Push != nil} {
		if given {
			kinds++
		}
	}
	if kinds != 1 {
		c.failf(t, "give exactly one of json, prometheus, scrape and push")
	}
	checkInterval(c, &t.Every)
}

func (s *JSONSource) validate(c *checker) {
	s.Endpoint.validate(c)
	s.JSONLayout.validate(c)
}

func (l *JSONLayout) validate(c *checker) { checkPointer(c, &l.Timestamp) }

func (m *JSONMetric) validate(c *checker) {
	checkPointer(c, &m.Pointer)
	checkScale(c, &m.Scale)
}

func (m *ScrapedMetric) validate(c *checker) {
	if strings.ContainsAny(m.Name, "{}()") {
		c.failf(&m.Name, "expected only a name; select series with labels")
	}
	checkScale(c, &m.Scale)
}

func (p *Prometheus) validate(c *checker) {
	p.Endpoint.validate(c)
	for name, query := range p.Queries {
		if query == "" {
			c.failf(&p.Queries, "the query for %q is empty", name)
		}
	}
}

func checkPointer(c *checker, pointer *string) {
	if *pointer != "" && !strings.HasPrefix(*pointer, "/") {
		c.failf(pointer, "a JSON Pointer starts with a slash, as in %q", "/"+strings.ReplaceAll(*pointer, ".", "/"))
	}
}

func checkScale(c *checker, scale *float64) {
	if *scale == 0 {
		c.failf(scale, "a scale of 0 would hide all usage")
	}
}

func (h *Health) validate(c *checker) {
	if _, err := url.ParseRequestURI(h.Path); err != nil || !strings.HasPrefix(h.Path, "/") {
		c.failf(&h.Path, "expected a path that starts with a slash")
	}
	if u, err := url.Parse("//" + h.Host); err != nil || u.Host != h.Host {
		c.failf(&h.Host, "%q is not a host name", h.Host)
	}
	for i, status := range h.Status {
		if status < 200 || status > 599 {
			c.failf(&h.Status[i], "a status is from 200 to 599")
		}
	}
	for _, count := range []*int{&h.Rise, &h.Fall} {
		if *count < 1 {
			c.failf(count, "must be at least 1")
		}
	}
	if h.Timeout <= 0 {
		c.failf(&h.Timeout, "must be more than 0")
	}
	checkInterval(c, &h.Every)
}
