package footprintjson_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

func read[T any](text string, decode func(jsondoc.Node) T) (value T, warnings, errors string) {
	var report diag.Report
	root, _ := jsondoc.Parse("f.json", []byte(text), &report)
	value = decode(root)
	if err := report.Err(); err != nil {
		errors = err.Error()
	}
	return value, strings.Join(report.Warnings(), "\n"), errors
}

func object(footprintType, values string) string {
	return fmt.Sprintf(`{"footprint-type":%q,"footprint-value":%s}`, footprintType, values)
}

func wantText(t *testing.T, input, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) || want == "" && got != "" {
		t.Errorf("%.200s\n got: %s\nwant: %s", input, got, want)
	}
}

func TestSpellings(t *testing.T) {
	v4, v6, asn := object("ipv4cidr", `["192.0.2.0/24"]`), object("ipv6cidr", `["2001:db8:0:4::/64"]`), object("asn", `["as64496"]`)
	for _, c := range []struct{ input, want, warning string }{
		{object(" IPv4-CIDR ", `" 192.0.2.0\/24 "`), v4, ""},
		{`{"Footprint-Type":"ipv4cidr","FOOTPRINT-VALUES":["", null, "192.0.2.0 / 24"]}`, v4, ""},
		{object("ipv4cidr", `["192.0.2.9/24"]`), v4, `f.json:1:49: footprint-value[0]: "192.0.2.9/24" has host bits set; read as 192.0.2.0/24`},
		{object("ipv4cidr", `["192.0.2/24"]`), v4, "is a shortened address"},
		{object("ipv4cidr", `["::ffff:192.0.2.0/120"]`), v4, "is IPv4 in IPv6 form"},
		{object("ipv4cidr", `["192.0.2.9"]`), object("ipv4cidr", `["192.0.2.9/32"]`), "has no prefix length"},
		{object("ipv4cidr", `["2001:db8::/32"]`), object("ipv4cidr", `["2001:db8::/32"]`), "is of the other address family"},
		{object("ipv6cidr", `["2001:0DB8:0:0004::/64"]`), v6, ""},
		{object("ipv6cidr", `["2001:db8:0:4/64"]`), v6, "is a shortened address"},
		{object("asn", `["AS64496"]`), asn, ""},
		{object("asn", `64496`), asn, ""},
		{object("asn", `[6.4496e4]`), asn, ""},
		{object("asn", `["AS 064496"]`), asn, ""},
		{object("asn", `["64496:1"]`), asn, `"64496:1" has no defined meaning; read as as64496`},
		{object("country", `["US", " gb "]`), object("countrycode", `["us","gb"]`), ""},
		{object("countrycode", `"UK"`), object("countrycode", `["gb"]`), "read as gb"},
		{object("subdivisioncode", `["US-NY", "jp-13"]`), object("subdivisioncode", `["us-ny","jp-13"]`), ""},
		{object("expr", `" ep.asn == 1 "`), object("expr", `["ep.asn == 1"]`), ""},
		{object("altopid", `["Metro"]`), object("altopid", `["Metro"]`), ""},
		{object("footprintunion", object("footprintunion", asn)), object("footprintunion", "["+object("footprintunion", "["+asn+"]")+"]"), "no union inside a union"},
		{object("ipv4cdir", `[{"any": "shape"}]`), object("ipv4cdir", `[]`), `did you mean "ipv4cidr"?`},
		{"[" + v4 + "," + v6 + "]", v4 + "," + v6, "an ipv4cidr beside an ipv6cidr would match nobody"},
		{
			`{"footprint-type":"asn","footprint-value":[],"footprint-source":` +
				`{"footprint-source-type":"RFC8805","footprint-source-uri":"https://a.example/G","footprint-source-footprint-type":"CountryCode"}}`,
			`{"footprint-type":"asn","footprint-value":[],"footprint-source":` +
				`[{"footprint-source-type":"rfc8805","footprint-source-uri":"https://a.example/G","footprint-source-footprint-type":["country"]}]}`, "",
		},
	} {
		list, warnings, errors := read(c.input, footprintjson.Decode)
		if got := string(footprintjson.Encode(list)); got != "["+c.want+"]" || errors != "" {
			t.Errorf("%s\n got: %s %s\nwant: [%s]", c.input, got, errors, c.want)
		}
		wantText(t, c.input, warnings, c.warning)
	}
	_, warnings, _ := read("["+v4+","+v6+"]", footprintjson.DecodeAlternatives)
	wantText(t, "alternatives", warnings, "")
}

func TestEveryFaultIsListed(t *testing.T) {
	_, _, got := read(`[
{"footprint-type":"ipv4cidr","footprint-value":["192.0.2.0/33", "010.0.0.0/8", "fe80::1%eth0"]},
{"footprint-type":"asn","footprint-value":["as4294967296", -1, 1.5]},
{"footprint-type":"countrycode","footprint-value":["usa", {}]},
{"footprint-type":"subdivisioncode","footprint-value":["ny"]},
{"footprint-type":"asn"},
{"footprint-value":[]},
"us",
{"footprint-type":"expr","footprint-value":["ep.asm == 1"]}]`, footprintjson.Decode)
	wantText(t, "faults", got, `f.json:2:49: [0].footprint-value[0]: "192.0.2.0/33" is not a prefix such as 192.0.2.0/24 or 2001:db8::/32
f.json:2:65: [0].footprint-value[1]: "010.0.0.0/8" is not a prefix such as 192.0.2.0/24 or 2001:db8::/32
f.json:2:80: [0].footprint-value[2]: "fe80::1%eth0" is not a prefix such as 192.0.2.0/24 or 2001:db8::/32
f.json:3:44: [1].footprint-value[0]: "as4294967296" is not an AS number such as as64496
f.json:3:60: [1].footprint-value[1]: "-1" is not an AS number such as as64496
f.json:3:64: [1].footprint-value[2]: "1.5" is not an AS number such as as64496
f.json:4:52: [2].footprint-value[0]: "usa" is not a two-letter country code such as us
f.json:4:59: [2].footprint-value[1]: expected a string, found an object
f.json:5:56: [3].footprint-value[0]: "ny" is not a subdivision code with its country, such as us-ny
f.json:6:1: [4]: "footprint-value" is missing
f.json:7:1: [5]: "footprint-type" is missing
f.json:8:1: [6]: expected an object, found a string
f.json:9:45: [7].footprint-value[0]: `)
}

func TestLimits(t *testing.T) {
	repeat := func(item string, count int) string { return "[" + strings.Repeat(item+",", count-1) + item + "]" }
	nested := object("asn", "1")
	for range 9 {
		nested = object("footprintunion", nested)
	}
	for input, want := range map[string]string{
		nested:                                             "unions are nested deeper than the limit of 8 levels",
		object("expr", repeat(`"true"`, 20_001)):           "more than the limit of 20000 expressions",
		object("asn", repeat("1", 500_001)):                "more than the limit of 500000 footprint values",
		object("named", `"`+strings.Repeat("a", 2049)+`"`): "longer than the limit of 2048 bytes",
	} {
		_, _, got := read(input, footprintjson.Decode)
		wantText(t, input, got, want)
	}
	_, warnings, _ := read(object("ipv4cidr", repeat(`"192.0.2.1/24"`, 1000)), footprintjson.Decode)
	if strings.Count(warnings, "\n") != 5 || !strings.HasSuffix(warnings, "995 more prefixes were read in the same ways") {
		t.Errorf("warnings:\n%s", warnings)
	}
}

func TestNamespaces(t *testing.T) {
	namespaces, warnings, errors := read(`[
	 {"footprint-namespace": "default", "footprint-type": "Coverage", "footprints": [
	  {"footprint-name": "us", "footprint-uri": "https://a.example/us", "footprint-expires": "2030-02-09T17:32:28+01:00",
	   "footprint-def": {"footprint-type": "asn", "footprint-value": ["as1"]},
	   "subfootprints": [{"footprint-name": "east", "footprint-def": {}, "footprint-expires": 1900000000}],
	   "footprints": {"footprint-name": "west", "footprint-expires": "Sat, 09 Feb 2030 16:32:28 GMT"}}]},
	 {"generic-metadata-type": "MI.NamedFootprintNamespace",
	  "generic-metadata-value": {"footprint-namespace": "caches", "footprint-type": "resource", "footprints": []}}]`,
		footprintjson.DecodeNamespaces)
	if warnings+errors != "" || len(namespaces) != 2 || namespaces[0].Resource || !namespaces[1].Resource {
		t.Fatalf("%+v\n%s\n%s", namespaces, warnings, errors)
	}
	us, expires := namespaces[0].Footprints[0], time.Date(2030, 2, 9, 16, 32, 28, 0, time.UTC)
	if len(us.Children) != 2 || us.Definition[0].Values[0] != "as1" || !us.Expires.Equal(expires) {
		t.Fatalf("%+v", us)
	}
	if east, west := us.Children[0], us.Children[1]; east.Definition != nil || east.Expires.Unix() != 1900000000 || !west.Expires.Equal(expires) {
		t.Errorf("%+v", us.Children)
	}
}

func TestBadNamespaces(t *testing.T) {
	in := func(footprints string) string {
		return `{"footprint-namespace":"n","footprint-type":"coverage","footprints":[` + footprints + `]}`
	}
	for input, want := range map[string]string{
		`null`:                            "expected an array of namespaces",
		`{"capabilities":[]}`:             `"footprint-namespace" is missing`,
		"[" + in("") + "," + in("") + "]": `the namespace "n" is given twice`,
		in(`{}`):                          `"footprint-name" is missing`,
		in(`{"footprint-name":"a","footprints":[{"footprint-name":"a"}]}`):                          "has the same footprint-name",
		in(`{"footprint-name":"a","footprint-uri":"u"},{"footprint-name":"b","footprint-uri":"u"}`): "has the same footprint-uri",
		in(strings.Repeat(`{"footprint-name":"a","footprints":[`, 17) + strings.Repeat(`]}`, 17)):   "deeper than the limit of 16 levels",
		`{"footprint-namespace":"n","footprint-type":"asn","footprints":[]}`:                        `"asn" is neither coverage nor resource`,
	} {
		_, _, got := read(input, footprintjson.DecodeNamespaces)
		wantText(t, input, got, want)
	}
}

func TestAFootprintURIMayServeABareFootprint(t *testing.T) {
	named, _, errors := read(object("countrycode", `["us"]`), footprintjson.DecodeNamed)
	if errors != "" || len(named.Definition) != 1 || named.Definition[0].Values[0] != "us" {
		t.Errorf("%+v %s", named, errors)
	}
	_, _, errors = read(`{"error":"not found"}`, footprintjson.DecodeNamed)
	wantText(t, "an error page", errors, `"footprint-name" is missing`)
}

// cidrMap returns prefixes of /24 to /28 in random order, the worst case for loading.
func cidrMap(count int) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	values := []byte{'['}
	for range count {
		n := random.Uint32()
		values = fmt.Appendf(values, `"%d.%d.%d.0/%d",`, byte(n>>24), byte(n>>16), byte(n>>8), 24+n%5)
	}
	values[len(values)-1] = ']'
	return []byte(object("ipv4cidr", string(values)))
}

func load(tb testing.TB, data []byte) {
	var report diag.Report
	root, _ := jsondoc.Parse("f.json", data, &report)
	if new(footprint.Resolver).Resolve(footprintjson.Decode(root), footprint.Context{}).Sure.Empty() || report.Err() != nil {
		tb.Fatal(report.Err())
	}
}

func TestLoadingAllocatesNothingPerPrefix(t *testing.T) {
	data := cidrMap(20_000)
	if allocations := testing.AllocsPerRun(1, func() { load(t, data) }); allocations > 200 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkLoadCIDRs(b *testing.B) {
	for _, count := range []int{300_000, 3_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			data := cidrMap(count)
			b.ReportAllocs()
			for b.Loop() {
				load(b, data)
			}
		})
	}
}
