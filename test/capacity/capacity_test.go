// Package capacity_test drives own limits and `ucdn simulate` through the binary.
package capacity_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/mock"
)

const partners = `
services: [{name: video, hosts: [video.ucdn.example], fallback: {host: own.example}}]
dcdns:
  - name: beta
    priority: 2
    fci: {file: beta.json}
    limits: [{limit-type: requests, maximum-hard: 1000}]
  - name: alpha
    fci: {file: alpha.json}
    telemetry: [{source: edge, json: {url: "http://127.0.0.1:9/never-read"}}]
`

var files = testkit.Files{
	"beta.json": mock.Advertisement(mock.Target("edge.beta.example")),
	"alpha.json": mock.Advertisement(
		mock.Target("edge.alpha.example", mock.Footprint("ipv4cidr", "198.51.100.0/24")),
		mock.Capability("Telemetry", `{"sources": [{"id": "edge", "type": "generic", "metrics": [{"name": "egress", "time-granularity": 60, "latency": 120}]}]}`),
		mock.Capability("CapacityLimits", `{"limits": [{"id": "region", "limit-type": "egress", "maximum-hard": 500000000000,
			"maximum-soft": 400000000000, "telemetry-source": {"id": "edge", "metric": "egress"}}]}`),
	),
	"ucdn.yaml": partners,
}

func ucdn(t *testing.T, dir string, args ...string) testkit.Result {
	t.Helper()
	return testkit.Run(t, dir, testkit.Binary(t), args...)
}

func docPage(t *testing.T) string {
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "capacity.md"))
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

// peakOf reads a dCDN's PEAK/HARD from the summary.
func peakOf(t *testing.T, result testkit.Result, dcdn string) float64 {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + dcdn + ` .* (\d+\.\d\d) `).FindStringSubmatch(result.Stdout)
	if match == nil {
		t.Fatalf("no line for %s in %+v", dcdn, result)
	}
	peak, _ := strconv.ParseFloat(match[1], 64)
	return peak
}

func TestSimulateTheDocumentedDemand(t *testing.T) {
	dir := testkit.Dir(t, files)
	testkit.WriteFile(t, filepath.Join(dir, "final.csv"), regexp.MustCompile("(?s)```csv\n(.*?)```").FindStringSubmatch(docPage(t))[1])
	args := []string{"simulate", "--config", "ucdn.yaml", "--demand", "final.csv", "--learn", "1h"}
	forecast := ucdn(t, dir, append(args, "--plot", "plot.svg")...)
	if alpha, beta := peakOf(t, forecast, "alpha"), peakOf(t, forecast, "beta"); alpha < 0.8 || alpha > 1.05 || beta < 0.8 || beta > 1 {
		t.Errorf("both limits should be well used and held:\n%s", forecast.Stdout)
	}
	if ramp := ucdn(t, dir, append(args, "--rule", "ramp")...); peakOf(t, ramp, "alpha") < 2 {
		t.Errorf("the ramp should overload:\n%s", ramp.Stdout)
	}
	if plot, _ := os.ReadFile(filepath.Join(dir, "plot.svg")); !strings.Contains(string(plot), "alpha, region") {
		t.Error("the plot lacks alpha's limit")
	}
}

func TestBadInput(t *testing.T) {
	dir := testkit.Dir(t, files)
	testkit.WriteFile(t, filepath.Join(dir, "bad.csv"), "time,rate,url,client\n0,1,other.example,\n0,1,,everyone\n9,1,,everyone\n")
	testkit.WriteFile(t, filepath.Join(dir, "bad.yaml"), partners+`    limits:
      - {limit-type: egress, maximum-hard: 5}
      - {limit-type: sessions, maximum-hard: 5, maximum-soft: 6, telemetry-source: {id: egde, metric: m}}
      - {limit-type: requests, maximum-hard: 5}
      - {limit-type: requests, maximum-hard: 6}
`)
	for _, c := range []struct {
		args  string
		code  int
		wants []string
	}{
		{"simulate crwd", 2, []string{`did you mean "crowd"?`}},
		{"simulate --rule best", 2, []string{"--rule is one of"}},
		{"simulate --grid --noise 0", 2, []string{"--grid takes only --seeds"}},
		{"simulate --config ucdn.yaml", 2, []string{"demand"}},
		{"simulate --config ucdn.yaml --demand bad.csv", 1, []string{"bad.csv:2: url: no service", "bad.csv:3: client:"}},
		{"check --config bad.yaml", 1, []string{"needs a telemetry-source", "above the hard limit", `did you mean "edge"?`, "give each an id"}},
	} {
		result := ucdn(t, dir, strings.Fields(c.args)...)
		for _, want := range c.wants {
			if result.Code != c.code || !strings.Contains(result.Stderr, want) {
				t.Errorf("%s: got %+v, want %d and %q", c.args, result, c.code, want)
			}
		}
	}
}

func TestAnOwnLimitSpillsToTheNextDCDN(t *testing.T) {
	r := testkit.Start(t, `
listen: {http: "127.0.0.1:0"}
services: [{name: video, hosts: [video.ucdn.example]}]
dcdns:
  - {name: first, fci: {file: first.json}, limits: [{limit-type: requests, maximum-hard: 20}]}
  - {name: beta, priority: 2, fci: {file: beta.json}}
`, testkit.Files{"first.json": mock.Advertisement(mock.Target("edge.first.example")), "beta.json": files["beta.json"]})
	began := time.Now()
	args := []string{"-H", "Host: video.ucdn.example", "-w", "%{redirect_url}\n"}
	for range 400 {
		args = append(args, "http://"+r.HTTP+"/live")
	}
	locations := testkit.Curl(t, args...)
	first, most := strings.Count(locations, "//edge.first.example/"), 20*(1+int(time.Since(began).Seconds()))
	if first < 10 || first > most || first+strings.Count(locations, "//edge.beta.example/") != 400 {
		t.Errorf("%d went to the first dCDN, want up to %d and the rest at the second", first, most)
	}
}
