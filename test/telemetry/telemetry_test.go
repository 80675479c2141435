// Package telemetry tests that the built binary routes by each kind of telemetry, and by its probes.
package telemetry

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	own  = "own.example"
	edge = "edge.example"
)

// The limit's type follows the plain ramp, so the last reading alone decides.
const advertisement = `{"capabilities": [
	{"capability-type": "FCI.RedirectTarget", "capability-value": {"http-target": {"host": "edge.example"}}},
	{"capability-type": "FCI.Telemetry", "capability-value": {"sources": [{"id": "north", "type": "generic", "metrics": [{"name": "used"}]}]}},
	{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
		{"limit-type": "cache-size", "maximum-hard": 1000, "maximum-soft": 800, "telemetry-source": {"id": "north", "metric": "used"}}]}}]}`

func start(t *testing.T, advertisement, format string, args ...any) *testkit.Router {
	return testkit.Start(t, `
listen: {http: "127.0.0.1:0", admin: "127.0.0.1:0"}
admin: {token-file: admin.token}
services: [{name: video, hosts: [video.ucdn.example], fallback: {host: own.example}}]
dcdns: [{name: alpha, fci: {file: a.json}, warm-up: 0s, `+fmt.Sprintf(format, args...)+`}]`,
		testkit.Files{"a.json": advertisement, "admin.token": "the-admin-token-0123456789", "push.token": "the-push-token"})
}

func redirect(t *testing.T, r *testkit.Router) string {
	location := testkit.Curl(t, "-o", os.DevNull, "-w", "%{redirect_url}", "-H", "Host: video.ucdn.example", "http://"+r.HTTP+"/a")
	return strings.TrimSuffix(strings.TrimPrefix(location, "http://"), "/a")
}

func await(t *testing.T, r *testkit.Router, host string) {
	t.Helper()
	testkit.Eventually(t, "a redirect to "+host, func() bool { return redirect(t, r) == host })
}

func awaitPage(t *testing.T, r *testkit.Router, path, text string) {
	t.Helper()
	testkit.Eventually(t, path+" to show "+text, func() bool { return strings.Contains(testkit.Curl(t, "http://"+r.Admin+path), text) })
}

func TestJSONReadingsAndEachKindOfNone(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	serve := func(value string) { // with a timestamp that moves
		site.Handle("/usage", func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintf(w, `{"used": %s, "at": %d}`, value, time.Now().UnixMilli())
		})
	}
	serve("10")
	r := start(t, advertisement, `stale-after: 1s, telemetry: [{source: north, every: 100ms, json: {url: "%s/usage", timestamp: /at, timeout: 1s}}]`, site.URL)
	await(t, r, edge)
	serve("1000")
	await(t, r, own)
	serve("10")
	await(t, r, edge)

	for kind, fault := range map[string]func(){
		"empty":    func() { serve("null") },
		"NaN":      func() { serve("NaN") },
		"negative": func() { serve("-1") },
		"repeated": func() { site.Set("/usage", `{"used": 10, "at": 1700000000}`) },
		"hung":     func() { site.Hang("/usage", "") },
	} {
		fault()
		awaitPage(t, r, "/v1/status", `"`+kind+`: `)
		awaitPage(t, r, "/metrics", `outcome="`+strings.ToLower(kind)+`"`)
		await(t, r, own)
	}
	serve("10")
	await(t, r, edge)
}

func TestScrapedCounter(t *testing.T) {
	t.Parallel()
	site, started := fetchtest.NewSite(t), time.Now()
	serve := func(bytesPerSecond float64) {
		site.Handle("/metrics", func(w http.ResponseWriter, _ *http.Request) {
			now := time.Now()
			fmt.Fprintf(w, "bytes_total %f %d\n", now.Sub(started).Seconds()*bytesPerSecond, now.UnixMilli())
		})
	}
	serve(50)
	r := start(t, advertisement, `telemetry: [{source: north, every: 100ms, scrape: {url: "%s/metrics", metrics: {used: {name: bytes_total, scale: 8}}}}]`, site.URL)
	await(t, r, edge)
	serve(200)
	await(t, r, own)
	serve(50) // the counter drops, as after a restart
	await(t, r, edge)
}

func TestPush(t *testing.T) {
	t.Parallel()
	r := start(t, advertisement, `telemetry: [{source: north, push: {bearer-token-file: push.token}}]`)
	for _, step := range []struct{ token, body, status, host string }{
		{"the-admin-token-0123456789", `{"used": 10}`, "401", own},
		{"the-push-token", `{"used": 10}`, "200", edge},
		{"the-push-token", `{"used": -5}`, "422", edge},
		{"the-push-token", `{"used": 1000}`, "200", own},
	} {
		status := testkit.Curl(t, "-o", os.DevNull, "-w", "%{http_code}", "-H", "Authorization: Bearer "+step.token, "-d", step.body,
			"http://"+r.Admin+"/v1/telemetry/alpha/north")
		if host := redirect(t, r); status != step.status || host != step.host {
			t.Errorf("%+v: got %s and %s", step, status, host)
		}
	}
}

func TestExplainPollsByItself(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, advertisement, `telemetry: [{source: north, every: 1h, prometheus: {url: "%s", queries: {used: sum(cache_bytes)}}}]`, site.URL)
	for value, host := range map[string]string{"10": edge, "1000": own} {
		site.Set("/api/v1/query", `{"status": "success", "data": {"resultType": "scalar", "result": [1, "`+value+`"]}}`)
		if got := r.Command("explain", "--config", r.Config, "--client", "192.0.2.1", "http://video.ucdn.example/a"); !strings.Contains(got.Stdout, "http://"+host+"/a") {
			t.Errorf("at %s: got %+v", value, got)
		}
	}
}

func TestADeadEdgeLeavesRotation(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	site.Set("/up", "ok")
	target := site.Listener.Addr().String()
	r := start(t, `{"capabilities": [{"capability-type": "FCI.RedirectTarget", "capability-value": {"http-target": {"host": "`+target+`"}}}]}`,
		`allow-destinations: [127.0.0.1], health: {path: /up, every: 100ms, timeout: 10s}`)
	await(t, r, target)
	site.Fail("/up", http.StatusServiceUnavailable)
	await(t, r, own)
	awaitPage(t, r, "/v1/status", "HTTP 503")
	awaitPage(t, r, "/metrics", `ucdn_health_targets_down{dcdn="alpha"} 1`)
	site.Set("/up", "ok")
	await(t, r, target)
}
