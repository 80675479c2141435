package footprint_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/mel"
)

type resolveCase struct {
	objects                       []string
	sure, maybe, unknown, problem string
}

func of(objects ...string) []string { return objects }

func runCases(t *testing.T, ctx footprint.Context, cases map[string]resolveCase) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			coverage := resolve(t, ctx, c.objects...)
			wantSet(t, "Sure", coverage.Sure, c.sure)
			wantSet(t, "Maybe", coverage.Maybe, c.maybe)
			wantSet(t, "Unknown", coverage.Unknown, c.unknown)
			wantProblem(t, coverage.Problems, c.problem)
		})
	}
}

func TestEachTypeAndHowTheyCombine(t *testing.T) {
	v4, v6, weather := object("ipv4cidr", "192.0.2.0/24"), object("ipv6cidr", "2001:db8:1::/48"), object("weather", "sunny")
	runCases(t, footprint.Context{Geo: world(t)}, map[string]resolveCase{
		"no footprints":       {sure: everybody},
		"asn":                 {objects: of(object("asn", "as64500")), sure: "192.0.2.0/25 198.51.100.0/24"},
		"country":             {objects: of(object("countrycode", "us", "de")), sure: "192.0.2.0/24 203.0.113.0/24 2001:db8::/32"},
		"smaller subdivision": {objects: of(object("subdivisioncode", "gb-wbk")), sure: "198.51.100.0/24"},
		"objects narrow":      {objects: of(object("asn", "as64500"), object("countrycode", "us")), sure: "192.0.2.0/25"},
		"union":               {objects: of(union(v6, object("countrycode", "de"))), sure: "203.0.113.0/24 2001:db8:1::/48"},
		"families join":       {objects: of(v4, object("asn", "as64501", "as64502"), v6), sure: "192.0.2.128/25 2001:db8:1::/48"},
		"disjoint objects":    {objects: of(v4, object("countrycode", "gb")), problem: "fci.json:1:2: [0]: matches nobody: footprints in one list narrow"},
		"no values":           {objects: of(object("ipv4cidr")), problem: "matches nobody: it has no values"},
		"AS 0 is not unknown": {objects: of(object("asn", "as0")), problem: `asn "as0" matches nobody`},
		"absent country":      {objects: of(object("countrycode", "fr", "de")), sure: "203.0.113.0/24", problem: `countrycode "fr" matches nobody`},
		"unknown type":        {objects: of(weather), unknown: everybody, problem: `the footprint type "weather" is unknown`},
		"unknown narrowed":    {objects: of(weather, v4), unknown: "192.0.2.0/24", problem: "cannot be evaluated"},
		"unknown in a union": {
			objects: of(v4, union(weather, object("asn", "as64500"))),
			sure:    "192.0.2.0/25", unknown: "192.0.2.128/25", problem: "cannot be evaluated",
		},
	})
	runCases(t, footprint.Context{Geo: world(t), CombineAny: true}, map[string]resolveCase{
		"any":         {objects: of(v4, object("countrycode", "gb")), sure: "192.0.2.0/24 198.51.100.0/24"},
		"any of none": {sure: everybody},
	})
}

func TestExpressions(t *testing.T) {
	expr := func(source string) []string { return of(object("expr", source)) }
	runCases(t, footprint.Context{Geo: world(t)}, map[string]resolveCase{
		"exclusion": {objects: expr(`$ep.country == "US" and not $ep.ipv4addr ipmatch "192.0.2.0/25"`), sure: "192.0.2.128/25 2001:db8::/32"},
		"per value": {objects: expr(`ep.asn % 2 == 1 or ep.subdivision ~= 'wbk$'`), sure: "192.0.2.128/25 198.51.100.0/24"},
		"both maps": {objects: expr(`ep.country . ep.asn == 'gb64500'`), sure: "198.51.100.0/24"},
		"unknown is true under not": {
			objects: expr(`ep.ipv4addr ipmatch '203.0.112.0/23' and ep.country != 'de'`), sure: "203.0.112.0/24",
		},
		"an error is no match": {objects: expr(`ep.country == 'us' and not (1 / (ep.asn - 64500) == 1)`), sure: "2001:db8::/32"},
		"request only where it matters": {
			objects: expr(`ep.country == 'de' or req.h.x-tier == 'gold' and ep.country == 'gb'`),
			sure:    "203.0.113.0/24", maybe: "198.51.100.0/24",
		},
		"never true": {objects: expr(`ep.country == 'de' and ep.country == 'gb'`), problem: "matches nobody"},
	})
}

func TestAMissingDatabaseNeverWidens(t *testing.T) {
	runCases(t, footprint.Context{}, map[string]resolveCase{
		"country": {objects: of(object("countrycode", "us")), unknown: everybody, problem: "no geoip database is configured"},
		"negated": {objects: of(object("expr", "ep.country != 'us'")), unknown: everybody, problem: "no geoip database is configured"},
		"the rest still counts": {
			objects: of(object("expr", "ep.asn == 1 or ep.ipv4addr ipmatch '0.0.0.0/1'")),
			sure:    "0.0.0.0/1", unknown: "128.0.0.0/1 ::/0", problem: "cannot be evaluated in full",
		},
	})
	countriesOnly := geotest.Open(t, map[string]footprint.Place{"192.0.2.0/24": {Country: "us"}})
	runCases(t, footprint.Context{Geo: countriesOnly}, map[string]resolveCase{
		"asn": {objects: of(object("asn", "as1")), unknown: everybody, problem: "no geoip database has asn data"},
		"excluded subdivision": {
			objects: of(object("expr", "ep.country == 'us' and not ep.subdivision == 'us-ny'")),
			unknown: "192.0.2.0/24", problem: "no geoip database has subdivisioncode data",
		},
	})
}

func TestSources(t *testing.T) {
	ctx := footprint.Context{Geo: world(t), Sources: map[string]*footprint.Geo{
		"feed":   geofeed(t, "192.0.2.0/26,GB,GB-SCT\n203.0.113.0/25,US,US-TX\n"),
		"vendor": geotest.Open(t, map[string]footprint.Place{"203.0.113.0/24": {ASN: 64500}}),
	}}
	gb, asn := object("countrycode", "gb"), object("asn", "as64500")
	runCases(t, ctx, map[string]resolveCase{
		"in place of our database": {objects: of(withSource(gb, "rfc8805", "feed", `"country"`)), sure: "192.0.2.0/26"},
		"for that footprint only":  {objects: of(withSource(gb, "rfc8805", "feed", ""), object("countrycode", "us")), sure: "192.0.2.0/26"},
		"members inherit":          {objects: of(withSource(union(gb), "rfc8805", "feed", "")), sure: "192.0.2.0/26"},
		"private":                  {objects: of(withSource(asn, "private", "vendor", `"asn"`)), sure: "203.0.113.0/24"},
		"ASN stays ours": {
			objects: of(withSource(object("expr", "ep.country == 'gb' and ep.asn == 64500"), "rfc8805", "feed", "")), sure: "192.0.2.0/26",
		},
		"a misspelt type does not bring our database back": {objects: of(withSource(gb, "rfc8805", "feed", `"contry"`)), sure: "192.0.2.0/26"},
		"not loaded": {
			objects: of(withSource(gb, "rfc8805", "https://me:secret@feed.example/geo.csv?key=secret", "")),
			unknown: everybody, problem: `the geofeed "https://feed.example/geo.csv" is not loaded`,
		},
		"not mapped":        {objects: of(withSource(asn, "private", "other", "")), unknown: everybody, problem: `maps no database to the source "other"`},
		"a feed has no ASN": {objects: of(withSource(asn, "rfc8805", "feed", `"asn"`)), unknown: everybody, problem: "has no asn data"},
		"our subdivisions do not stand in for its countries": {
			objects: of(withSource(object("expr", "ep.country == 'gb' and ep.subdivision == 'gb-eng'"), "rfc8805", "lost", `"country"`)),
			unknown: "198.51.100.0/24", problem: "is not loaded",
		},
	})
}

func TestALTONetworkMap(t *testing.T) {
	networkMap, err := footprint.NewNetworkMap(map[string][]netip.Prefix{
		"metro": prefixes("203.0.113.0/24", "2001:db8::/32"),
		"rest":  prefixes("0.0.0.0/0", "203.0.113.192/26"),
	})
	if err != nil {
		t.Fatal(err)
	}
	runCases(t, footprint.Context{NetworkMap: networkMap}, map[string]resolveCase{
		"longer prefixes are cut out": {objects: of(object("altopid", "metro")), sure: "203.0.113.0/25 203.0.113.128/26 2001:db8::/32"},
		"misspelt":                    {objects: of(object("altopid", "metor")), unknown: everybody, problem: `no PID "metor"; did you mean "metro"?`},
	})
	wantProblem(t, resolve(t, footprint.Context{}, object("altopid", "metro")).Problems, "there is no ALTO network map")

	_, err = footprint.NewNetworkMap(map[string][]netip.Prefix{"a": prefixes("192.0.2.0/24"), "b": prefixes("192.0.2.1/24")})
	if want := `192.0.2.0/24 is in two PIDs, "a" and "b"`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestMatchDecidesPerRequestWithoutAllocating(t *testing.T) {
	coverage := resolve(t, footprint.Context{Geo: world(t)}, object("expr", "ep.country == req.h.x-home"), object("asn", "as64500"))
	env := &mel.Env{Client: ip("::ffff:198.51.100.1"), Method: "GET", Header: http.Header{"X-Home": {"gb"}}}
	if !coverage.Match(env) || coverage.Match(&mel.Env{Client: env.Client}) {
		t.Error("the header did not decide")
	}
	if allocations := testing.AllocsPerRun(100, func() { coverage.Match(env) }); allocations > 0 {
		t.Errorf("Match makes %v allocations", allocations)
	}
}

func TestWorkPerRequestIsBounded(t *testing.T) {
	sources := make([]string, 1001)
	for i := range sources {
		sources[i] = fmt.Sprintf("req.h.x-id == 'n%d'", i)
	}
	runCases(t, footprint.Context{}, map[string]resolveCase{
		"at the limit": {objects: of(object("expr", sources[1:]...)), maybe: everybody},
		"over it":      {objects: of(object("expr", sources...)), unknown: everybody, problem: "more than the limit of 1000 expressions"},
	})
}

// A few kilobytes of expressions can each stand for a copy of a large country.
func TestOneAdvertisementCannotExhaustMemory(t *testing.T) {
	var feed strings.Builder
	for i := range uint32(1 << 16) {
		fmt.Fprintf(&feed, "%s,US\n", addr4(10<<24+2*i))
	}
	ctx := footprint.Context{Geo: geofeed(t, feed.String())}
	lists := make([][]footprint.Footprint, 400)
	for i := range lists {
		lists[i] = list(t, object("expr", fmt.Sprintf("ep.country == 'us' or ep.ipv4addr == '%s'", addr4(uint32(i)))))
	}
	var resolver footprint.Resolver
	coverages := resolver.ResolveAll(append(lists, nil), ctx)
	first, last := coverages[0], coverages[len(lists)-1]
	if !first.Sure.Contains(ip("10.0.0.2")) || len(first.Problems) > 0 {
		t.Errorf("the first list: %v", first.Problems)
	}
	wantProblem(t, last.Problems, "cannot be evaluated: the footprints are over the limit of 25000000 address ranges")
	wantSet(t, "Sure", last.Sure, "")
	wantSet(t, "Unknown", last.Unknown, everybody)
	wantSet(t, "no footprints", coverages[len(lists)].Sure, everybody)
	for i, alone := range lists[370:390] {
		if !resolver.Resolve(alone, ctx).Sure.Contains(addr4(uint32(370 + i))) {
			t.Errorf("list %d stayed refused for another advertisement", 370+i)
		}
	}
}

func TestEqualFootprintsAreCompiledOnce(t *testing.T) {
	var resolver footprint.Resolver
	ctx := footprint.Context{Geo: world(t)}
	compile := func(cidrs ...string) *footprint.Coverage {
		return resolver.Resolve(list(t, union(object("ipv4cidr", cidrs...), object("expr", "ep.country == 'gb'"))), ctx)
	}
	first := compile("10.0.0.0/8", "172.16.0.0/12")
	resolver.Sweep()
	if compile("172.16.0.0/12", "10.0.0.0/8") != first {
		t.Error("the same prefixes in another order were compiled again")
	}
	wantSet(t, "a changed list", compile("10.0.0.0/9", "172.16.0.0/12").Sure, "10.0.0.0/9 172.16.0.0/12 198.51.100.0/24")
	resolver.Sweep()
	resolver.Sweep()
	if compile("10.0.0.0/8", "172.16.0.0/12") == first {
		t.Error("Sweep kept what was not used")
	}
	ctx.Geo = geofeed(t, "203.0.113.0/24,GB")
	wantSet(t, "a changed database", compile("10.0.0.0/8", "172.16.0.0/12").Sure, "10.0.0.0/8 172.16.0.0/12 203.0.113.0/24")
}

func TestSpecificity(t *testing.T) {
	ctx, previous := footprint.Context{Geo: world(t)}, -1
	for _, objects := range [][]string{
		nil, of(object("countrycode", "us")), of(object("subdivisioncode", "us-ny")), of(object("asn", "as64500")),
		of(object("ipv4cidr", "128.0.0.0/1")), of(object("ipv4cidr", "192.0.2.0/24", "198.51.100.0/30")),
		of(object("ipv4cidr", "192.0.2.0/25", "192.0.2.128/25"), object("countrycode", "us")),
	} {
		rank := rankOf(resolve(t, ctx, objects...), ip("192.0.2.1"))
		if rank <= previous {
			t.Errorf("%s has rank %d, not above %d", objects, rank, previous)
		}
		previous = rank
	}
}

func TestExplain(t *testing.T) {
	ctx := footprint.Context{Geo: world(t)}
	for want, objects := range map[string][]string{
		"no footprints, so every client":        nil,
		"":                                      of(object("countrycode", "gb")),
		"ipv4cidr 192.0.2.0/26":                 of(object("ipv4cidr", "0.0.0.0/0", "192.0.2.0/26", "192.0.2.0/24", "192.0.2.64/27")),
		"ipv4cidr 0.0.0.0/0":                    of(object("ipv4cidr", "0.0.0.0/0"), object("ipv6cidr", "::/0")),
		"asn as64500 and subdivisioncode us-ny": of(object("asn", "as1", "as64500"), object("subdivisioncode", "us-ny")),
		"countrycode us":                        of(union(object("asn", "as64501"), object("countrycode", "us"))),
		`expr "req.method == 'GET'", decided per request`: of(object("expr", "req.method == 'GET'")),
		"a footprint that cannot be evaluated":            of(object("weather")),
	} {
		if got := resolve(t, ctx, objects...).Explain(ip("::ffff:192.0.2.1")); got != want {
			t.Errorf("%s: got %q, want %q", strings.Join(objects, ","), got, want)
		}
	}
	if got := resolve(t, ctx, object("ipv6cidr", "::/0", "2001:db8::/127")).Explain(ip("2001:db8::1")); got != "ipv6cidr 2001:db8::/127" {
		t.Errorf("got %q", got)
	}
}
