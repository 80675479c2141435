package mel_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/mel"
)

// viewer is the request that docs/mel.md describes.
func viewer() *mel.Env {
	return &mel.Env{
		Client: netip.MustParseAddr("192.0.2.7"), ASN: 64496, Country: "gb", Subdivisions: []string{"gb-eng", "gb-wbk"},
		Method: "GET", Scheme: "https", Host: "video.example", URI: "/789/live/a.m3u8?session=s1&n=3&flag",
		Header: http.Header{"User-Agent": {"Mozilla/5.0 Safari/605"}, "Accept": {"a/b", "c/d"}},
		Status: 200, ResponseHeader: http.Header{"Content-Type": {"text/plain"}},
	}
}

func compile(tb testing.TB, src string) *mel.Program {
	tb.Helper()
	program, err := mel.Compile(src)
	if err != nil {
		tb.Fatalf("%s: %v", src, err)
	}
	return program
}

func checkValues(t *testing.T, env *mel.Env, want map[string]string) {
	t.Helper()
	for src, value := range want {
		if got, err := compile(t, src).Eval(env); err != nil || got.String() != value {
			t.Errorf("%s = %q, %v; want %q", src, got, err, value)
		}
	}
}

func TestValues(t *testing.T) {
	checkValues(t, viewer(), map[string]string{
		`10 - 2 - 3`: "5", `-7 / 2`: "-3", `-7 % 2`: "-1", `2 * -3`: "-6", `1e3`: "1000", `1e30`: "1e+30",
		`resp.status-1`: "199", `1 . 5`: "15", `1.'a'`: "1a", `'a'.req.method.'b'`: "aGETb",
		`true ? 1:2`: "1", `false ? 1 : true ? 2 : 3`: "2", `true ? false ? 1:2 : 3`: "2",
		`true or false and false`: "true", `not true or true`: "true", `!true == false`: "true",
		`false and 1 / 0 == 1`: "false", `true or 1 / 0 == 1`: "true", `true ? 1 : 1 / 0`: "1",
		`'it\'s' . "\"" . '\\' . '\d'`: `it's"\\d`,
		`1 == 1.0`:                     "true", `'10' < '9'`: "true", `'10' < 9`: "false", `req.h.accept == 1`: "false",
		`9007199254740993 == 9007199254740992`: "false",
		`nil == nil`:                           "true", `'' == nil`: "false", `req.h.none == 0`: "false", `req.h.none == req.h.other`: "true",
		`req.h.none < 1`: "false", `req.h.none *= '*'`: "false", `req.h.none ~= ''`: "false", `req.h.none + 1`: "nil",
		`$req.h.USER-agent ~= '^Moz'`: "true", `req.uri.query.Session`: "nil", `resp.status *= '2??'`: "true",

		`'as64496' == ep.asn`: "true", `ep.asn == 'AS' . 64496`: "true", `ep.asn == 'as' . req.uri.query.n`: "false",
		`ep.asn >= 'as64496'`: "true", `ep.asn == req.h.accept`: "false", `ep.asn == '64496:9'`: "true",
		`ep.asn != (1 or 64496)`: "false", `ep.country == upper(ep.country)`: "true", `ep.country *= 'G?'`: "true",
		`ep.country ~= '^G'`: "true", `'GB-WBK' == ep.subdivision`: "true", `ep.subdivision != 'gb-wbk'`: "false",
		`ep.subdivision ~= 'WBK$'`: "true", `ep.country > 'GA'`: "true", `ep.subdivision == nil`: "false",

		`ep.ipv4addr == '192.0.2.7'`: "true", `ep.ipv4addr != '::ffff:192.0.2.7'`: "false", `ep.ipv6addr == nil`: "true",
		`ep.ipv4addr ipmatch '::/0'`: "false", `ep.ipv6addr ipmatch '0.0.0.0/0'`: "false", `ep.ipv4addr *= '*.7'`: "true",
		`ep.ipv4addr ipmatch ep.ipv4addr . '/30'`: "true", `req.h.accept ipmatch '0/0'`: "false",
		`'10.1.1.9' ipmatch ('10.2/16' or '10.1/16')`: "true",

		`'a*c' *= 'a\*c'`: "true", `'abc' *= 'a\*c'`: "false", `'é' *= '?'`: "true", `'b' *= '[!a-c]'`: "false",
		`'[' *= '['`: "true", `']' *= '[]]'`: "true", `'aXbXc' *= '*X?'`: "true", `'' *= '**'`: "true", `'ab' *= 'a'`: "false",

		`integer(-2.9)`: "-2", `integer(' 12 ')`: "12", `integer(true)`: "1", `real(1) / 4`: "0.25", `integer(nil)`: "nil",
		`boolean(0.0)`: "false", `boolean(nil)`: "false", `boolean('False')`: "false", `boolean(-1)`: "true",
		`match('abc', 'x')`: "", `match('a1', req.uri.query.n . '|\d')`: "1", `match_replace('aa', 'a', 'b')`: "ba",
		`match_replace('ab', '(a)(x)?', '$1_$2$7\1$$')`: "a_a$b", `match_replace('ab', '(?P<n>a)', '${n}${1}${z}')`: "aa${z}b",
		`add_query('/a#f', 'k', 1)`: "/a?k=1#f", `add_query('', 'k', nil)`: "k", `add_query('/a?', 'k')`: "/a?k",
		`add_query('u=/x?y', 'k=', 'a&b c%20')`: "u=/x?y&k%3D=a%26b%20c%20",
		`remove_query('/a?k=1&kk=2&k', 'k')`:    "/a?kk=2", `remove_query('/a?k=1', 'k')`: "/a", `remove_query('k=1&b', 'k')`: "b",
		`path_element('https://h/a/b?c/d', -1)`: "b", `path_element('/a/b', 0)`: "", `path_element('/a/b', 3)`: "",
		`path_element('/a/b', -3)`: "", `path_element('/a/b/c', 2, 9)`: "b/c", `path_element('/a/b/c', 3, 2)`: "",
		`path_element('/a/b/c', -9223372036854775807, 9223372036854775807)`: "a/b/c",
	})
}

func TestUnknownIsNeitherZeroNorEmpty(t *testing.T) {
	checkValues(t, &mel.Env{}, map[string]string{
		`ep.asn == 0`: "false", `ep.asn < 5`: "false", `ep.asn % 2 == 0`: "false", `ep.asn != 1`: "true", `ep.asn == nil`: "true",
		`ep.country == ''`: "false", `lower(ep.country) *= '*'`: "false", `not ep.country == 'us'`: "true",
		`ep.subdivision == ''`: "false", `ep.subdivision != 'us-ny'`: "true",
		`req.uri`: "nil", `req.h.host`: "nil", `resp.status`: "nil", `req.clientip`: "nil",
	})
}

func TestAddressFamilies(t *testing.T) {
	checkValues(t, &mel.Env{Client: netip.MustParseAddr("::ffff:192.0.2.7")}, map[string]string{
		`ep.ipv4addr`: "192.0.2.7", `ep.ipv6addr`: "nil", `ep.ipv4addr ipmatch '192.0.2/24'`: "true",
	})
	checkValues(t, &mel.Env{Client: netip.MustParseAddr("2001:db8::1")}, map[string]string{
		`ep.ipv4addr`: "nil", `ep.ipv6addr == '2001:DB8:0::1'`: "true", `req.clientip ipmatch '2001:db8/32'`: "true",
	})
}

// The expressions of draft-goldstein-cdni-metadata-model-extensions.
func TestExtensionsDraft(t *testing.T) {
	env := viewer()
	env.URI = "/789/Second/third/test.txt?session=s1"
	env.Header = http.Header{
		"User-Agent": {"Safari"}, "Referrer": {"www.example.com"}, "Cdn-Bypass": {"true"},
		"X-Cache-Key": {"k1"}, "Accept-Encoding": {"br, gzip"},
	}
	checkValues(t, env, map[string]string{
		`resp.status == 200`: "true", `resp.status == 304`: "false",
		`req.h.cdn-bypass == 'true'`: "true", `req.h.host == 'bypass.example.com'`: "false",
		`req.h.X-Cache-Key`: "k1", `req.h.x-cache-key`: "k1",
		`req.h.uri *= '*.m3u8'`: "false", `req.h.accept-encoding *= '*gzip*'`: "true",
		`req.h.user-agent *= '*Safari*' and req.h.referrer == 'www.myhost.com'`:     "false",
		"req.h.user-agent *= '*Safari*'\n  and req.h.referrer == 'www.example.com'": "true",
		`req.uri.path`: "/789/Second/third/test.txt", `req.uri.query.session`: "s1",
		`req.h.user-agent . '-' . req.h.host`: "Safari-video.example", `req.h.user-agent . ' - ' . req.h.host`: "Safari - video.example",
		`'Sorry, Access to resource '.req.uri.' not allowed'`: "Sorry, Access to resource " + env.URI + " not allowed",
		`path_element(req.uri, 1)`:                            "789", `lower(req.uri)`: "/789/second/third/test.txt?session=s1",
	})
}

// The expressions of the named-footprints draft.
func TestFootprintDraft(t *testing.T) {
	type client struct {
		addr                 string
		asn                  uint32
		country, subdivision string
	}
	for src, want := range map[string]map[client]bool{
		`( $ep.country == "us" ) and not $ep.ipv4addr ipmatch ( "10.1.1/24" or "10.1.2.0/24" )`: {
			{addr: "10.1.3.1", country: "us"}: true, {addr: "10.1.1.1", country: "us"}: false,
			{addr: "10.1.2.1", country: "us"}: false, {addr: "10.1.3.1"}: false, {addr: "2001:db8::1", country: "US"}: true,
		},
		`( $ep.asn = 1234 ) or ( $ep.ipv4addr ipmatch "192.168.1/24" ) or ( $ep.ipv6addr ipmatch "2001:db8:3333:4444/48" )`: {
			{addr: "10.0.0.1", asn: 1234}: true, {addr: "192.168.1.9"}: true, {addr: "2001:db8:3333:1::1"}: true, {addr: "192.168.2.9"}: false,
		},
		`( $ep.country == "us" ) and not ( $ep.subdivision=="us-ny" )`: {
			{"10.0.0.1", 0, "us", "us-ca"}: true, {"10.0.0.1", 0, "us", "us-ny"}: false, {"10.0.0.1", 0, "us", ""}: true,
		},
		`$ep.asn = 1234:1 and ( $ep.ipv4addr ipmatch "192.168.1/24" or $ep.ipv6addr ipmatch "2001:db8:3333:4444/48" ) `: {
			{addr: "192.168.1.9", asn: 1234}: true, {addr: "192.168.1.9", asn: 1}: false, {addr: "10.0.0.1", asn: 1234}: false,
		},
	} {
		for c, matches := range want {
			env := &mel.Env{Client: netip.MustParseAddr(c.addr), ASN: c.asn, Country: c.country, Subdivisions: strings.Fields(c.subdivision)}
			if got, err := compile(t, src).Match(env); got != matches || err != nil {
				t.Errorf("%s for %v = %v, %v", src, c, got, err)
			}
		}
	}
}

func TestWarnings(t *testing.T) {
	for src, want := range map[string]string{
		`ep.asn = 1234:1`:                     `["1234:1" is read as AS 1234; what follows the colon is ignored]`,
		`ep.ipv4addr ipmatch '10.1.1.1/8'`:    `["10.1.1.1/8" has host bits set; it is read as 10.0.0.0/8]`,
		`ep.ipv4addr ipmatch '2001:db8::/32'`: `[2001:db8::/32 never matches: it is of the other address family than the variable]`,
		`ep.ipv4addr ipmatch '10.1/16'`:       `[]`,
	} {
		if got := fmt.Sprint(compile(t, src).Warnings()); got != want {
			t.Errorf("%s warns %s, want %s", src, got, want)
		}
	}
}

func TestUses(t *testing.T) {
	for src, want := range map[string]mel.Uses{
		`1 + 1`: 0, `ep.ipv4addr == nil`: mel.UsesAddress, `req.clientip`: mel.UsesAddress,
		`ep.asn == 1 or ep.country == ('a' or 'b')`: mel.UsesASN | mel.UsesCountry,
		`lower(ep.subdivision) . req.h.a`:           mel.UsesSubdivision | mel.UsesRequest,
		`boolean(resp.h.a == 'b')`:                  mel.UsesResponse,
	} {
		if got := compile(t, src).Uses(); got != want {
			t.Errorf("%s uses %b, want %b", src, got, want)
		}
	}
}

func TestOnlyTrueMatches(t *testing.T) {
	for _, src := range []string{`1`, `'true'`, `nil`, `true and (req.method == 'GET' ? 1 : true)`} {
		if matches, err := compile(t, src).Match(viewer()); matches || err != nil {
			t.Errorf("%s: %v, %v", src, matches, err)
		}
	}
}

var perRequest = map[string]string{
	"equal":   `req.h.user-agent != 'curl' and req.uri.query.session == 's1'`,
	"number":  `req.uri.query.n * 2 > 5 and resp.status == 200`,
	"glob":    `req.uri.path *= '/*/live/*.m3u8'`,
	"place":   `ep.country == 'GB' and ep.subdivision == 'gb-wbk' and ep.asn == 'as64496'`,
	"ipmatch": `ep.ipv4addr ipmatch ('10/8' or '192.0.2/24')`,
	"call":    `path_element(lower(req.uri), 2) == 'live'`,
}

func TestComparisonsDoNotAllocate(t *testing.T) {
	shared := viewer()
	for _, src := range perRequest {
		program := compile(t, src)
		allocations := testing.AllocsPerRun(100, func() {
			env := *shared // must stay on the stack too
			if matches, _ := program.Match(&env); !matches {
				t.Fatalf("%s does not match", src)
			}
		})
		if allocations != 0 {
			t.Errorf("%s allocates %v times", src, allocations)
		}
	}
}

func BenchmarkMatch(b *testing.B) {
	for name, src := range perRequest {
		program, env := compile(b, src), viewer()
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if matches, _ := program.Match(env); !matches {
					b.Fatal("no match")
				}
			}
		})
	}
}
