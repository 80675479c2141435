package footprint_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

var ip = netip.MustParseAddr

func prefixes(cidrs ...string) []netip.Prefix {
	var list []netip.Prefix
	for _, cidr := range cidrs {
		list = append(list, netip.MustParsePrefix(cidr))
	}
	return list
}

func show(set *footprint.Set) string {
	var cidrs []string
	for prefix := range set.Prefixes() {
		cidrs = append(cidrs, prefix.String())
	}
	return strings.Join(cidrs, " ")
}

const everybody = "0.0.0.0/0 ::/0"

// object writes one footprint object.
func object(footprintType string, values ...string) string {
	quoted, _ := json.Marshal(append([]string{}, values...))
	return fmt.Sprintf(`{"footprint-type":%q,"footprint-value":%s}`, footprintType, quoted)
}

func union(members ...string) string {
	return `{"footprint-type":"footprintunion","footprint-value":[` + strings.Join(members, ",") + `]}`
}

func decode[T any](tb testing.TB, text string, read func(jsondoc.Node) T) T {
	tb.Helper()
	var report diag.Report
	root, _ := jsondoc.Parse("fci.json", []byte(text), &report)
	value := read(root)
	if err := report.Err(); err != nil {
		tb.Fatal(err)
	}
	return value
}

func list(tb testing.TB, objects ...string) []footprint.Footprint {
	tb.Helper()
	return decode(tb, "["+strings.Join(objects, ",")+"]", footprintjson.Decode)
}

func resolve(tb testing.TB, ctx footprint.Context, objects ...string) *footprint.Coverage {
	tb.Helper()
	return new(footprint.Resolver).Resolve(list(tb, objects...), ctx)
}

func world(tb testing.TB) *footprint.Geo {
	tb.Helper()
	return geotest.Open(tb, map[string]footprint.Place{
		"192.0.2.0/25":    {ASN: 64500, Country: "us", Subdivisions: []string{"us-ny"}},
		"192.0.2.128/25":  {ASN: 64501, Country: "us", Subdivisions: []string{"us-ca"}},
		"198.51.100.0/24": {ASN: 64500, Country: "gb", Subdivisions: []string{"gb-eng", "gb-wbk"}},
		"203.0.113.0/24":  {Country: "de"},
		"2001:db8::/32":   {ASN: 64502, Country: "us"},
	})
}

func geofeed(tb testing.TB, text string) *footprint.Geo {
	tb.Helper()
	geo, err := footprint.ParseGeofeed("feed.csv", []byte(text))
	if err != nil {
		tb.Fatal(err)
	}
	return geo
}

// wantPlaces takes places written as "as64500 us us-ny", by address.
func wantPlaces(t *testing.T, geo *footprint.Geo, want map[string]string) {
	t.Helper()
	for addr, wanted := range want {
		place := geo.Lookup(ip(addr))
		words := append([]string{fmt.Sprint("as", place.ASN), place.Country}, place.Subdivisions...)
		if got := strings.TrimSpace(strings.TrimPrefix(strings.Join(words, " "), "as0")); got != wanted {
			t.Errorf("%s is %q, want %q", addr, got, wanted)
		}
	}
}

func wantSet(t *testing.T, name string, got *footprint.Set, want string) {
	t.Helper()
	if show(got) != want {
		t.Errorf("%s = %q, want %q", name, show(got), want)
	}
}

// wantProblem expects no problem at all for an empty want.
func wantProblem(t *testing.T, problems []string, want string) {
	t.Helper()
	if got := strings.Join(problems, "\n"); !strings.Contains(got, want) || want == "" && got != "" {
		t.Errorf("problems are %q, want %q", got, want)
	}
}

func rankOf(coverage *footprint.Coverage, addr netip.Addr) int {
	for _, tier := range coverage.Tiers() {
		if tier.Set.Contains(addr) {
			return tier.Rank
		}
	}
	return -1
}
