package telemetry

import (
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

// startPrometheus serves an hour of samples that end at the given time. They are
// backfilled, since Prometheus waits seconds before its first scrape.
func startPrometheus(t *testing.T, end time.Time) string {
	var samples strings.Builder
	for _, series := range []string{`sent_bytes_total{pop="east"}`, `sent_bytes_total{pop="west"}`} {
		for second := 0; second <= 3600; second += 10 {
			fmt.Fprintf(&samples, "%s %d %d\n", series, 1000*second, end.Unix()-3600+int64(second))
		}
	}
	dir := testkit.Dir(t, testkit.Files{"prometheus.yml": "", "samples.txt": samples.String() + "# EOF\n"})
	if result := testkit.Run(t, dir, testkit.Need(t, "promtool"), "tsdb", "create-blocks-from", "openmetrics", "samples.txt", "data"); result.Code != 0 {
		t.Fatal(result)
	}
	address := testkit.FreeAddress(t)
	testkit.Spawn(t, exec.Command(testkit.Need(t, "prometheus"), "--web.listen-address="+address,
		"--config.file="+filepath.Join(dir, "prometheus.yml"), "--storage.tsdb.path="+filepath.Join(dir, "data"),
	)).AwaitLog("ready to receive web requests")
	return "http://" + address
}

func TestRealPrometheus(t *testing.T) {
	t.Parallel()
	end := time.Now().Add(-20 * time.Second).Truncate(time.Second)
	url := startPrometheus(t, end)

	t.Run("queries", func(t *testing.T) {
		for query, want := range map[string]string{
			`round(sum(irate(sent_bytes_total[5m])) * 8)`: "16000",
			`scalar(sent_bytes_total{pop=~"w.+"}) / 1000`: "3600",
			`sum(absent_metric)`:                          "empty:",
			`scalar(absent_metric)`:                       "NaN:",
			`1 / 0`:                                       "infinite:",
			`-sum(sent_bytes_total)`:                      "negative:",
			`sent_bytes_total`:                            "ambiguous: the query gives 2 series",
			`sent_bytes_total[5m]`:                        `malformed: the query gives a "matrix"`,
			`sum(`:                                        "rejected: Prometheus says:",
		} {
			r := newRig(t, north(`prometheus: {url: "%s/", queries: {m: %q}}`, url, query), "m", "forgotten")
			r.PollOnce(t.Context(), r.state.Config)
			r.want("m", want)
			r.want("forgotten", "empty: the config has no query")
		}
	})

	t.Run("an old sample does not pass for new", func(t *testing.T) {
		r := newRig(t, north(`prometheus: {url: "%s/api/v1/query", queries: {m: "count(sent_bytes_total)"}, timestamp: "min(timestamp(sent_bytes_total))"}`, url), "m")
		r.poll()
		if reading, _ := r.shared.Load("m"); reading.(capacity.Reading).Value != 2 || !reading.(capacity.Reading).At.Equal(end) {
			t.Errorf("got %+v, want 2 at %v", reading, end)
		}
		r.poll()
		r.want("m", "repeated:")
	})

	t.Run("its own metrics page", func(t *testing.T) {
		r := newRig(t, north(`scrape: {url: "%s/metrics", metrics: {
			scrapes: {name: promhttp_metric_handler_requests_total, labels: {code: 200}}}}`, url), "prometheus_ready", "scrapes")
		r.PollOnce(t.Context(), r.state.Config)
		r.want("prometheus_ready", "1")
		if reading, _ := r.shared.Load("scrapes"); reading.(capacity.Reading).Value <= 0 || reading.(capacity.Reading).Value > 1 {
			t.Errorf("one scrape in a second or more gave %+v", reading)
		}
	})
}

func TestAnswersOfAProxyOrAPartialStore(t *testing.T) {
	site := fetchtest.NewSite(t)
	r := newRig(t, north(`prometheus: {url: "%s/prom", queries: {m: up}}`, site.URL), "m")
	const path = "/prom/api/v1/query"
	for want, serve := range map[string]func(){
		"rejected: HTTP 502": func() { site.Fail(path, http.StatusBadGateway) },
		"malformed:":         func() { site.Set(path, "<html>") },
		"hung:":              func() { site.Set(path, `{"status": "error", "errorType": "timeout", "error": "too slow"}`) },
		"partial:": func() {
			site.Set(path, `{"status": "success", "warnings": ["a store is down"], "data": {"resultType": "scalar", "result": [1, "2"]}}`)
		},
	} {
		serve()
		r.poll()
		r.want("m", want)
	}
}
