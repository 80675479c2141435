// Package console_test drives the demo, the admin port and the web console
// through the built binary.
package console_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	token    = "correct-horse-battery-staple"
	videoURL = "http://video.ucdn.example/a.m3u8"
)

// twoDCDNs sends everyone to alpha, and to beta what alpha does not take.
const twoDCDNs = `
listen: {dns: "127.0.0.1:0", http: "127.0.0.1:0", api: "127.0.0.1:0", admin: "127.0.0.1:0"}
state-dir: state
trusted-proxies: [127.0.0.1]
admin: {token-file: admin.token}
zones: [{name: ucdn.example, nameservers: [ns1.ucdn-own.example]}]
services: [{name: video, hosts: [video.ucdn.example], fallback: {host: own.example}}]
dcdns:
  - {name: alpha, fci: {file: alpha.json}, target: {host: edge.alpha.example}}
  - {name: beta, priority: 2, fci: {file: beta.json}, target: {host: edge.beta.example}}
`

// advertisement covers 192.0.2.0/24 with one limit, of which 400 is soft and 500 hard.
func advertisement(limitID, current string) string {
	return `{"capabilities": [{"capability-type": "FCI.CapacityLimits",
		"capability-value": {"limits": [{"id": "` + limitID + `", "limit-type": "storage-objects",
			"maximum-soft": 400, "maximum-hard": 500, "current": ` + current + `}]},
		"footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/24"]}]}]}`
}

func twoDCDNsFiles() testkit.Files {
	return testkit.Files{"admin.token": token + "\n", "alpha.json": advertisement("objects", "120"), "beta.json": advertisement("objects", "30")}
}

// request sends headers, given as "Name: value", and returns the status and the body.
func request(t *testing.T, method, url string, headers ...string) (int, string) {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	r.Host, r.Close = r.Header.Get("Host"), true
	response, err := new(http.Transport).RoundTrip(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(body)
}

func statusOf(t *testing.T, address string) admin.Status {
	t.Helper()
	client, err := admin.NewClient(address, "")
	if err != nil {
		t.Fatal(err)
	}
	status, err := client.Status(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return status
}

// redirectOf says where the redirector really sends a covered viewer.
func redirectOf(t *testing.T, router *testkit.Router) string {
	t.Helper()
	return testkit.Curl(t, "-o", "/dev/null", "-w", "%{redirect_url}", "-H", "Host: video.ucdn.example",
		"-H", "X-Forwarded-For: 192.0.2.1", "http://"+router.HTTP+"/a.m3u8?secret=1")
}

func wantContains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}
