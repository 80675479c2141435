package config

import "time"

// Telemetry says where to read one telemetry source.
type Telemetry struct {
	Source     string        `yaml:"source" required:"true" doc:"The source's id in FCI.Telemetry."`
	Every      time.Duration `yaml:"every" default:"10s" doc:"How often to poll."`
	JSON       *JSONSource   `yaml:"json" doc:"A JSON endpoint."`
	Prometheus *Prometheus   `yaml:"prometheus" doc:"A Prometheus query API."`
}

// JSONSource is a JSON document of readings.
type JSONSource struct{ Endpoint }

// Prometheus is a Prometheus query API.
type Prometheus struct {
	Endpoint
	Queries map[string]string `yaml:"queries" required:"true" doc:"PromQL for each metric name."`
}

// Health describes the probes of a dCDN's targets.
type Health struct {
	Path string `yaml:"path" default:"/" doc:"The path to request."`
}
