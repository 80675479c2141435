package core

import (
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/mock"
)

func TestEachFootprintType(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, oneFile+"geoip: [places.mmdb]", testkit.Files{
		"places.mmdb": string(geotest.Bytes(t, map[string]footprint.Place{
			"81.1.0.0/16": {ASN: 64500}, "81.2.0.0/16": {Country: "se"}, "81.3.0.0/16": {Country: "de", Subdivisions: []string{"de-by"}},
			"81.4.0.0/16": {Country: "fi"}, "81.5.0.0/16": {Country: "no", ASN: 64501},
		})),
		"alpha.json": mock.Advertisement(
			mock.Target("v4.example", cidr("198.51.100.0/24")),
			mock.Target("v6.example", mock.Footprint("ipv6cidr", "2001:db8:1::/48")),
			mock.Target("asn.example", mock.Footprint("asn", "as64500")),
			mock.Target("country.example", mock.Footprint("countrycode", "se")),
			mock.Target("state.example", mock.Footprint("subdivisioncode", "de-by")),
			mock.Target("union.example", `{"footprint-type": "footprintunion", "footprint-value": [`+cidr("203.0.113.0/24")+`,`+mock.Footprint("countrycode", "fi")+`]}`),
			mock.Target("expr.example", mock.Footprint("expr", `ep.country == "no" and not ep.ipv4addr ipmatch "81.5.9.0/24"`)),
		),
	})
	for client, want := range map[string]string{
		"198.51.100.7": "v4.example", "::ffff:198.51.100.7": "v4.example", "2001:db8:1::7": "v6.example", "81.1.0.7": "asn.example",
		"81.2.0.7": "country.example", "81.3.0.7": "state.example", "81.4.0.7": "union.example", "203.0.113.7": "union.example",
		"81.5.0.7": "expr.example", "81.5.9.7": fallback, "82.0.0.7": fallback, "2001:db8:2::7": fallback,
	} {
		wantEdge(t, r, client, want)
	}
}

func TestDNSAnswers(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, oneFile, alphaFile("alpha.example", cidr("198.51.96.0/20")))
	for query, want := range map[string][]string{
		"ViDeO.UCDN.example +subnet=198.51.100.0/24": {"ViDeO.UCDN.example. 30 IN CNAME alpha.example.", "198.51.100.0/24/20"},
		host + " +tcp +subnet=198.51.112.0/24":       {"CNAME " + fallback, "198.51.112.0/24/20"},
		"ucdn.example SOA":                           {"flags: qr aa", "IN SOA ns1.own.example."},
		"ucdn.example NS":                            {"IN NS ns1.own.example."},
		"ucdn.example TXT":                           {"NOERROR", "ANSWER: 0, AUTHORITY: 1"},
		"none.ucdn.example":                          {"NXDOMAIN"},
		"other.example":                              {"REFUSED"},
	} {
		wantText(t, testkit.Dig(t, r.DNS, strings.Fields(query)...), want...)
	}
}

func TestIPv6Listeners(t *testing.T) {
	t.Parallel()
	probe, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		testkit.Skip(t, "this machine has no IPv6 loopback")
	}
	probe.Close()
	r := testkit.Start(t, strings.ReplaceAll(oneFile, "127.0.0.1:0", "[::1]:0"), alphaFile("[2001:db8::80]", mock.Footprint("ipv6cidr", "::1/128")))
	wantText(t, testkit.Dig(t, r.DNS, host, "AAAA"), "IN AAAA 2001:db8::80")
	wantText(t, testkit.Curl(t, "-i", "-H", "Host: "+host, "http://"+r.HTTP+"/"), "Location: http://[2001:db8::80]/")
}

func TestHTTPSBehindAProxyStaysHTTPS(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, oneFile, alphaFile("alpha.example"))
	for _, header := range []string{"X-Forwarded-Proto: https", "Forwarded: for=198.51.100.7;proto=https"} {
		wantText(t, testkit.Curl(t, "-i", "-H", "Host: "+host, "-H", header, "http://"+r.HTTP+"/"), "Location: https://alpha.example/")
	}
}

// limited serves alpha, with a wide and a narrow limit of soft 80 and hard 100, before beta.
func limited(t *testing.T) (*testkit.Router, *mock.DCDN) {
	limit := func(metric, prefix string) string {
		return mock.Capability("CapacityLimits", fmt.Sprintf(`{"limits": [{"id": %q, "limit-type": "storage-objects", "maximum-soft": 80, "maximum-hard": 100,
			"telemetry-source": {"id": "edge", "metric": %[1]q}}]}`, metric), cidr(prefix))
	}
	alpha := mock.NewDCDN(t)
	alpha.Set("/usage", `{"wide": 0, "narrow": 0}`)
	alpha.Set("/fci", mock.Advertisement(mock.Target("alpha.example"), limit("wide", "81.0.0.0/8"), limit("narrow", "81.1.0.0/16")))
	r := testkit.Start(t, base+`
dcdns:
  - name: alpha
    stale-after: 2s
    warm-up: 0s
    fci: {url: "`+alpha.URL+`/fci"}
    telemetry: [{source: edge, every: 200ms, json: {url: "`+alpha.URL+`/usage"}}]
  - {name: beta, priority: 2, fci: {file: beta.json}}
`, testkit.Files{"beta.json": mock.Advertisement(mock.Target("beta.example"))})
	awaitEdge(t, r, "81.1.0.7", "alpha.example")
	return r, alpha
}

func awaitExplanation(t *testing.T, r *testkit.Router, text string) {
	t.Helper()
	testkit.Eventually(t, "explain to say "+text, func() bool {
		return strings.Contains(r.Command("explain", "--admin", r.Admin, "--client", "81.1.0.7", host).Stdout, text)
	})
}

func TestOverSoftAndAtHard(t *testing.T) {
	t.Parallel()
	const requests = 200
	r, alpha := limited(t)
	alpha.Set("/usage", `{"wide": 0, "narrow": 95}`)
	awaitExplanation(t, r, "admits 25%")
	for mode, answers := range map[string]string{
		"DNS":  testkit.Dig(t, r.DNS, append([]string{"+short", subnet("81.1.0.7")}, slices.Repeat([]string{host}, requests)...)...),
		"HTTP": testkit.Curl(t, "-i", "-H", "Host: "+host, "-H", "X-Forwarded-For: 81.1.0.7", fmt.Sprintf("http://%s/[1-%d]", r.HTTP, requests), "--no-globoff"),
	} {
		kept, shed := strings.Count(answers, "alpha.example"), strings.Count(answers, "beta.example")
		if kept+shed != requests || kept < 25 || kept > 75 {
			t.Errorf("%s: alpha got %d and beta %d of %d, want a quarter on alpha", mode, kept, shed, requests)
		}
	}
	alpha.Set("/usage", `{"wide": 0, "narrow": 100}`)
	awaitExplanation(t, r, "limit reached")
	wantEdge(t, r, "81.1.0.7", "beta.example")
	wantEdge(t, r, "81.2.0.7", "alpha.example")
}

func TestOnlyTheWiderLimitIsFull(t *testing.T) {
	t.Parallel()
	r, alpha := limited(t)
	alpha.Set("/usage", `{"wide": 100, "narrow": 0}`)
	awaitEdge(t, r, "81.1.0.7", "beta.example")
	wantEdge(t, r, "82.0.0.7", "alpha.example")
}

func TestTelemetryDown(t *testing.T) {
	t.Parallel()
	r, alpha := limited(t)
	alpha.Handle("/usage", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	awaitEdge(t, r, "81.1.0.7", "beta.example")
	awaitExplanation(t, r, "usage unknown")
	alpha.Set("/usage", `{"wide": 0, "narrow": 0}`)
	awaitEdge(t, r, "81.1.0.7", "alpha.example")
}
