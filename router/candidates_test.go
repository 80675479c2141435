package router_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/router"
)

func TestLongestPrefixThenLaterTargetWins(t *testing.T) {
	table := compile(t, dcdn(t, "a", 1,
		target("narrow.example", v4("10.1.0.0/16")),
		target("wide.example", v4("10.0.0.0/8")),
		target("early.example", v4("10.2.0.0/16")),
		target("late.example", v4("10.2.0.0/16")),
		capability("RedirectTarget", `{}`, v4("10.3.0.0/16")),
	))
	wantTargets(t, table, map[string]string{
		"10.1.0.1": "narrow.example", "10.9.0.1": "wide.example", "10.2.0.1": "late.example", "10.3.0.1": ownEdge, "11.0.0.1": ownEdge,
	})
}

func TestTargetsOfTheTwoModesInSeparateObjects(t *testing.T) {
	table := compile(t, dcdn(t, "a", 1,
		capability("RedirectTarget", `{"dns-target": {"host": "dns.example"}}`, v4("10.0.0.0/8")),
		capability("RedirectTarget", `{"http-target": {"host": "http.example"}}`, v4("10.0.0.0/8")),
		capability("RedirectTarget", `{"dns-target": {"host": "only.example"}, "http-target": {}}`, v4("10.1.0.0/16")),
	))
	wantTarget(t, table, request("10.0.0.1", router.DNS), "dns.example")
	wantTarget(t, table, request("10.0.0.1", router.HTTP), "http.example")
	wantTarget(t, table, request("10.1.0.1", router.DNS), "only.example")
	wantTarget(t, table, request("10.1.0.1", router.HTTP), ownEdge)
}

func TestConfiguredTargetCoverage(t *testing.T) {
	protocols := capability("DeliveryProtocol", `{"delivery-protocols": ["http/1.1"]}`, v4("10.1.0.0/16"))
	for name, c := range map[string]struct {
		capabilities []string
		want         map[string]string
	}{
		"delivery protocols":       {[]string{protocols, limit("l", 0)}, map[string]string{"10.1.0.1": "ours.example", "10.2.0.1": ownEdge}},
		"any capability":           {[]string{limit("l", 0, v4("10.2.0.0/16"))}, map[string]string{"10.2.0.1": "ours.example", "10.1.0.1": ownEdge}},
		"advertised target first":  {[]string{target("theirs.example", v4("10.1.0.0/16")), limit("l", 0)}, map[string]string{"10.1.0.1": "theirs.example", "10.2.0.1": ownEdge}},
		"footprint not understood": {[]string{limit("l", 0, on("planet", "mars"))}, map[string]string{"10.1.0.1": ownEdge}},
		"nothing advertised":       {nil, map[string]string{"10.1.0.1": ownEdge}},
	} {
		t.Run(name, func(t *testing.T) {
			partner := dcdn(t, "a", 1, c.capabilities...)
			partner.Target = &fci.Target{Host: "ours.example"}
			wantTargets(t, compile(t, partner), c.want)
		})
	}
}

func TestProtocolAndModeMustBeSupported(t *testing.T) {
	table := compile(t, dcdn(t, "a", 1, target("a.example"),
		capability("DeliveryProtocol", `{"delivery-protocols": ["https/1.1"]}`),
		capability("RedirectionMode", `{"redirection-modes": ["HTTP-I"]}`),
	))
	secure := request("10.0.0.1", router.HTTP)
	secure.Secure = true
	wantTarget(t, table, secure, "a.example")
	wantTargets(t, table, map[string]string{"10.0.0.1": ownEdge})
	want := "dns: it lacks FCI.RedirectionMode dns-i|http: it lacks FCI.DeliveryProtocol http/1.1 or http/2"
	if got := strings.Join(table.Lacks(0, "a"), "|"); got != want {
		t.Errorf("Lacks = %q, want %q", got, want)
	}
}

func TestRecursiveNeedsNoTarget(t *testing.T) {
	partner := dcdn(t, "a", 1, capability("RedirectionMode", `{"redirection-modes": ["HTTP-R"]}`, v4("10.0.0.0/8")))
	wantTargets(t, compile(t, partner), map[string]string{"10.0.0.1": ownEdge})

	partner.Recursive = true
	table, r := compile(t, partner), request("10.0.0.1", router.HTTP)
	if d := table.Route(r); !d.Recursive || d.DCDN != "a" {
		t.Errorf("got %+v, want a recursive decision", d)
	}
	r.Skip = []string{"a"}
	wantTarget(t, table, r, ownEdge)
	wantTarget(t, table, request("10.0.0.1", router.DNS), ownEdge)
}

func TestHostsBindTargetsAndLimits(t *testing.T) {
	table := compile(t, dcdn(t, "a", 1, target("any.example"),
		capability("RedirectTarget", `{"redirecting-hosts": ["One.live.ucdn.example:443"], "http-target": {"host": "one.example"}}`),
		capability("CapacityLimits", `{"limits": [{"limit-type": "egress", "maximum-hard": 1, "current": 1,
			"scope": {"type": "published-host", "value": ["two.live.ucdn.example"]}}]}`),
	))
	for host, want := range map[string]string{
		"one.live.ucdn.example": "one.example", "two.live.ucdn.example": ownEdge, "x.y.live.ucdn.example": "any.example", videoHost: "any.example",
		"live.ucdn.example": "", ".live.ucdn.example": "", "a/b.live.ucdn.example": "", "other.example": "", "": "",
	} {
		r := request("10.0.0.1", router.HTTP)
		r.Host = host
		wantTarget(t, table, r, want)
	}
}

func TestMappedClientMatchesIPv4Footprints(t *testing.T) {
	table := compile(t, dcdn(t, "a", 1, target("a.example", v4("10.0.0.0/8"))))
	wantTargets(t, table, map[string]string{"::ffff:10.0.0.1": "a.example", "::a00:1": ownEdge})
}

func TestUnknownPlaceMatchesNothing(t *testing.T) {
	geo, err := footprint.OpenGeo(geotest.Write(t, map[string]footprint.Place{"81.0.0.0/8": {Country: "se"}, "82.0.0.0/8": {ASN: 64500}}))
	if err != nil {
		t.Fatal(err)
	}
	table := compileConfig(t, router.Config{Geo: geo, Services: []router.Service{video()}, DCDNs: []router.DCDN{
		dcdn(t, "zero", 1, target("zero.example", on("expr", "ep.asn == 0", "ep.country == ''", "ep.asn < 1"))),
		dcdn(t, "known", 2, target("se.example", on("countrycode", "se")), target("as.example", on("asn", "as64500"))),
	}})
	wantTargets(t, table, map[string]string{"81.0.0.1": "se.example", "82.0.0.1": "as.example", "83.0.0.1": ownEdge})
}

func TestFootprintNotUnderstoodNeverWidens(t *testing.T) {
	table := compile(t,
		dcdn(t, "a", 1, target("a.example", on("planet", "mars"))),
		dcdn(t, "b", 2, target("b.example"), limit("full", 100, on("countrycode", "se"))),
	)
	wantTargets(t, table, map[string]string{"10.0.0.1": ownEdge})
	if len(table.Warnings("b")) == 0 {
		t.Error("a country footprint without a database is not reported")
	}
}

func TestFootprintsThatNeedTheRequest(t *testing.T) {
	capabilities := []string{limit("tv", 100, on("expr", "req.h.user-agent *= '*TV*'"))}
	for i := range 20 {
		capabilities = append(capabilities, target(fmt.Sprintf("t%d.example", i), v4("10.0.0.0/8"), on("expr", fmt.Sprintf("req.uri.path == '/%d'", i))))
	}
	table := compile(t, dcdn(t, "a", 1, capabilities...))
	r := request("10.0.0.1", router.HTTP)
	wantTarget(t, table, r, ownEdge)
	for _, path := range []string{"0", "19"} {
		r.URI = "/" + path
		wantTarget(t, table, r, "t"+path+".example")
	}
	r.Header = http.Header{"User-Agent": {"SmartTV"}}
	wantTarget(t, table, r, ownEdge)
	if !table.NeedsHeaders() {
		t.Error("NeedsHeaders is false")
	}
	if d := table.Route(request("10.0.0.1", router.DNS)); d.Outcome != router.Fallback || d.Scope != 32 {
		t.Errorf("DNS got %+v, want the fallback for this address alone", d)
	}
}

func TestLimitThatNeedsTheRequestBindsAllOfDNS(t *testing.T) {
	table := compile(t, dcdn(t, "a", 1, target("a.example"), limit("live", 100, on("expr", "req.uri.path *= '/live/*'"))))
	wantTarget(t, table, request("10.0.0.1", router.HTTP), "a.example")
	wantTarget(t, table, request("10.0.0.1", router.DNS), ownEdge)
}

func TestTooManyRequestTestsBindEverybody(t *testing.T) {
	capabilities := []string{target("a.example")}
	for i := range 9 {
		capabilities = append(capabilities, limit(fmt.Sprint(i), 100, on("expr", fmt.Sprintf("req.uri.path == '/%d'", i))))
	}
	table := compile(t, dcdn(t, "a", 1, capabilities...))
	wantTarget(t, table, request("10.0.0.1", router.HTTP), ownEdge)
	if warnings := strings.Join(table.Warnings("a"), "\n"); !strings.Contains(warnings, "too many footprints need the request") {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestLocation(t *testing.T) {
	for value, want := range map[string]string{
		`{"host": "e.example"}`: "http://e.example//a/../%2F?x=+",
		`{"host": "e.example:8443", "scheme": "https", "path-prefix": "/u/"}`:               "https://e.example:8443/u//a/../%2F?x=+",
		`{"host": "e.example", "include-redirecting-host": true}`:                           "http://e.example/video.ucdn.example//a/../%2F?x=+",
		`{"host": "[2001:db8::1]", "path-prefix": "/u/", "include-redirecting-host": true}`: "http://[2001:db8::1]/u/video.ucdn.example//a/../%2F?x=+",
	} {
		r := request("10.0.0.1", router.HTTP)
		r.URI = "//a/../%2F?x=+"
		d := compile(t, dcdn(t, "a", 1, capability("RedirectTarget", `{"http-target": `+value+`}`))).Route(r)
		if got := string(d.AppendLocation(nil, r)); got != want {
			t.Errorf("%s: Location is %s, want %s", value, got, want)
		}
	}
}

func TestCleanHost(t *testing.T) {
	for host, want := range map[string]string{
		"Video.Example.:8080": "video.example", "[2001:DB8::1]:80": "2001:db8::1", "2001:db8::1": "2001:db8::1", "a.example:": "a.example",
	} {
		if got := router.CleanHost(host); got != want {
			t.Errorf("CleanHost(%q) = %q, want %q", host, got, want)
		}
	}
}

func TestBadConfigListsEveryFault(t *testing.T) {
	service := video()
	service.DCDNs, service.Fallback = []string{"ghost"}, &fci.Target{Host: "a.example\r\nX: y"}
	_, err := newCompiler().Compile(router.Config{Services: []router.Service{service, video()}})
	for _, want := range []string{`no dCDN is named "ghost"`, "fallback:", "used twice"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v lacks %q", err, want)
		}
	}
}

func TestATargetAndALimitForEachOfManyHosts(t *testing.T) {
	var capabilities []string
	for i := range 3000 {
		capabilities = append(capabilities,
			capability("RedirectTarget", fmt.Sprintf(`{"redirecting-hosts": ["h%d.live.ucdn.example"], "http-target": {"host": "t%[1]d.example"}}`, i)))
	}
	var limits []string
	for i := range 3000 {
		limits = append(limits, fmt.Sprintf(`{"limit-type": "egress", "maximum-hard": 1, "current": %d,
			"scope": {"type": "host", "value": ["h%d.live.ucdn.example"]}}`, i%2, i))
	}
	table := compile(t, dcdn(t, "a", 1, append(capabilities, capability("CapacityLimits", `{"limits": [`+strings.Join(limits, ",")+`]}`))...))
	for host, want := range map[string]string{"h2998": "t2998.example", "h2999": ownEdge, "h3000": ownEdge} {
		r := request("10.0.0.1", router.HTTP)
		r.Host = host + ".live.ucdn.example"
		wantTarget(t, table, r, want)
	}
}
