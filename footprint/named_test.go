package footprint_test

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/mel"
)

func uri(name string) string { return "https://dcdn.example/footprints/" + name }

func cite(name string) string { return object("named", uri(name)) }

func named(name, definition string, children ...string) string {
	return fmt.Sprintf(`{"footprint-name":%q,"footprint-uri":%q,"footprint-def":%s,"subfootprints":[%s]}`,
		name, uri(name), cmp.Or(definition, "null"), strings.Join(children, ","))
}

func namespace(name, kind string, footprints ...string) string {
	return fmt.Sprintf(`{"footprint-namespace":%q,"footprint-type":%q,"footprints":[%s]}`, name, kind, strings.Join(footprints, ","))
}

func withNamespaces(t *testing.T, namespaces ...string) footprint.Context {
	t.Helper()
	return footprint.Context{Namespaces: decode(t, "["+strings.Join(namespaces, ",")+"]", footprintjson.DecodeNamespaces)}
}

func hierarchy(t *testing.T) footprint.Context {
	t.Helper()
	return withNamespaces(t,
		namespace("default", "coverage",
			named("us", object("ipv4cidr", "192.0.2.0/28"),
				named("east", object("ipv4cidr", "192.0.2.0/24"), named("nyc", object("ipv4cidr", "192.0.2.0/25"))),
				named("west", object("ipv4cidr", "198.51.100.0/24"))),
			named("soon", "")),
		namespace("live", "coverage", named("events", object("ipv4cidr", "203.0.113.0/24"))),
		namespace("caches", "resource", named("racks", object("ipv4cidr", "0.0.0.0/0"))))
}

func TestNamedFootprints(t *testing.T) {
	ctx := hierarchy(t)
	ctx.Fetched = map[string]footprint.Named{
		"https://other.example/x": decode(t, named("x", "", named("y", object("ipv6cidr", "2001:db8::/32"))), footprintjson.DecodeNamed),
	}
	runCases(t, ctx, map[string]resolveCase{
		"a parent holds its children": {objects: of(cite("us")), sure: "192.0.2.0/24 198.51.100.0/24"},
		"a child":                     {objects: of(cite("nyc")), sure: "192.0.2.0/25"},
		"by name":                     {objects: of(object("named", "west")), sure: "198.51.100.0/24"},
		"empty":                       {objects: of(cite("soon")), problem: `the named footprint "soon" matches nobody`},
		"resource":                    {objects: of(cite("racks")), problem: `"racks" is in a resource namespace`},
		"another namespace":           {objects: of(cite("events"))},
		"fetched":                     {objects: of(object("named", "https://other.example/x")), sure: "2001:db8::/32"},
		"child of a fetched one":      {objects: of(cite("y")), sure: "2001:db8::/32"},
	})
}

func TestAServicePicksANamespace(t *testing.T) {
	const inDefault, inLive = "198.51.100.0/24", "203.0.113.0/24"
	both := object("named", uri("west"), uri("events"))
	ctx := hierarchy(t)
	for name, want := range map[string]string{"": inDefault, "live": inLive, "LIVE": inLive, "vod": inDefault, "caches": inDefault} {
		ctx.Namespace = name
		wantSet(t, "namespace "+name, resolve(t, ctx, both).Sure, want)
	}
	ctx.Namespace, ctx.Namespaces[0].Name = "", "web"
	wantSet(t, "with no default", resolve(t, ctx, both).Sure, inDefault+" "+inLive)
}

func TestTheLowestLevelWins(t *testing.T) {
	ctx, client := hierarchy(t), ip("192.0.2.1")
	rank := func(name string) int { return rankOf(resolve(t, ctx, cite(name)), client) }
	if rank("us") >= rank("east") || rank("east") >= rank("nyc") {
		t.Errorf("ranks from the top are %d, %d, %d", rank("us"), rank("east"), rank("nyc"))
	}
	want := `named footprint "us" > "east" > "nyc" (ipv4cidr 192.0.2.0/25)`
	if got := resolve(t, ctx, cite("us")).Explain(client); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestBrokenReferencesAreErrors(t *testing.T) {
	chain := []string{named("a", cite("b")), named("b", "", named("c", cite("a")))}
	for i := range 40 {
		chain = append(chain, named(fmt.Sprint("n", i), cite(fmt.Sprint("n", i+1))))
	}
	ctx := withNamespaces(t, namespace("default", "coverage", chain...))
	for name, want := range map[string]string{
		"a":  `named footprints form a cycle: "a -> b -> c -> a"`,
		"aa": `fci.json:1:2: [0]: the named footprint "` + uri("aa") + `" is not defined; did you mean "` + uri("a") + `"?`,
		"n0": "nested deeper than the limit of 32 levels",
	} {
		coverage := resolve(t, ctx, cite(name))
		if coverage.Err() == nil || !strings.Contains(coverage.Err().Error(), want) {
			t.Errorf("got %v, want %s", coverage.Err(), want)
		}
		wantProblem(t, coverage.Problems, want)
		wantSet(t, "Sure", coverage.Sure, "")
		wantSet(t, "Unknown", coverage.Unknown, everybody)
	}
}

// Each level cites the next twice, which written out is 2^30 footprints.
func TestReferencesThatFanOutStayCheap(t *testing.T) {
	fan := func(last string) *footprint.Coverage {
		levels := []string{named("n30", last)}
		for i := range 30 {
			next := uri(fmt.Sprint("n", i+1))
			levels = append(levels, named(fmt.Sprint("n", i), object("named", next, next)))
		}
		return resolve(t, withNamespaces(t, namespace("default", "coverage", levels...)), cite("n0"))
	}
	plain, client := fan(object("ipv4cidr", "192.0.2.0/24")), ip("192.0.2.1")
	if rankOf(plain, client) < 0 || len(plain.Explain(client)) > 2000 {
		t.Errorf("rank %d, explained as %s", rankOf(plain, client), plain.Explain(client))
	}
	perRequest := fan(object("expr", "req.method == 'PUT'"))
	if perRequest.Match(&mel.Env{Client: client, Method: "GET"}) {
		t.Error("matched")
	}
	wantProblem(t, perRequest.Problems, "more than the limit")
}
