package metadata_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"net/url"
	gopath "path"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/mel"
	"github.com/ucdn/ucdn/metadata"
)

var now = time.Unix(1000, 0)

func allows(host *metadata.Host, locator *metadata.Locator, client, uri string) bool {
	ok, _ := host.Allows(&mel.Env{Client: netip.MustParseAddr(client), Method: "GET", Scheme: "https", URI: uri}, now, locator)
	return ok
}

func TestTimeAndProtocolACLs(t *testing.T) {
	window := func(action string, start, end int) string {
		return fmt.Sprintf(`{"action": %q, "windows": [{"start": %d, "end": %d}]}`, action, start, end)
	}
	times := func(rules string) string { return object("MI.TimeWindowACL", `{"times": [`+rules+`]}`) }
	protocols := func(rules string) string { return object("MI.ProtocolACL", `{"protocol-acl": [`+rules+`]}`) }
	const secure = `{"action": "allow", "protocols": ["https/1.1"]}`
	for objects, want := range map[string]bool{
		object("MI.TimeWindowACL", `{}`): true, object("MI.ProtocolACL", `{}`): true, object("MI.LocationACL", `{}`): true,
		times(""): false, protocols(""): false, object("MI.LocationACL", `{"locations": []}`): false,
		times(window("allow", 1000, 1001)): true, times(window("allow", 0, 1000)): false, times(window("", 0, 2000)): false,
		times(window("deny", 900, 1100) + "," + window("allow", 0, 2000)): false,
		times(window("deny", 0, 900) + "," + window("allow", 0, 2000)):    true,
		protocols(secure): true, protocols(`{"action": "allow", "protocols": ["http/1.1"]}`): false,
		protocols(secure) + "," + times(""): false,
	} {
		if got := allows(decode(t, level(objects)).Host("a"), nil, "192.0.2.1", "/"); got != want {
			t.Errorf("%s: allowed is %v", objects, got)
		}
	}
}

func TestLocationACL(t *testing.T) {
	rule := func(action string, typesAndValues ...string) string {
		var list []string
		for _, f := range typesAndValues {
			footprintType, value, _ := strings.Cut(f, " ")
			list = append(list, fmt.Sprintf(`{"footprint-type": %q, "footprint-value": [%q]}`, footprintType, value))
		}
		return fmt.Sprintf(`{"action": %q, "footprints": [%s]}`, action, strings.Join(list, ","))
	}
	everybody := "," + rule("allow", "ipv4cidr 0.0.0.0/0")
	geo := geotest.Open(t, map[string]footprint.Place{"192.0.2.0/24": {Country: "se"}})
	partner := footprint.Context{Namespaces: []footprint.Namespace{{Name: "default"}, {Name: "live", Footprints: []footprint.Named{{
		URI: "https://d.example/f", Definition: []footprint.Footprint{{Type: "countrycode", Values: []string{"se"}}},
	}}}}}
	for _, c := range []struct {
		name, rules string
		geo         *footprint.Geo
		want        string // for 192.0.2.1, as IPv4-mapped, and for 198.51.100.1
	}{
		{"footprints are alternatives", rule("allow", "countrycode se", "ipv4cidr 198.51.100.0/24"), geo, "true true"},
		{"first match decides", rule("deny", "countrycode se") + everybody, geo, "false true"},
		{"no match denies", rule("allow", "countrycode se"), geo, "true false"},
		{"no footprints match nobody", rule("allow"), geo, "false false"},
		{"per request", rule("allow", "expr req.method == 'GET' and ep.country == 'se'"), geo, "true false"},
		{"named, in any namespace", rule("deny", "named https://d.example/f") + everybody, geo, "false true"},
		{"unknown allows nobody", rule("allow", "countrycode se"), nil, "false false"},
		{"unknown denies everybody", rule("deny", "countrycode se") + everybody, nil, "false false"},
		{"missing name denies everybody", rule("deny", "named https://d.example/gone") + everybody, geo, "false false"},
	} {
		doc := decode(t, level(object("MI.LocationACL", `{"locations": [`+c.rules+`]}`)))
		locator := metadata.NewLocator(doc.LocationRules(), &footprint.Resolver{}, c.geo, partner)
		if got := fmt.Sprint(allows(doc.Host("a"), locator, "::ffff:192.0.2.1", "/"), allows(doc.Host("a"), locator, "198.51.100.1", "/")); got != c.want {
			t.Errorf("%s: got %s", c.name, got)
		}
		if c.geo == nil && len(locator.Problems()) == 0 {
			t.Errorf("%s: no problem is reported", c.name)
		}
	}
}

func closedFolder(tb testing.TB) *metadata.Host {
	tb.Helper()
	return decode(tb, tree(level(), path("/secret/*", level(object("MI.ProtocolACL", `{"protocol-acl": []}`))))).Host("a")
}

func TestNoSpellingGetsAroundAnACL(t *testing.T) {
	host := closedFolder(t)
	for _, uri := range []string{
		"/secret/a", "/SECRET/a", "secret/a", "//secret/a", "/./secret/a", "/../secret/a", "/open/../secret/a", "/secret/a/..",
		"/%73ecret/a", "/secret%2Fa", "/%2573ecret/a", "/open/%2e%2E/secret/a", "/open%2f..%2fsecret/a", "/%zz/../%73ecret/a",
		`/secret\a`, `/open\..\secret/a`, "/open%5c..%5csecret/a", "/secret;v=1/a", "/open/..;/secret/a", "/open/#/../../secret/a",
		// These leave the folder under one reading and stay in it under another.
		"/secret/../open", "/x/../secret//../a", "/x/../secret/..%2Fopen", `/x/../secret/..\open`, "/x/../secret/a%00/../../open",
		"/x/../%73ecret/%2e%2e",
		// This has too many readings to try.
		`/open/.%252f\;`,
	} {
		if allows(host, nil, "192.0.2.1", uri) {
			t.Errorf("%s is allowed", uri)
		}
	}
	for _, uri := range []string{"/", "", "/open/a%20b;v=1", "/open/../open//.a", "/open/secret/a", "/secretary", "/open?/../secret/a"} {
		if !allows(host, nil, "192.0.2.1", uri) {
			t.Errorf("%s is denied", uri)
		}
	}
}

// The standard library stands in for the servers that a dCDN might run.
func TestACLHoldsForOtherNormalisers(t *testing.T) {
	host, r, reached := closedFolder(t), rand.New(rand.NewPCG(3, 4)), 0
	pieces := []string{"/", "/", "/", "/secret/", "/%73ecret", "/open", "/..", "/.", "%2f", "/%2e%2e", ";", "%5c"}
	for range 10_000 {
		uri := "/"
		for range r.IntN(8) {
			uri += pieces[r.IntN(len(pieces))]
		}
		parsed, err := url.Parse("http://a.example" + uri)
		if err != nil {
			t.Fatal(err)
		}
		for _, served := range []string{parsed.Path, gopath.Clean(parsed.Path), parsed.ResolveReference(parsed).Path} {
			if strings.HasPrefix(served, "/secret/") {
				reached++
				if allows(host, nil, "192.0.2.1", uri) {
					t.Fatalf("%s is allowed, and a server may read it as %s", uri, served)
				}
			}
		}
	}
	if reached < 500 {
		t.Errorf("only %d paths reached the folder", reached)
	}
}

const corsPolicy = `{"allow-origin": {"allow-list": [{"pattern": "*://player.example"}], "wildcard-return": false},
	"allow-methods": ["GET", "HEAD"], "allow-credentials": true, "allow-headers": ["Range"], "expose-headers": ["Age"], "max-age": 600}`

func TestCORS(t *testing.T) {
	e := effective(t, object("MI.CrossoriginPolicy", corsPolicy))
	want := http.Header{"Vary": {"Origin"}}
	check := func(origin string, preflight bool) {
		t.Helper()
		if got := e.CORS(origin, preflight); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%q: got %v, want %v", origin, got, want)
		}
	}
	for _, origin := range []string{"", "null", "https://player.example.evil.example", "https://evil.example/://player.example", "a\r\nb://player.example"} {
		check(origin, true)
	}
	want.Set("Access-Control-Allow-Origin", "https://Player.example")
	want.Set("Access-Control-Allow-Credentials", "true")
	want.Set("Access-Control-Expose-Headers", "Age")
	check("https://Player.example", false)
	want.Set("Access-Control-Allow-Methods", "GET, HEAD")
	want.Set("Access-Control-Allow-Headers", "Range")
	want.Set("Access-Control-Max-Age", "600")
	check("https://Player.example", true)

	// A browser's origin is "null" after a cross-origin redirect.
	e = effective(t, object("MI.CrossoriginPolicy", `{"allow-origin": {"allow-list": ["*"], "wildcard-return": true}}`))
	want = http.Header{"Vary": {"Origin"}, "Access-Control-Allow-Origin": {"*"}}
	check("null", true)
	e, want = nil, nil
	check("https://player.example", false)
}

func TestCacheKey(t *testing.T) {
	trimmed := object("MI.Cache", `{"exclude-path-pattern": "/t?/*/v/*", "include-query-strings": ["b", "a"]}`)
	for objects, want := range map[string]string{
		"":                       "a.example/t1/film/v/x.ts?A=1&c=2&b=3&a=4",
		object("MI.Cache", `{}`): "a.example/t1/film/v/x.ts?A=1&c=2&b=3&a=4",
		object("MI.Cache", `{"exclude-path-pattern": "/t1/*", "include-query-strings": []}`):    "a.example/film/v/x.ts",
		object("MI.Cache", `{"exclude-path-pattern": "/other/*", "include-query-strings": []}`): "a.example/t1/film/v/x.ts",
		trimmed: "a.example/1filmx.ts?b=3&a=1&a=4",
		trimmed + "," + object("MI.ComputedCacheKey", `{"expression": "path_element(req.uri, 2)"}`): "film",
		trimmed + "," + object("MI.ComputedCacheKey", `{"expression": "req.h.absent"}`):             "a.example/1filmx.ts?b=3&a=1&a=4",
	} {
		if got, err := effective(t, objects).CacheKey(&request("/t1/film/v/x.ts?A=1&c=2&b=3&a=4").Env); got != want || err != nil {
			t.Errorf("%s: got %s, %v; want %s", objects, got, err, want)
		}
	}
}
