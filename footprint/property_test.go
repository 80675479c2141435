package footprint_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/refmatch"
	"github.com/ucdn/ucdn/mel"
)

// random draws from few networks and codes, so that things meet often, and
// remembers its prefixes, whose borders are where ranges go wrong.
type random struct {
	*rand.Rand
	drawn []netip.Prefix
}

func newRandom(seed uint64) *random { return &random{Rand: rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](r *random, choices ...T) T { return choices[r.IntN(len(choices))] }

func addr4(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)})
}

var neighbourhoods = prefixes("0.0.0.0/24", "192.0.2.0/24", "255.255.255.0/24", "2001:db8::/60", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ff00/120")

func (r *random) prefix() netip.Prefix {
	around := pick(r, neighbourhoods...)
	octets := around.Addr().AsSlice()
	for bit := around.Bits(); bit < around.Bits()+8; bit++ {
		octets[bit/8] |= byte(r.IntN(2)) << (7 - bit%8)
	}
	addr, _ := netip.AddrFromSlice(octets)
	prefix := netip.PrefixFrom(addr, around.Bits()+min(r.IntN(9), r.IntN(9))).Masked()
	r.drawn = append(r.drawn, prefix)
	return prefix
}

func (r *random) prefixes(count int) []netip.Prefix {
	list := make([]netip.Prefix, count)
	for i := range list {
		list[i] = r.prefix()
	}
	return list
}

// borders returns the first and last address of each prefix, and their neighbours.
func borders(list []netip.Prefix) []netip.Addr {
	var addrs []netip.Addr
	for _, prefix := range list {
		octets := prefix.Addr().AsSlice()
		for bit := prefix.Bits(); bit < 8*len(octets); bit++ {
			octets[bit/8] |= 0x80 >> (bit % 8)
		}
		last, _ := netip.AddrFromSlice(octets)
		addrs = append(addrs, prefix.Addr().Prev(), prefix.Addr(), last, last.Next())
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.DeleteFunc(slices.Compact(addrs), func(addr netip.Addr) bool { return !addr.IsValid() })
}

func (r *random) asn() int        { return 1 + r.IntN(4) }
func (r *random) country() string { return pick(r, "us", "gb", "de") }

func (r *random) subdivision() string { return r.country() + pick(r, "-a", "-b", "-7") }

func (r *random) places() map[string]footprint.Place {
	places := map[string]footprint.Place{}
	for _, prefix := range r.prefixes(30) {
		place := footprint.Place{ASN: uint32(r.IntN(5)), Country: pick(r, r.country(), r.country(), "")}
		for _, code := range []string{"-a", "-b", "-7"} {
			if place.Country != "" && r.IntN(3) == 0 {
				place.Subdivisions = append(place.Subdivisions, place.Country+code)
			}
		}
		places[prefix.String()] = place
	}
	places["203.0.113.0/24"] = footprint.Place{ASN: 1, Country: "us", Subdivisions: []string{"us-a"}}
	return places
}

// longestPlace is the plain reading of a database's input.
func longestPlace(places map[string]footprint.Place, addr netip.Addr) footprint.Place {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		if place, ok := places[netip.PrefixFrom(addr, bits).Masked().String()]; ok {
			return place
		}
	}
	return footprint.Place{}
}

func (r *random) addressTest() string {
	variable := pick(r, "ep.ipv4addr", "ep.ipv6addr")
	prefix := r.prefix()
	for prefix.Addr().Is4() != (variable == "ep.ipv4addr") {
		prefix = r.prefix()
	}
	return fmt.Sprintf("%s ipmatch '%s'", variable, prefix)
}

func (r *random) leaf(perRequest bool) string {
	if perRequest && r.IntN(4) == 0 {
		return pick(r, "req.h.x-tier == '2'", "integer(req.h.x-tier) > 1", "req.uri.path *= '/live/*'",
			"ep.ipv4addr ~= '5$'", "req.h.x-tier == ep.asn", "req.h.x-tier . ep.country == '2us'")
	}
	return pick(r, r.addressTest, r.addressTest,
		func() string { return fmt.Sprintf("ep.asn %s %d", pick(r, "==", "!=", "<", ">="), r.asn()) },
		func() string { return fmt.Sprintf("$ep.asn = 'as%d'", r.asn()) },
		func() string {
			return fmt.Sprintf("ep.country %s '%s'", pick(r, "==", "!="), strings.ToUpper(r.country()))
		},
		func() string { return fmt.Sprintf("ep.subdivision %s '%s'", pick(r, "==", "!="), r.subdivision()) },
		func() string { return fmt.Sprintf("6 / (ep.asn - %d) > 2", r.asn()) },
		func() string { return fmt.Sprintf("ep.country . ep.asn == '%s%d'", r.country(), r.asn()) },
		func() string {
			return pick(r, "ep.country ~= '^[ug]'", "ep.subdivision *= '*-a'", "ep.asn == nil", "ep.country != nil",
				"ep.ipv6addr == nil", "upper(ep.country) == 'GB'", "true", "false")
		},
	)()
}

// style says what an expression may hold that is left to each request: tests of
// the request, and a choice inside the condition of another.
type style struct{ perRequest, inCondition bool }

func (r *random) expression(depth int, s style) string {
	if depth == 0 {
		return r.leaf(s.perRequest)
	}
	operand := func() string { return "(" + r.expression(r.IntN(depth), s) + ")" }
	condition := func() string { return "(" + r.expression(r.IntN(depth), style{s.perRequest, true}) + ")" }
	switch kind, mayChoose := r.IntN(9), s.perRequest || !s.inCondition; {
	case kind < 2:
		return "not " + operand()
	case kind == 2 && mayChoose:
		return condition() + " ? " + operand() + " : " + operand()
	case kind == 3 && mayChoose:
		return condition() + " == " + condition()
	case kind == 4:
		return operand() + " or " + operand() + " or " + operand()
	}
	return operand() + pick(r, " and ", " and ", " or ") + operand()
}

var requests = []mel.Env{
	{},
	{Method: "GET", URI: "/live/a.m3u8", Header: http.Header{"X-Tier": {"2"}}},
	{Method: "GET", URI: "/vod/a.mp4", Header: http.Header{"X-Tier": {"gold"}}},
}

func TestCompiledExpressionsAgreeWithEvaluation(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(40) {
		r := newRandom(seed)
		places := r.places()
		ctx, inDatabase := footprint.Context{Geo: geotest.Open(t, places)}, len(r.drawn)
		var resolver footprint.Resolver
		for i := range 40 {
			r.drawn = r.drawn[:inDatabase]
			perRequest := i%2 == 1
			source := r.expression(4, style{perRequest: perRequest})
			footprints := list(t, object("expr", source))
			coverage := resolver.Resolve(footprints, ctx)
			if !coverage.Unknown.Empty() || !perRequest && !coverage.Maybe.Empty() {
				t.Fatalf("seed %d: %s was not compiled to ranges: %v", seed, source, coverage.Problems)
			}
			for _, addr := range borders(r.drawn) {
				env := pick(r, requests...)
				env.Client = addr
				direct, place := env, longestPlace(places, addr)
				direct.ASN, direct.Country, direct.Subdivisions = place.ASN, place.Country, place.Subdivisions
				want, err := footprints[0].Programs[0].Match(&direct)
				maybe := coverage.Maybe.Contains(addr)
				if coverage.Match(&env) != want || !maybe && coverage.Sure.Contains(addr) != want {
					t.Fatalf("seed %d: %s\nfor %+v gives %v, %v; the ranges disagree", seed, source, direct, want, err)
				}
				seen[fmt.Sprintf("match %v, error %v, per request %v", want, err != nil, maybe)]++
			}
		}
	}
	for outcome, count := range seen {
		if len(seen) != 6 || count < 200 {
			t.Errorf("the inputs were not varied enough (%s): %v", outcome, seen)
		}
	}
}

func (r *random) cidrs(footprintType string) string {
	var cidrs []string
	for _, prefix := range r.prefixes(12) {
		if prefix.Addr().Is4() == (footprintType == "ipv4cidr") {
			cidrs = append(cidrs, prefix.String())
		}
	}
	return object(footprintType, cidrs...)
}

func (r *random) footprint(names []string, inUnion bool) string {
	text := pick(r,
		func() string { return r.cidrs("ipv4cidr") },
		func() string { return r.cidrs("ipv6cidr") },
		func() string { return object("asn", fmt.Sprint("as", r.asn()), fmt.Sprint("as", r.asn())) },
		func() string { return object("countrycode", r.country(), r.country()) },
		func() string { return object("subdivisioncode", r.subdivision(), r.subdivision()) },
		func() string { return object("expr", r.expression(2, style{})) },
		func() string { return object("named", pick(r, names...)) },
		func() string { return object("altopid", pick(r, "p0", "p1", "p0", "p1", "absent")) },
		func() string {
			if inUnion {
				return object("weather", "sunny")
			}
			return union(r.footprint(names, true), r.footprint(names, true), r.footprint(names, true))
		},
	)()
	if r.IntN(4) > 0 {
		return text
	}
	return withSource(text, "rfc8805", "feed", pick(r, ``, `"country"`, `"subdivisioncode"`))
}

func withSource(object, sourceType, uri, types string) string {
	return fmt.Sprintf(`%s,"footprint-source":[{"footprint-source-type":%q,"footprint-source-uri":%q,"footprint-source-footprint-type":[%s]}]}`,
		strings.TrimSuffix(object, "}"), sourceType, uri, types)
}

func (r *random) context(t *testing.T) (ctx footprint.Context, names []string) {
	feed, pids := "", map[string][]netip.Prefix{}
	for i, prefix := range slices.Compact(slices.SortedFunc(slices.Values(r.prefixes(20)), netip.Prefix.Compare)) {
		region := r.subdivision()
		feed += prefix.String() + pick(r, ",,", ","+region[:2], ","+region[:2]+","+region) + "\n"
		pids[fmt.Sprint("p", i%2)] = append(pids[fmt.Sprint("p", i%2)], prefix)
	}
	networkMap, err := footprint.NewNetworkMap(pids)
	if err != nil {
		t.Fatal(err)
	}
	names = []string{"absent"}
	define := func(name string, children ...string) string {
		text := named(name, r.footprint(names, false), children...)
		names = append(names, uri(name))
		return text
	}
	namespaces := "[" + namespace("live", "coverage", define("a", define("b", define("c")), define("d"))) + "," +
		namespace(pick(r, "default", "vod"), "coverage", define("e", define("f"))) + "," +
		namespace("caches", "resource", define("g")) + "]"
	return footprint.Context{
		Geo: geotest.Open(t, r.places()), Sources: map[string]*footprint.Geo{"feed": geofeed(t, feed)}, NetworkMap: networkMap,
		Namespaces: decode(t, namespaces, footprintjson.DecodeNamespaces),
	}, names
}

func TestCoverageAgreesWithTheReferenceMatcher(t *testing.T) {
	ranks, unknown := map[int]bool{}, 0
	for seed := range uint64(40) {
		r := newRandom(seed)
		ctx, names := r.context(t)
		var resolver footprint.Resolver
		for range 25 {
			ctx.Namespace, ctx.CombineAny = pick(r, "", "live", "other"), r.IntN(5) == 0
			objects := make([]string, r.IntN(4))
			for i := range objects {
				objects[i] = r.footprint(names, false)
			}
			footprints := list(t, objects...)
			coverage, reference := resolver.Resolve(footprints, ctx), refmatch.New(footprints, ctx)
			for _, addr := range borders(r.drawn) {
				sure, rank := coverage.Sure.Contains(addr), rankOf(coverage, addr)
				binds := sure || coverage.Unknown.Contains(addr)
				if sure != reference.Match(addr) || binds != reference.Binds(addr) || rank != reference.Rank(addr) {
					t.Fatalf("seed %d: %s at %s: sure %v, binds %v, rank %d; the reference says %v, %v, %d", seed, objects, addr,
						sure, binds, rank, reference.Match(addr), reference.Binds(addr), reference.Rank(addr))
				}
				if ranks[rank] = true; binds && !sure {
					unknown++
				}
			}
			if r.IntN(4) == 0 {
				resolver.Sweep()
			}
		}
	}
	if len(ranks) < 30 || unknown < 1000 {
		t.Errorf("the inputs were not varied enough: %d ranks, %d unknown", len(ranks), unknown)
	}
}
