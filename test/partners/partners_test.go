// Package partners tests the built binary against dCDNs that change, fail and
// write their advertisements in their own way.
package partners

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const base = `
listen: {dns: "127.0.0.1:0", http: "127.0.0.1:0", admin: "127.0.0.1:0"}
state-dir: state
trusted-proxies: [127.0.0.1]
zones: [{name: ucdn.example, nameservers: [ns.own.example]}]
services: [{name: video, hosts: [video.ucdn.example, live.ucdn.example], fallback: {host: own.example}}]
dcdns:
`

const (
	netA, clientA = "192.0.2.0/24", "192.0.2.7"
	netB, clientB = "198.51.100.0/24", "198.51.100.7"
	own           = "own.example"
	edge          = "edge.example"
)

func configFor(format string, args ...any) string {
	return base + "  - {name: alpha, warm-up: 0s, " + fmt.Sprintf(format, args...) + "}\n"
}

func footprint(footprintType, value string) string {
	return fmt.Sprintf(`{"footprint-type": %q, "footprint-value": [%q]}`, footprintType, value)
}

func advertising(footprint string) string {
	return `{"capabilities": [{"capability-type": "FCI.RedirectTarget", "footprints": [` + footprint + `],
		"capability-value": {"dns-target": {"host": "edge.example"}, "http-target": {"host": "edge.example"}}}]}`
}

// redirect returns the host that curl is sent to.
func redirect(t *testing.T, r *testkit.Router, host, client string) string {
	location := testkit.Curl(t, "-o", os.DevNull, "-w", "%{redirect_url}", "-H", "Host: "+host, "-H", "X-Forwarded-For: "+client, "http://"+r.HTTP+"/a")
	return strings.TrimSuffix(strings.TrimPrefix(location, "http://"), "/a")
}

// want asks over both HTTP and DNS.
func want(t *testing.T, r *testkit.Router, client, host string) {
	t.Helper()
	if got := redirect(t, r, "video.ucdn.example", client); got != host {
		t.Errorf("%s is redirected to %q, want %s", client, got, host)
	}
	if got := testkit.Dig(t, r.DNS, "+short", "+subnet="+client+"/24", "video.ucdn.example"); strings.TrimSpace(got) != host+"." {
		t.Errorf("%s resolves to %q, want %s", client, got, host)
	}
}

func await(t *testing.T, r *testkit.Router, client, host string) {
	t.Helper()
	testkit.Eventually(t, client+" to go to "+host, func() bool { return redirect(t, r, "video.ucdn.example", client) == host })
	want(t, r, client, host)
}

func awaitStatus(t *testing.T, r *testkit.Router, pattern string) {
	t.Helper()
	testkit.Eventually(t, "a status with "+pattern, func() bool {
		return regexp.MustCompile(pattern).MatchString(testkit.Curl(t, "http://"+r.Admin+"/v1/status"))
	})
}

func TestAdvertisementChangesBreaksAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := testkit.Start(t, configFor(`fci: {url: "%s?key=hidden-key", bearer-token-file: token, refresh: 100ms}`,
		site.Set("/fci", advertising(footprint("ipv4cidr", netA)))), testkit.Files{"token": "hidden-token\n"})
	want(t, r, clientA, edge)
	want(t, r, clientB, own)

	site.Set("/fci", fetchtest.Gzip(advertising(footprint("ipv4cidr", netB))), "Content-Encoding", "gzip")
	await(t, r, clientB, edge)
	want(t, r, clientA, own)

	site.Set("/fci", advertising(footprint("ipv4cidr", "192.0.2.0/99")))
	awaitStatus(t, r, `capabilities\[0\]\.footprints\[0\]`)
	want(t, r, clientB, edge)
	if seen := r.Logs() + testkit.Curl(t, "http://"+r.Admin+"/v1/status", "http://"+r.Admin+"/metrics"); strings.Contains(seen, "hidden-") {
		t.Errorf("a secret shows in %s", seen)
	}

	r.Kill()
	site.Hang("/fci", "")
	want(t, testkit.StartIn(t, testkit.Binary(t), r.Dir), clientB, edge)
}

func TestExpiredDCDNLeavesRotationAndReturns(t *testing.T) {
	t.Parallel()
	site, good := fetchtest.NewSite(t), advertising(footprint("ipv4cidr", netA))
	r := testkit.Start(t, configFor(`fci: {url: "%s", refresh: 100ms, max-stale: 300ms}`, site.Set("/fci", good)), nil)
	want(t, r, clientA, edge)
	site.Fail("/fci", http.StatusInternalServerError)
	await(t, r, clientA, own)
	awaitStatus(t, r, `"state": ?"expired"`)
	site.Set("/fci", good)
	await(t, r, clientA, edge)
}

func TestClientCertificateAndRotatedToken(t *testing.T) {
	t.Parallel()
	server, us := fetchtest.NewIdentity(t), fetchtest.NewIdentity(t)
	site := fetchtest.NewTLSSite(t, server, us.Cert)
	url := site.Handle("/fci", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer new" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		fmt.Fprint(w, advertising(footprint("ipv4cidr", netA)))
	})
	r := testkit.Start(t, configFor(`fci: {url: "%s", bearer-token-file: token, cert-file: us.pem, key-file: us.key, ca-file: ca.pem}`, url),
		testkit.Files{"token": "old", "us.pem": us.Cert, "us.key": us.Key, "ca.pem": server.Cert})
	want(t, r, clientA, own)
	awaitStatus(t, r, "HTTP 401")
	r.Write("token", "new")
	await(t, r, clientA, edge)
}

func TestNamedFootprintWithAGeofeedBehindTheGuard(t *testing.T) {
	t.Parallel()
	site, other := fetchtest.NewSite(t), fetchtest.NewSite(t)
	sweden := site.Set("/sweden", `{"footprint-name": "sweden", "footprint-def": {"footprint-type": "countrycode", "footprint-value": ["se"],
		"footprint-source": [{"footprint-source-type": "rfc8805", "footprint-source-uri": "`+other.Set("/feed", netA+",SE,,,\r\n")+`"}]}}`)
	url := site.Set("/fci", advertising(footprint("named", sweden)))
	r := testkit.Start(t, configFor(`fci: {url: "%s"}`, url), nil)
	want(t, r, clientA, own)
	if awaitStatus(t, r, "not in allow-destinations"); len(other.Requests("/feed")) > 0 {
		t.Error("the guard let a request through")
	}

	r.Write("ucdn.yaml", configFor(`fci: {url: "%s"}, allow-destinations: [127.0.0.1]`, url))
	await(t, r, clientA, edge)
	if explained := r.Command("explain", "--config", r.Config, "--client", clientA, "http://video.ucdn.example/"); !strings.Contains(explained.Stdout, "sweden") {
		t.Errorf("explain does not name the footprint: %+v", explained)
	}
}

func TestALTODirectory(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	site.Set("/map", `{"meta": {"vtag": {"resource-id": "net", "tag": "1"}},
		"network-map": {"wide": {"ipv4": ["192.0.0.0/4"]}, "hole": {"ipv4": ["`+netB+`"]}}}`)
	site.Set("/fci", `{"meta": {"dependent-vtags": [{"resource-id": "net", "tag": "1"}]}, "cdni-advertisement": {"capabilities-with-footprints": [
		{"capability-type": "FCI.DeliveryProtocol", "capability-value": ["http/1.1", "https/1.1"], "footprints": [`+footprint("altopid", "wide")+`]}]}}`)
	r := testkit.Start(t, configFor(`fci: {url: "%s"}, target: {host: edge.example}`, site.Set("/directory", `{"resources": {
		"net": {"uri": "/map", "media-type": "application/alto-networkmap+json"},
		"fci": {"uri": "/fci", "media-type": "application/alto-cdni+json", "uses": ["net"]}}}`)), nil)
	want(t, r, clientA, edge)
	want(t, r, clientB, own)
}

func TestTrafficControlScopes(t *testing.T) {
	t.Parallel()
	const full = `"limit-type": "egress", "maximum-hard": 10, "maximum-soft": 5, "current": 10`
	for value, want := range map[string][2]string{
		`{"limits": [{"scope": {"type": "published-host", "value": ["live.ucdn.example"]}, ` + full + `}]}`: {edge, own},
		`{"limits": [{"scope": {"type": "tenant", "value": ["live.ucdn.example"]}, ` + full + `}]}`:         {own, own},
		`{"total-limits": [], "host-limits": [{"host": "live.ucdn.example", "limits": [{` + full + `}]}]}`:  {edge, own},
	} {
		r := testkit.Start(t, configFor(`fci: {file: a.json}, target: {host: edge.example}`), testkit.Files{
			"a.json": `{"capabilities": [{"capability-type": "FCI.CapacityLimits", "capability-value": [` + value + `], "footprints": []}]}`,
		})
		if got := [2]string{redirect(t, r, "video.ucdn.example", clientA), redirect(t, r, "live.ucdn.example", clientA)}; got != want {
			t.Errorf("%s: got %v, want %v", value, got, want)
		}
	}
}

func TestCheckNamesTheFault(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	dir := testkit.Dir(t, testkit.Files{
		"ucdn.yaml": configFor(`fci: {url: "%s"}`, site.Set("/fci", "<html>")),
		"typo.json": strings.Replace(advertising(footprint("ipv4cidr", netA)), "RedirectTarget", "RedirctTarget", 1),
	})
	if got := testkit.Run(t, dir, testkit.Binary(t), "check", "--config", "ucdn.yaml"); got.Code != 1 || !strings.Contains(got.Stderr, "/fci:1:1: this is HTML") {
		t.Errorf("got %+v", got)
	}
	if got := testkit.Run(t, dir, testkit.Binary(t), "check", "typo.json"); got.Code != 0 || !strings.Contains(got.Stderr, `did you mean "FCI.RedirectTarget"?`) {
		t.Errorf("got %+v", got)
	}
}

func TestTheManualsAdvertisement(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "advertisements.md"))
	if err != nil {
		t.Fatal(err)
	}
	example := regexp.MustCompile("(?s)```json\n(.*?)```").FindSubmatch(page)[1]
	dir := testkit.Dir(t, testkit.Files{"ucdn.yaml": configFor("fci: {file: a.json}"), "a.json": string(example)})
	got := testkit.Run(t, dir, testkit.Binary(t), "explain", "--config", "ucdn.yaml", "--client", clientA, "--json", "http://video.ucdn.example/a")
	var decision struct{ Location string }
	if err := json.Unmarshal([]byte(got.Stdout), &decision); err != nil || decision.Location != "http://edge.alpha.example/u7/a" || got.Stderr != "" {
		t.Errorf("got %+v", got)
	}
}
