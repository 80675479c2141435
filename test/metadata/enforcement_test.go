package metadata_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/testkit"
)

func startService(tb testing.TB, keys string, files testkit.Files) *testkit.Router {
	tb.Helper()
	files["edge.json"] = advertisement("edge")
	files["geo.mmdb"] = string(geotest.Bytes(tb, map[string]footprint.Place{"192.0.2.0/24": {Country: "fr"}, "198.51.100.0/24": {Country: "se"}}))
	return testkit.Start(tb, listen+`
geoip: [geo.mmdb]
services: [{name: video, hosts: [video.ucdn.example], `+keys+`}]
dcdns: [{name: edge, fci: {file: edge.json}}]
`, files)
}

func onlyIn(country string) string {
	return object("LocationACL", `{"locations": [{"action": "allow", "footprints": [{"footprint-type": "countrycode", "footprint-value": ["`+country+`"]}]}]}`)
}

func TestACLs(t *testing.T) {
	t.Parallel()
	r := startService(t, "metadata: video.json", testkit.Files{"video.json": tree(level(),
		path("/sweden/*", level(onlyIn("se"))),
		path("/expired/*", level(object("TimeWindowACL", `{"times": [{"action": "allow", "windows": [{"start": 0, "end": 1000}]}]}`))),
		path("/secure/*", level(object("ProtocolACL", `{"protocol-acl": [{"action": "allow", "protocols": ["https/1.1"]}]}`))),
	)})
	for _, target := range []string{
		"/sweden/a", "/SWEDEN/a", "//sweden/a", "/./sweden/a", "/x/../sweden/a", "/x/%2e%2e/sweden/a", "/%73weden/a", "/%2573weden/a",
		"/sweden%2Fa", "/x%2f..%2fsweden/a", `/x\..\sweden/a`, "/sweden;v=1/a", "/x/..;/sweden/a", "/x/../sweden//../a",
	} {
		for client, want := range map[string]string{"192.0.2.1": "403", "198.51.100.1": "302 http://edge.example" + target} {
			got := testkit.Curl(t, "--path-as-is", "--request-target", target, "-o", "/dev/null", "-w", "%{http_code} %header{location}",
				"-H", "Host: video.ucdn.example", "-H", "X-Forwarded-For: "+client, "http://"+r.HTTP)
			if strings.TrimSpace(got) != want {
				t.Errorf("%s from %s: got %s, want %s", target, client, got, want)
			}
		}
		asked := send(t, http.MethodGet, r.API, "/v1/route?client=192.0.2.1&url="+url.QueryEscape("http://video.ucdn.example"+target))
		if strings.Contains(asked.body, "edge.example") || !strings.Contains(asked.body, "MI.LocationACL") {
			t.Errorf("%s through the sidecar: %s", target, asked.body)
		}
	}
	got := fmt.Sprint(view(t, r, "/expired/a"), ", ", view(t, r, "/secure/a"), ", ", view(t, r, "/secure/a", "X-Forwarded-Proto: https"))
	if want := "403, 403, 302 https://edge.example/secure/a"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCORSPolicy(t *testing.T) {
	t.Parallel()
	r := startService(t, "metadata: video.json", testkit.Files{"video.json": level(object("CrossoriginPolicy",
		`{"allow-origin": {"allow-list": [{"pattern": "https://*.player.example"}], "wildcard-return": false}, "allow-headers": ["Range"], "max-age": 60}`))})
	const origin = "https://www.player.example"
	preflight := send(t, http.MethodOptions, r.HTTP, "/a", "Host: video.ucdn.example", "Origin: "+origin, "Access-Control-Request-Method: GET")
	if h := preflight.header; preflight.status != http.StatusNoContent || h.Get("Access-Control-Allow-Headers") != "Range" || h.Get("Access-Control-Max-Age") != "60" {
		t.Errorf("preflight: %v %v", preflight, h)
	}
	for from, want := range map[string]string{origin: origin, "https://other.example": ""} {
		if got := view(t, r, "/a", "Origin: "+from); got.status != http.StatusFound || got.header.Get("Access-Control-Allow-Origin") != want {
			t.Errorf("from %s: %v %v", from, got, got.header)
		}
	}
}

func TestOwnStages(t *testing.T) {
	t.Parallel()
	r := startService(t, "metadata: video.json, stages: stages.json", testkit.Files{
		"video.json": tree(level(object("ComputedCacheKey", `{"expression": "'key-' . req.h.x-tier"}`)), path("/v2/closed/*", level(onlyIn("se")))),
		"stages.json": `{"client-request": [
			{"match": {"expression": "req.uri *= '/v1/*'"}, "stage-metadata": {"request-transform": {"uri": "match_replace(req.uri, 'v1', 'v2')", "uri-is-expression": true}}},
			{"match": {"expression": "req.h.x-tier > 2"}, "stage-metadata": {"response-transform": {"response-status": 307}}},
			{"match": {"expression": "req.uri.path == '/where'"}, "stage-metadata": {"response-transform": {"synthetic":
				{"response-status": 200, "body": "'<b>' . ep.country", "body-is-expression": true}}}}],
			"client-response": [{"stage-metadata": {"response-transform": {"headers": {"delete": ["Cache-Control"],
				"add": [{"name": "X-Went-To", "value": "resp.h.location", "value-is-expression": true}]}}}}]}`,
	})
	got := view(t, r, "/v1/v1.ts?a=%20", "X-Tier: 3")
	if want := "http://edge.example/v2/v1.ts?a=%20"; got.String() != "307 "+want || got.header.Get("X-Went-To") != want || got.header.Get("Cache-Control") != "" {
		t.Errorf("got %v %v", got, got.header)
	}
	if got := view(t, r, "/where"); got.String() != "200" || got.body != "<b>fr" || !strings.HasPrefix(got.header.Get("Content-Type"), "text/plain") {
		t.Errorf("synthetic: %v %v %s", got, got.header, got.body)
	}
	if got := view(t, r, "/v1/closed/a"); got.status != http.StatusForbidden {
		t.Errorf("a rewrite got around an ACL: %v", got)
	}

	failed := view(t, r, "/a", "X-Tier: private-text")
	r.AwaitLog("client-request[1]")
	if failed.status != http.StatusInternalServerError || strings.Contains(failed.body, "tier") || strings.Contains(failed.body+r.Logs(), "private-text") {
		t.Errorf("runtime error: %v %s\n%s", failed, failed.body, r.Logs())
	}
	explained := r.Command("explain", "--config", "ucdn.yaml", "--client", "192.0.2.1", "--header", "X-Tier: 3", "http://video.ucdn.example/v1/a")
	mustContain(t, explained.Stdout, "MI.ComputedCacheKey", "client-request[0]", "client-request[1]", "key-3")
}

func TestABadExpressionKeepsTheRunningMetadata(t *testing.T) {
	t.Parallel()
	r := startService(t, "metadata: video.json", testkit.Files{"video.json": `{"metadata": [{"href": "acl.json"}]}`, "acl.json": onlyIn("se")})
	r.Write("acl.json", "\n"+object("ComputedCacheKey", `{"expression": "lowr(req.uri)"}`))
	r.AwaitLog("acl.json:2:")
	if got := view(t, r, "/a"); got.status != http.StatusForbidden {
		t.Errorf("after a bad change: %v", got)
	}
	checked := r.Command("check", "video.json")
	if mustContain(t, checked.Stderr, "acl.json:2:", "generic-metadata-value.expression", `did you mean "lower"?`, "^"); checked.Code != 1 {
		t.Errorf("check exits with %d", checked.Code)
	}
	r.Write("acl.json", onlyIn("fr"))
	testkit.Eventually(t, "the linked file to be read again", func() bool { return view(t, r, "/a").status == http.StatusFound })
}
