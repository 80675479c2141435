package fci

import (
	"maps"
	"slices"
	"time"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

const maxMetricDelay = 7 * 24 * time.Hour

func (d *decoder) readSources(value jsondoc.Node) []TelemetrySource {
	var sources []TelemetrySource
	for item := range entries(value, "sources", "id") {
		o := readObject(item, "id", "type", "metrics", "configuration")
		source := TelemetrySource{Type: o.get("type").Text()}
		if o.requireText("id") != "" {
			source.ID = readName(o.get("id"))
		}
		if source.Type == "" {
			source.Type = "generic"
		}
		if url := o.get("configuration").Get("url"); url.Kind() == jsondoc.String {
			source.URL = url.Text()
		}
		for metric := range names(o.get("metrics")) {
			source.Metrics = append(source.Metrics, readMetric(metric))
			d.remember(source.ID, source.Metrics[len(source.Metrics)-1], metric)
		}
		sources = append(sources, source)
	}
	return sources
}

func readMetric(item jsondoc.Node) Metric {
	o := readObject(item, "name", "time-granularity", "data-percentile", "latency")
	metric := Metric{Granularity: readSeconds(o.get("time-granularity")), Latency: readSeconds(o.get("latency"))}
	if o.requireText("name") != "" {
		metric.Name = readName(o.get("name"))
	}
	percentile := readAmount(o.get("data-percentile"))
	if percentile > 100 {
		o.get("data-percentile").Errorf("must be from 0 to 100")
	}
	metric.Percentile = int(percentile)
	return metric
}

func readSeconds(node jsondoc.Node) time.Duration {
	seconds := readAmount(node)
	if seconds > maxMetricDelay.Seconds() {
		node.Errorf("more than the limit of %.0f seconds", maxMetricDelay.Seconds())
		return 0
	}
	return time.Duration(seconds * float64(time.Second))
}

func (d *decoder) remember(source string, metric Metric, node jsondoc.Node) {
	if d.sources == nil {
		d.sources = map[string]map[string]Metric{}
	}
	if d.sources[source] == nil {
		d.sources[source] = map[string]Metric{}
	}
	if earlier, ok := d.sources[source][metric.Name]; ok && earlier != metric {
		node.Warnf("the metric %q of the source %q is described twice; the slower description counts", metric.Name, source)
		if earlier.Granularity+earlier.Latency >= metric.Granularity+metric.Latency {
			return
		}
	}
	d.sources[source][metric.Name] = metric
}

// linkTelemetry copies each metric's timing into the limits that refer to it. A
// reference to nothing stays, so that the limit waits for a reading.
func (d *decoder) linkTelemetry() {
	for _, limit := range d.limits {
		if limit.Source == "" {
			continue
		}
		metrics, sourceKnown := d.sources[limit.Source]
		metric, metricKnown := metrics[limit.Metric]
		switch {
		case !sourceKnown:
			limit.node.Warnf("the telemetry source %q is not advertised, so the delay of its readings is unknown%s", limit.Source, suggestKey(limit.Source, d.sources))
		case !metricKnown:
			limit.node.Warnf("the source %q advertises no metric %q, so the delay of its readings is unknown%s", limit.Source, limit.Metric, suggestKey(limit.Metric, metrics))
		}
		limit.Granularity, limit.Latency, limit.Percentile = metric.Granularity, metric.Latency, metric.Percentile
	}
}

func suggestKey[V any](word string, known map[string]V) string {
	const mostCompared = 50 // a partner chooses both how many are asked for and how many are known
	if len(known) > mostCompared {
		return ""
	}
	return diag.Suggest(word, slices.Sorted(maps.Keys(known)))
}
