// Package metadata_test drives the built binary through metadata and MEL.
package metadata_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

const listen = `
listen: {dns: "127.0.0.1:0", http: "127.0.0.1:0", api: "127.0.0.1:0", admin: "127.0.0.1:0", cdni: "127.0.0.1:0"}
trusted-proxies: [127.0.0.1/32]
zones: [{name: ucdn.example, nameservers: [ns.own.example]}]
`

func object(name, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": "MI.%s", "generic-metadata-value": %s}`, name, value)
}

func level(objects ...string) string { return `{"metadata": [` + strings.Join(objects, ",") + `]}` }

func path(pattern, level string) string {
	return fmt.Sprintf(`{"path-pattern": {"pattern": %q}, "path-metadata": %s}`, pattern, level)
}

func tree(level string, paths ...string) string {
	return `{"paths": [` + strings.Join(paths, ",") + `],` + level[1:]
}

func capability(name, value string) string {
	return fmt.Sprintf(`{"capability-type": "FCI.%s", "capability-value": %s}`, name, value)
}

// advertisement covers everybody, with the target NAME.example.
func advertisement(name string, capabilities ...string) string {
	target := capability("RedirectTarget", fmt.Sprintf(`{"dns-target": {"host": "%s.example"}, "http-target": {"host": "%[1]s.example"}}`, name))
	return `{"capabilities": [` + strings.Join(append(capabilities, target), ",") + `]}`
}

const (
	secret       = "origin-s3cret"
	signedOrigin = `{"sources": [{"endpoints": ["bucket.example"], "protocol": "https/1.1", "acquisition-auth": {"auth-type": "MI.AWSv4Auth",
		"auth-value": {"access-key-id": "key-1", "secret-access-key": "` + secret + `", "aws-region": "eu-north-1"}}}]}`
)

type reply struct {
	status int
	header http.Header
	body   string
}

// send makes a request whose target goes out byte for byte. Headers are "Name: value".
func send(tb testing.TB, method, address, target string, headers ...string) reply {
	tb.Helper()
	request := &http.Request{Method: method, URL: &url.URL{Scheme: "http", Host: address, Opaque: target}, Header: http.Header{}}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			request.Host = value
		} else {
			request.Header.Add(name, value)
		}
	}
	return roundTrip(tb, http.DefaultTransport, request)
}

func roundTrip(tb testing.TB, transport http.RoundTripper, request *http.Request) reply {
	tb.Helper()
	response, err := transport.RoundTrip(request)
	if err != nil {
		tb.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		tb.Fatal(err)
	}
	return reply{response.StatusCode, response.Header, string(body)}
}

// view asks for a path of video.ucdn.example as a viewer at 192.0.2.1.
func view(tb testing.TB, r *testkit.Router, target string, headers ...string) reply {
	tb.Helper()
	return send(tb, http.MethodGet, r.HTTP, target, append([]string{"Host: video.ucdn.example", "X-Forwarded-For: 192.0.2.1"}, headers...)...)
}

func (r reply) String() string {
	return strings.TrimSpace(fmt.Sprint(r.status, " ", r.header.Get("Location")))
}

func mustContain(tb testing.TB, text string, wanted ...string) {
	tb.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			tb.Errorf("no %q in:\n%s", want, text)
		}
	}
}
