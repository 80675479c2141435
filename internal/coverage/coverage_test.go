package coverage_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/coverage"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/router"
)

func TestMeasure(t *testing.T) {
	for cidrs, want := range map[string]coverage.Size{
		"":                                     {},
		"0.0.0.0/0 ::/0":                       {IPv4: 1 << 32, IPv6: 1 << 48},
		"192.0.2.0/24 255.255.255.255/32":      {IPv4: 257},
		"2001:db8::/49 ffff:ffff::/32":         {IPv6: 65536.5},
		"2001:db8:0:0:8000::/65 2001:db8::/66": {IPv6: 0.75 / 65536},
	} {
		var prefixes []netip.Prefix
		for cidr := range strings.FieldsSeq(cidrs) {
			prefixes = append(prefixes, netip.MustParsePrefix(cidr))
		}
		if got := coverage.Measure(footprint.NewSet(prefixes...)); got != want {
			t.Errorf("%s: got %+v, want %+v", cidrs, got, want)
		}
	}
}

func dcdn(t *testing.T, name string, priority int, footprintType, values string) router.DCDN {
	t.Helper()
	advertisement, err := fci.Decode(name+".json", fmt.Appendf(nil, `{"capabilities":[{"footprints":[
{"footprint-type":%q,"footprint-value":[%s]}],
"capability-type":"FCI.RedirectTarget","capability-value":{"http-target":{"host":"edge.example"}}}]}`, footprintType, values))
	if err != nil {
		t.Fatal(err)
	}
	return router.DCDN{Name: name, Priority: priority, Weight: 1, Advertisement: advertisement}
}

func build(t *testing.T, geo *footprint.Geo, dcdns ...router.DCDN) coverage.Report {
	t.Helper()
	config := router.Config{Services: []router.Service{{Name: "video", Hosts: []string{"video.example"}}}, DCDNs: dcdns, Geo: geo}
	table, err := router.NewCompiler(capacity.NewController(capacity.Options{})).Compile(config)
	if err != nil {
		t.Fatal(err)
	}
	return coverage.Build(config, table)
}

func TestReport(t *testing.T) {
	geo := geotest.Open(t, map[string]footprint.Place{
		"192.0.2.0/24": {Country: "us"}, "198.51.100.0/24": {Country: "gb"}, "2001:db8::/32": {Country: "gb"},
	})
	report := build(t, geo,
		dcdn(t, "alpha", 1, "ipv4cidr", `"192.0.2.0/24","198.51.100.0/26"`),
		dcdn(t, "beta", 2, "countrycode", `"gb","fr"`),
		dcdn(t, "gamma", 1, "asn", `"as1"`),
		router.DCDN{Name: "delta"})
	want := `Coverage
  alpha: 320 IPv4 addresses, no IPv6
    of each country: us 100%, gb 25%
  beta: 256 IPv4 addresses, 65,536 IPv6 /48s
    of each country: gb 100%
    beta.json:2:1: capabilities[0].footprints[0]: countrycode "fr" matches nobody: no address is located there
  gamma: nobody, because none of its footprints matches a client
    gamma.json:2:1: capabilities[0].footprints[0]: cannot be evaluated: no geoip database has asn data
  delta: nobody, because there is no advertisement
Overlaps
  alpha and beta: 64 IPv4 addresses, no IPv6; alpha is tried first
    198.51.100.0/26: alpha has ipv4cidr 198.51.100.0/26; beta has countrycode gb
`
	if report.String() != want || report.Err() != nil {
		t.Errorf("%v\n%s", report.Err(), report)
	}
	encoded, err := json.Marshal(report.DCDNs[0].Countries[1])
	if want := `{"country":"gb","ipv4-addresses":64,"ipv6-48s":0,"ipv4-fraction":0.25,"ipv6-fraction":0}`; string(encoded) != want {
		t.Errorf("got %s, %v", encoded, err)
	}
}

func TestNamespacesAreShownAndMissingNamesAreErrors(t *testing.T) {
	alpha := dcdn(t, "alpha", 1, "named", `"absent"`)
	alpha.Footprints.Namespaces = []footprint.Namespace{
		{Name: "caches", Resource: true, Footprints: []footprint.Named{{Name: "east", Children: []footprint.Named{{Name: "rack\x1b[2J"}}}}},
	}
	report := build(t, nil, alpha)
	if want := "namespace caches (resource, never matches clients): east, rack\uFFFD[2J\n"; !strings.HasSuffix(report.String(), want) {
		t.Errorf("got %q", report)
	}
	want := `dCDN alpha: alpha.json:2:1: capabilities[0].footprints[0]: the named footprint "absent" is not defined`
	if report.Err() == nil || report.Err().Error() != want {
		t.Errorf("got %v", report.Err())
	}
}

func TestAWorldwideDCDNOverlapsEveryOther(t *testing.T) {
	text := build(t, nil, dcdn(t, "alpha", 1, "expr", `"true"`), dcdn(t, "beta", 1, "ipv6cidr", `"2001:db8::/48"`)).String()
	for _, want := range []string{"alpha: all of IPv4, all of IPv6\n", "alpha and beta: no IPv4, 1 IPv6 /48; shared by weight\n"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in\n%s", want, text)
		}
	}
}
