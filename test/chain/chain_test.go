package chain

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	onAlpha = "203.0.113.9"
	onBeta  = "2001:db8::9"
	onOwn   = "198.51.100.9"
	nowhere = "192.0.2.9"
	video   = "video.ucdn.example"
)

// lower is a CDN with two dCDNs and caches of its own. It advertises an egress
// limit of 1000 + 2000 + 500: alpha's two limits share one metric.
type lower struct {
	*testkit.Router
	alpha, beta, own *gauge
}

func startLower(t *testing.T, staleAfter string) *lower {
	l := &lower{alpha: startGauge(t, `{"m": 100}`), beta: startGauge(t, `{"m": 20}`), own: startGauge(t, `{"egress": 3}`)}
	l.Router = testkit.Start(t, fmt.Sprintf(`
listen: {http: "127.0.0.1:0", cdni: "127.0.0.1:0"}
trusted-proxies: [127.0.0.1]
provider-id: AS64501:0
upstreams:
  - {name: upper, bearer-token-file: upper.token, services: [video]}
  - {name: other, bearer-token-file: other.token, services: [private]}
cascade:
  dns-target: router.lower.example
  http-target: {host: router.lower.example}
  cache-targets: [beta]
  own:
    footprint: [198.51.100.0/24]
    limits: [{limit-type: egress, maximum-soft: 400, maximum-hard: 500}]
    usage: {url: %q}
services:
  - {name: video, hosts: [video.ucdn.example, router.lower.example], fallback: {host: own.lower.example}}
  - {name: private, hosts: [private.example], dcdns: [alpha]}
dcdns:
  - {name: alpha, fci: {file: alpha.json}, warm-up: 0s, telemetry: [{source: s, every: 100ms, json: {url: %q}}]}
  - {name: beta, fci: {file: beta.json}, warm-up: 0s, stale-after: %s, telemetry: [{source: s, every: 100ms, json: {url: %q}}]}
`, l.own.url, l.alpha.url, staleAfter, l.beta.url), testkit.Files{
		"upper.token": token, "other.token": "other-secret",
		"alpha.json": advertisement(targetAt("alpha.example", "203.0.113.0/24"),
			limitOn("m", 800, 1000, "203.0.113.0/25"), limitOn("m", 800, 1000, "203.0.113.128/25")),
		"beta.json": advertisement(targetAt("beta.example", "2001:db8::/32"), limitOn("m", 1600, 2000, "2001:db8::/32")),
	})
	l.awaitUsage(t, "123")
	l.awaitAnswer(t, onAlpha, "alpha.example")
	l.awaitAnswer(t, onBeta, "beta.example")
	return l
}

func (l *lower) awaitUsage(t *testing.T, want string) {
	t.Helper()
	testkit.Eventually(t, "a total of "+want, func() bool { return call(t, "http://"+l.CDNI+"/telemetry", "").body == `{"egress":`+want+`}` })
}

func (l *lower) awaitAnswer(t *testing.T, client, host string) {
	t.Helper()
	testkit.Eventually(t, host, func() bool { return locationFor(t, l.Router, client, video, "/") == "http://"+host+"/" })
}

func startUpper(t *testing.T, l *lower, lowerKeys string) *testkit.Router {
	return testkit.Start(t, fmt.Sprintf(`
listen: {http: "127.0.0.1:0", dns: "127.0.0.1:0"}
trusted-proxies: [127.0.0.1]
provider-id: AS64500:0
zones: [{name: ucdn.example, nameservers: [ns.example]}]
services: [{name: video, hosts: [video.ucdn.example], fallback: {host: own.upper.example}}]
dcdns:
  - name: lower
    fci: {url: "http://%s/fci", bearer-token-file: token}
    telemetry: [{source: total, every: 100ms, json: {url: "http://%[1]s/telemetry"}}]
    stale-after: 2s
    warm-up: 0s
    %s
`, l.CDNI, lowerKeys), testkit.Files{"token": token})
}

func awaitLocation(t *testing.T, r *testkit.Router, client, host string) {
	t.Helper()
	const uri = "/a%2fb?c=d&e"
	testkit.Eventually(t, client+" to go to "+host, func() bool { return locationFor(t, r, client, video, uri) == "http://"+host+uri })
}

func TestRecursiveChain(t *testing.T) {
	t.Parallel()
	l := startLower(t, "1m")
	upper := startUpper(t, l, `redirection: {url: "http://`+l.CDNI+`/ri", wait: 10s}`)
	awaitLocation(t, upper, onAlpha, "alpha.example")
	awaitLocation(t, upper, onBeta, "beta.example")
	awaitLocation(t, upper, onOwn, "own.lower.example")
	awaitLocation(t, upper, nowhere, "own.upper.example")
	testkit.Eventually(t, "the lower CDN's CNAME and scope", func() bool {
		answer := testkit.Dig(t, upper.DNS, video, "+subnet=2001:db8:1::/56")
		return strings.Contains(answer, "CNAME\tbeta.example.") && strings.Contains(answer, "2001:db8:1::/56/32")
	})

	// The total reaches the hard limit, though beta itself has room.
	l.alpha.Store(`{"m": 3477}`)
	l.awaitUsage(t, "3500")
	awaitLocation(t, upper, onBeta, "own.upper.example")
	l.alpha.Store(`{"m": 100}`)
	awaitLocation(t, upper, onBeta, "beta.example")

	l.Stop()
	if got := locationFor(t, upper, onBeta, video, "/uncached"); got != "http://own.upper.example/uncached" {
		t.Errorf("with the lower CDN down, got %q", got)
	}
	if strings.Contains(upper.Logs()+l.Logs(), token) {
		t.Error("the token reached a log")
	}
}

func TestIterativeChainAndMissingUsage(t *testing.T) {
	t.Parallel()
	l := startLower(t, "1s")
	upper := startUpper(t, l, "")
	awaitLocation(t, upper, onAlpha, "router.lower.example")
	if got := locationFor(t, l.Router, onAlpha, "router.lower.example", "/a"); got != "http://alpha.example/a" {
		t.Errorf("the second hop gave %q", got)
	}
	l.beta.Store(`{}`)
	l.awaitUsage(t, "null")
	awaitLocation(t, upper, onAlpha, "own.upper.example")
	l.beta.Store(`{"m": 0}`)
	l.awaitUsage(t, "103")
	l.own.Store("down")
	l.awaitUsage(t, "null")
}

func TestAdvertisement(t *testing.T) {
	t.Parallel()
	l := startLower(t, "1m")
	url := "http://" + l.CDNI + "/fci"
	got := call(t, url, "")
	for _, want := range []string{
		`"maximum-hard":3500,"maximum-soft":2800`, `"footprintunion"`, `["198.51.100.0/24","203.0.113.0/24"]`, `["2001:db8::/32"]`,
		`["DNS-I","HTTP-I","DNS-R","HTTP-R"]`,
	} {
		if !strings.Contains(got.body, want) {
			t.Errorf("no %s in %s", want, got.body)
		}
	}
	l.Write("own.json", got.body)
	if result := l.Command("check", "own.json"); result.Code != 0 || result.Stderr != "" {
		t.Errorf("our own advertisement does not pass check: %+v", result)
	}
	if again := call(t, url, "", "If-None-Match", got.header.Get("ETag")); again.status != http.StatusNotModified || again.header.Get("Cache-Control") != "private, max-age=60" {
		t.Errorf("revalidating gave %+v", again)
	}
	if other := call(t, url, "", "Authorization", "bearer other-secret"); !strings.Contains(other.body, `"maximum-hard":1500`) || strings.Contains(other.body, "2001:db8") {
		t.Errorf("an upstream whose service uses only alpha was told %s", other.body)
	}
	for _, path := range []string{"/fci", "/telemetry", "/ri"} {
		for _, credentials := range []string{"", "Bearer ", "Bearer wrong", "Basic " + token} {
			if got := call(t, "http://"+l.CDNI+path, "", "Authorization", credentials); got.status != http.StatusUnauthorized || got.header.Get("WWW-Authenticate") == "" {
				t.Errorf("%s with %q gave %+v", path, credentials, got)
			}
		}
	}
}

func TestRedirectionInterface(t *testing.T) {
	t.Parallel()
	l := startLower(t, "1m")
	ri := "http://" + l.CDNI + "/ri"
	const path = `"cdn-path":["AS64499:0","AS64501:0"]}`
	for question, want := range map[string]string{
		httpQuestion(onBeta, "https://Video.ucdn.example:443/a%2f?b&c", `, "max-hops": 1`): `{"http":{"sc-status":302,"sc-version":"HTTP/1.1","sc-reason":"Found",` +
			`"cs-uri":"https://Video.ucdn.example:443/a%2f?b&c","sc-(location)":"https://beta.example/a%2f?b&c"},"scope":{"iprange":["2001:db8::/32"]},` + path,
		dnsQuestion("203.0.113.0/24", false): `"cname":["alpha.example"],"ttl":30},"scope":{"iprange":["203.0.113.0/25"]},` + path,
		dnsQuestion("203.0.113.0/24", true):  `"cname":["own.lower.example"]`,
		dnsQuestion("2001:db8::/56", true):   `"cname":["beta.example"]`,
	} {
		got := call(t, ri, question)
		if !strings.Contains(got.body, want) || got.header.Get("Cache-Control") != "private, max-age=30" ||
			got.header.Get("Content-Type") != "application/cdni; ptype=redirection-response" {
			t.Errorf("%s\ngot  %+v\nwant %s", question, got, want)
		}
	}

	valid := httpQuestion(onAlpha, "http://private.example/", "")
	other := func(question string) reply { return call(t, ri, question, "Authorization", "Bearer other-secret") }
	expectRefusal(t, call(t, ri, ""), 405, 400)
	expectRefusal(t, call(t, ri, valid, "Content-Type", "text/plain"), 415, 400)
	expectRefusal(t, call(t, ri, valid+strings.Repeat(" ", 64<<10)), 413, 400)
	expectRefusal(t, call(t, ri, "{"), 400, 400)
	expectRefusal(t, call(t, ri, valid), 400, 400) // Another upstream's service.
	expectRefusal(t, other(strings.Replace(valid, "AS64499", "AS64501", 1)), 500, 502)
	expectRefusal(t, other(httpQuestion(onAlpha, "http://private.example/", `, "max-hops": 0`)), 500, 503)
	expectRefusal(t, other(strings.Replace(valid, onAlpha, nowhere, 1)), 500, 500)
	expectRefusal(t, other(strings.Replace(dnsQuestion("203.0.113.0/24", true), video, "private.example", 1)), 500, 506)
	l.alpha.Store(`{"m": 1000}`)
	l.awaitAnswer(t, onAlpha, "own.lower.example")
	expectRefusal(t, other(valid), 500, 504)
}

func TestLoop(t *testing.T) {
	t.Parallel()
	everybody := advertisement(capability("RedirectionMode", `{"redirection-modes": ["DNS-R", "HTTP-R"]}`, "0.0.0.0/0"))
	config := func(id, next string) string {
		return fmt.Sprintf(`
listen: {http: "127.0.0.1:0", cdni: "127.0.0.1:0"}
provider-id: %s
upstreams: [{name: any, bearer-token-file: token}]
services: [{name: video, hosts: [video.ucdn.example]}]
dcdns: [{name: next, fci: {file: fci.json}, redirection: {url: "http://%s/ri", bearer-token-file: token, wait: 10s}}]
`, id, next)
	}
	files := testkit.Files{"token": token, "fci.json": everybody}
	a := testkit.Start(t, config("AS64500:0", "b.example"), files) // Nothing is asked before b's address is known.
	b := testkit.Start(t, config("AS64501:0", a.CDNI), files)
	if a.Write("ucdn.yaml", config("AS64500:0", b.CDNI)); !a.Reload() {
		t.Fatal("the reload was rejected")
	}

	if got := call(t, "http://"+a.HTTP+"/", "", "Host", video); got.status != http.StatusServiceUnavailable {
		t.Errorf("a viewer got %+v", got)
	}
	a.AwaitLog("loop detected: AS64500:0 is already in the cdn-path AS64500:0 AS64501:0")
	b.AwaitLog("error-code 502")
	ri := "http://" + a.CDNI + "/ri"
	expectRefusal(t, call(t, ri, httpQuestion(onAlpha, "http://"+video, "")), 500, 502)
	expectRefusal(t, call(t, ri, dnsQuestion("203.0.113.0/24", false)), 500, 502)
	for _, hops := range []string{"1", "2"} {
		expectRefusal(t, call(t, ri, httpQuestion(onAlpha, "http://"+video, `, "max-hops": `+hops)), 500, 503)
	}
}
