// Package core drives the built binary through its main job, with dig and curl.
package core

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/mock"
)

const (
	host     = "video.ucdn.example"
	fallback = "edge.own.example"

	base = `
listen: {dns: "127.0.0.1:0", http: "127.0.0.1:0", api: "127.0.0.1:0", admin: "127.0.0.1:0"}
state-dir: state
trusted-proxies: [127.0.0.1, "::1"]
zones: [{name: ucdn.example, nameservers: [ns1.own.example]}]
services: [{name: video, hosts: [` + host + `], fallback: {host: ` + fallback + `}}]
`
	oneFile = base + "dcdns: [{name: alpha, fci: {file: alpha.json}}]\n"
)

func cidr(prefix string) string { return mock.Footprint("ipv4cidr", prefix) }

func alphaFile(edge string, footprints ...string) testkit.Files {
	return testkit.Files{"alpha.json": mock.Advertisement(mock.Target(edge, footprints...))}
}

func subnet(client string) string {
	return fmt.Sprintf("+subnet=%s/%d", client, netip.MustParseAddr(client).BitLen())
}

func byDNS(t *testing.T, r *testkit.Router, client string) string {
	t.Helper()
	return strings.TrimSuffix(strings.TrimSpace(testkit.Dig(t, r.DNS, "+short", subnet(client), host)), ".")
}

func byHTTP(t *testing.T, r *testkit.Router, client string) string {
	t.Helper()
	answer := testkit.Curl(t, "-w", "%{http_code} %{redirect_url}", "-H", "Host: "+host, "-H", "X-Forwarded-For: "+client, "http://"+r.HTTP+"/a.m3u8?b=c")
	return strings.TrimSuffix(strings.TrimPrefix(answer, "302 http://"), "/a.m3u8?b=c")
}

// wantEdge asks all three front ends.
func wantEdge(t *testing.T, r *testkit.Router, client, want string) {
	t.Helper()
	if dns, http := byDNS(t, r, client), byHTTP(t, r, client); dns != want || http != want {
		t.Errorf("%s goes to %q by DNS and %q by HTTP, want %s", client, dns, http, want)
	}
	if api := testkit.Curl(t, "http://"+r.API+"/v1/route?client="+client+"&url=http://"+host+"/"); !strings.Contains(api, `"http://`+want+`/"`) {
		t.Errorf("the sidecar says %s for %s, want %s", api, client, want)
	}
}

func awaitEdge(t *testing.T, r *testkit.Router, client, want string) {
	t.Helper()
	testkit.Eventually(t, client+" to go to "+want, func() bool { return byHTTP(t, r, client) == want })
	wantEdge(t, r, client, want)
}

func wantText(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}
