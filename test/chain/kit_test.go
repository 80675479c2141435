// Package chain tests CDN-to-CDN interfaces between running routers.
package chain

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

const token = "upper-secret"

// A gauge is a JSON document of usage that a test can change.
type gauge struct {
	atomic.Value
	url string
}

func startGauge(t *testing.T, body string) *gauge {
	g := &gauge{}
	g.Store(body)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, g.Load()) }))
	t.Cleanup(server.Close)
	g.url = server.URL
	return g
}

func capability(kind, value, prefix string) string {
	family := "ipv4cidr"
	if strings.Contains(prefix, ":") {
		family = "ipv6cidr"
	}
	return fmt.Sprintf(`{"capability-type": "FCI.%s", "capability-value": %s, "footprints": [{"footprint-type": %q, "footprint-value": [%q]}]}`,
		kind, value, family, prefix)
}

func targetAt(host, prefix string) string {
	return capability("RedirectTarget", fmt.Sprintf(`{"dns-target": {"host": %q}, "http-target": {"host": %[1]q}}`, host), prefix)
}

func limitOn(metric string, soft, hard int, prefix string) string {
	return capability("CapacityLimits", fmt.Sprintf(
		`{"limits": [{"limit-type": "egress", "maximum-soft": %d, "maximum-hard": %d, "telemetry-source": {"id": "s", "metric": %q}}]}`,
		soft, hard, metric), prefix)
}

func advertisement(capabilities ...string) string {
	return `{"capabilities": [` + strings.Join(capabilities, ",") + `]}`
}

type reply struct {
	status int
	header http.Header
	body   string
}

// call sends a GET, or a POST if there is a body. Headers are names and values in turn.
func call(t *testing.T, url, body string, headers ...string) reply {
	t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/cdni; ptype=redirection-request")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return reply{response.StatusCode, response.Header, strings.TrimSpace(string(content))}
}

func locationFor(t *testing.T, r *testkit.Router, client, host, uri string) string {
	t.Helper()
	return call(t, "http://"+r.HTTP+uri, "", "Host", host, "X-Forwarded-For", client).header.Get("Location")
}

func httpQuestion(client, url, rest string) string {
	return fmt.Sprintf(`{"http": {"c-ip": %q, "cs-uri": %q, "cs-method": "GET", "cs-version": "HTTP/1.1"}, "cdn-path": ["AS64499:0"]%s}`, client, url, rest)
}

func dnsQuestion(subnet string, dnsOnly bool) string {
	return fmt.Sprintf(`{"dns": {"resolver-ip": "192.0.2.53", "c-subnet": %q, "qtype": "A", "qclass": "IN", "qname": "video.ucdn.example", "dns-only": %t},
		"cdn-path": ["AS64499:0"]}`, subnet, dnsOnly)
}

func expectRefusal(t *testing.T, got reply, status, code int) {
	t.Helper()
	if got.status != status || !strings.Contains(got.body, fmt.Sprintf(`{"error":{"error-code":%d,`, code)) {
		t.Errorf("got HTTP %d %s, want HTTP %d with error-code %d", got.status, got.body, status, code)
	}
}
