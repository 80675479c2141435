// Package players tests manifest rewriting and content steering against the
// built binary, with hls.js and dash.js in Chromium.
package players

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	softLimit = 50
	hardLimit = 100
)

// A site is a router with two dCDNs, of which alpha is tried first and has a limit.
type site struct {
	*testkit.Router
	usage atomic.Int64
}

func serve(t *testing.T, handler http.Handler) (host string) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// startSite adds serviceKeys to the one service. Alpha's limit is on
// cache-size, which follows the plain ramp, so its share is known from its usage.
func startSite(t *testing.T, alpha, beta, serviceKeys string) *site {
	s := &site{}
	usage := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, `{"used": %d}`, s.usage.Load()) }))
	const advertisement = `{"capabilities": [{"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": ["http/1.1"]}}]}`
	s.Router = testkit.Start(t, fmt.Sprintf(`
listen: {http: "127.0.0.1:0", admin: "127.0.0.1:0"}
services:
  - name: video
    hosts: [video.example]
    %s
dcdns:
  - name: alpha
    fci: {file: fci.json}
    target: {host: %q, path-prefix: /alpha/}
    telemetry: [{source: own, every: 100ms, json: {url: "http://%s"}}]
    limits: [{limit-type: cache-size, maximum-soft: %d, maximum-hard: %d, telemetry-source: {id: own, metric: used}}]
    warm-up: 0s
  - name: beta
    priority: 2
    fci: {file: fci.json}
    target: {host: %q, include-redirecting-host: true}
`, serviceKeys, alpha, usage, softLimit, hardLimit, beta), testkit.Files{"fci.json": advertisement})
	s.setUsage(t, 0)
	return s
}

// setUsage returns once alpha's share follows from the usage.
func (s *site) setUsage(t *testing.T, usage int64) {
	t.Helper()
	s.usage.Store(usage)
	want := min(1, float64(hardLimit-usage)/(hardLimit-softLimit))
	testkit.Eventually(t, "alpha's share to change", func() bool { return s.metric(t, `ucdn_limit_admission_ratio{dcdn="alpha"`) == want })
}

// metric sums the series that start with prefix.
func (s *site) metric(t *testing.T, prefix string) (sum float64) {
	t.Helper()
	page := do(t, http.MethodGet, "http://"+s.Admin+"/metrics", "").body
	for _, match := range regexp.MustCompile(`(?m)^`+regexp.QuoteMeta(prefix)+`.* (\S+)$`).FindAllStringSubmatch(page, -1) {
		value, _ := strconv.ParseFloat(match[1], 64)
		sum += value
	}
	return sum
}

func (s *site) url(uri string) string {
	_, port, _ := net.SplitHostPort(s.HTTP)
	return "http://video.example:" + port + uri
}

type reply struct {
	status int
	header http.Header
	body   string
}

// get asks the router for a path, or for a URL that the router gave.
func (s *site) get(t *testing.T, uri string) reply {
	t.Helper()
	return do(t, http.MethodGet, "http://"+s.HTTP+strings.TrimPrefix(uri, s.url("")), strings.TrimPrefix(s.url(""), "http://"))
}

func do(t *testing.T, method, url, host string) reply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		t.Error(err)
		return reply{}
	}
	request.Host = host
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Error(err)
		return reply{}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Error(err)
	}
	return reply{response.StatusCode, response.Header, string(body)}
}
