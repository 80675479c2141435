package footprints_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/mel"
	"github.com/ucdn/ucdn/router"
)

// dealOut gives each footprint a target of its own, at one of eight dCDNs.
func dealOut(geo *footprint.Geo, footprints []footprint.Footprint) router.Config {
	config := router.Config{Geo: geo, Services: []router.Service{
		{Name: "video", Hosts: []string{"video.example"}, Fallback: &fci.Target{Host: "own.example"}},
	}}
	for i := range 8 {
		config.DCDNs = append(config.DCDNs, router.DCDN{Name: fmt.Sprint("d", i), Weight: 1, Advertisement: &fci.Advertisement{}})
	}
	for i, f := range footprints {
		target := &fci.Target{Host: fmt.Sprintf("edge%d.example", i)}
		advertisement := config.DCDNs[i%8].Advertisement
		advertisement.Capabilities = append(advertisement.Capabilities, fci.Capability{
			Type: fci.TypeRedirectTarget, Footprints: []footprint.Footprint{f}, Target: &fci.RedirectTarget{DNS: target, HTTP: target},
		})
	}
	return config
}

func newCompiler() *router.Compiler {
	return router.NewCompiler(capacity.NewController(capacity.Options{}))
}

func compile(tb testing.TB, compiler *router.Compiler, config router.Config) *router.Table {
	tb.Helper()
	table, err := compiler.Compile(config)
	if err != nil {
		tb.Fatal(err)
	}
	return table
}

// twinTables returns count expr footprints and the same sets written as CIDRs.
// Each has 20 scattered /20s of its own AS, less a country and a subnet.
func twinTables(tb testing.TB, count int) (expr, cidr *router.Table, clients []netip.Addr) {
	random := rand.New(rand.NewPCG(1, 2))
	places := map[string]footprint.Place{}
	exprs, cidrs := make([]footprint.Footprint, count), make([]footprint.Footprint, count)
	for i, block := range random.Perm(1 << 19)[:20*count] {
		owner, country := i%count, []string{"us", "de", "br", "jp"}[i/count%4]
		start := [4]byte{byte(1 + block>>12), byte(block >> 4), byte(block << 4)}
		network := netip.PrefixFrom(netip.AddrFrom4(start), 20)
		places[network.String()] = footprint.Place{ASN: uint32(1 + owner), Country: country}
		start[2] += byte(random.IntN(16))
		clients = append(clients, netip.AddrFrom4(start))
		if i < count {
			program, err := mel.Compile(fmt.Sprintf(`ep.asn == %d and ep.country != "jp" and not ep.ipv4addr ipmatch "%s/21"`, 1+owner, network.Addr()))
			if err != nil {
				tb.Fatal(err)
			}
			exprs[owner] = footprint.Footprint{Type: footprint.TypeExpr, Programs: []*mel.Program{program}}
			start[2] = start[2]&0xf0 | 8
			network = netip.PrefixFrom(netip.AddrFrom4(start), 21)
		}
		if cidrs[owner].Type = footprint.TypeIPv4CIDR; country != "jp" {
			cidrs[owner].Prefixes.Add(network)
		}
	}
	geo := geotest.Open(tb, places)
	random.Shuffle(len(clients), func(i, j int) { clients[i], clients[j] = clients[j], clients[i] })
	return compile(tb, newCompiler(), dealOut(geo, exprs)), compile(tb, newCompiler(), dealOut(nil, cidrs)), clients
}

func requireSameAnswers(tb testing.TB, expr, cidr *router.Table, clients []netip.Addr) {
	tb.Helper()
	delegated := 0
	for _, client := range clients {
		request := router.Request{Client: client, Mode: router.DNS, Host: "video.example"}
		got, want := expr.Route(&request), cidr.Route(&request)
		if got.Target.Host != want.Target.Host || got.Scope != want.Scope {
			tb.Fatalf("%s: expr gives %s with scope %d, CIDRs give %s with %d", client, got.Target.Host, got.Scope, want.Target.Host, want.Scope)
		}
		if got.Outcome == router.Delegated {
			delegated++
		}
	}
	if delegated < len(clients)/2 || delegated == len(clients) {
		tb.Fatalf("%d of %d clients were delegated", delegated, len(clients))
	}
}

func TestExpressionsRouteAndScopeLikeTheirCIDRs(t *testing.T) {
	expr, cidr, clients := twinTables(t, 40)
	requireSameAnswers(t, expr, cidr, clients)
}

func BenchmarkRoute1000Footprints(b *testing.B) {
	expr, cidr, clients := twinTables(b, 1000)
	requireSameAnswers(b, expr, cidr, clients)
	for i, table := range []*router.Table{expr, cidr} {
		b.Run([]string{"expr", "cidr"}[i], func(b *testing.B) {
			request, next := router.Request{Mode: router.DNS, Host: "video.example", Lane: 1}, 0
			b.ReportAllocs()
			for b.Loop() {
				request.Client, next = clients[next], (next+1)%len(clients)
				table.Route(&request)
			}
		})
	}
}

// BenchmarkCompileCountries compiles one footprint for each country of the
// database that UCDN_BENCH_MMDB names.
func BenchmarkCompileCountries(b *testing.B) {
	paths := filepath.SplitList(os.Getenv("UCDN_BENCH_MMDB"))
	if len(paths) == 0 {
		b.Skip("set UCDN_BENCH_MMDB to a full-size database")
	}
	open := func(b *testing.B) *footprint.Geo {
		geo, err := footprint.OpenGeo(paths...)
		if err != nil {
			b.Fatal(err)
		}
		return geo
	}
	geo := open(b)
	var countries []footprint.Footprint
	for country := range geo.Countries() {
		countries = append(countries, footprint.Footprint{Type: footprint.TypeCountry, Values: []string{country}})
	}
	b.Run("from the file", func(b *testing.B) {
		for b.Loop() {
			compile(b, newCompiler(), dealOut(open(b), countries))
		}
		b.ReportMetric(float64(len(countries)), "countries")
	})
	compiler := newCompiler()
	compile(b, compiler, dealOut(geo, countries))
	b.Run("footprints unchanged", func(b *testing.B) {
		for b.Loop() {
			compile(b, compiler, dealOut(geo, countries))
		}
	})
	b.Run("one footprint changed", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			changed := slices.Clone(countries)
			changed[0].Values = slices.Concat(changed[0].Values, countries[1+i%(len(countries)-1)].Values)
			compile(b, compiler, dealOut(geo, changed))
		}
	})
}
