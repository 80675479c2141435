package dnsfront

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/testkit"
)

const oneZone = "zones: [{name: z.example, nameservers: [ns.other.example], file: z.zone}]\n"

// check returns the errors and the warnings of a config, without folders.
func check(t *testing.T, yaml, zone string) (errors, warnings string) {
	_, _, report := prepare(t, New(node.Env{}, nil), yaml, testkit.Files{"z.zone": zone})
	if err := report.Err(); err != nil {
		errors = err.Error()
	}
	folders := regexp.MustCompile(`(?m)^/\S*/`)
	return folders.ReplaceAllString(errors, ""), folders.ReplaceAllString(strings.Join(report.Warnings(), "\n"), "")
}

func TestEveryFaultOfAZoneFileIsListed(t *testing.T) {
	got, _ := check(t, oneZone, `@ SOA ns hostmaster (
  1 2 3 ; a comment with (
  4 5 )
a A 192.0.2.999
b A
c BOGUS 1
$INCLUDE other.zone
$ORIGN z.example.
$TTL soon
d TXT "open
good TXT "with ( and ;"
good CNAME a
other.example. A 192.0.2.1
@ CNAME a
@ SOA ns hostmaster 2 2 3 4 5
e SOA ns hostmaster 2 2 3 4 5
f CH TXT "x"
g DNAME a
h NSEC i A
* NS a
i 4000000000 A 192.0.2.1
j DNSKEY 257 3 13 !!!
k MX ( 10
`)
	want := strings.ReplaceAll(`z.zone:4: cannot read 'a A 192.0.2.999': bad A data: "192.0.2.999"
z.zone:5: cannot read 'b A': the record has no data
z.zone:6: cannot read 'c BOGUS 1': not a type, class or TTL: "BOGUS"
z.zone:7: $INCLUDE is not supported; put the records in this file
z.zone:8: unknown directive "$ORIGN"; did you mean "$ORIGIN"?
z.zone:9: bad value for $TTL
z.zone:10: cannot read 'd TXT "open': bad TXT data
z.zone:23: cannot read 'k MX ( 10': bad MX data
z.zone:12: good.z.example. CNAME: a CNAME must be the only record of its name
z.zone:13: other.example. A: outside the zone z.example
z.zone:14: z.example. CNAME: the apex of a zone cannot be a CNAME
z.zone:15: z.example. SOA: a zone has only one SOA record
z.zone:16: e.z.example. SOA: the SOA record belongs at z.example
z.zone:17: f.z.example. TXT: only class IN is served
z.zone:18: g.z.example. DNAME: DNAME is not supported; use a wildcard CNAME
z.zone:19: h.z.example. NSEC: signed zones are not supported; use the unsigned file, and remove the DS record from the parent
z.zone:20: *.z.example. NS: a wildcard cannot be delegated
z.zone:21: i.z.example. A: the TTL is over 2147483647
z.zone:22: j.z.example. DNSKEY: bad data: illegal base64 data at input byte 0`, "'", "`")
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestZoneFileSpellings(t *testing.T) {
	const clean = "$TTL 1h\n$ORIGIN sub\nwww A 192.0.2.1\n  AAAA 2001:db8::1\n$ORIGIN z.example.\n@ 60 MX ( 10\n mail )\nlast TXT \"a;b\"\n"
	want := []string{
		"www.sub.z.example. 3600 in a 192.0.2.1", "www.sub.z.example. 3600 in aaaa 2001:db8::1",
		"z.example. 60 in mx 10 mail.z.example.", `last.z.example. 3600 in txt "a;b"`,
	}
	utf16 := "\xff\xfe"
	for _, c := range []byte(clean) {
		utf16 += string([]byte{c, 0})
	}
	for name, text := range map[string]string{
		"clean": clean, "BOM": "\ufeff" + clean, "UTF-16": utf16, "upper case": strings.ToUpper(clean), "lower case": strings.ToLower(clean),
		"CRLF": strings.ReplaceAll(clean, "\n", "\r\n"), "CR": strings.ReplaceAll(clean, "\n", "\r"),
		"blank rows": strings.ReplaceAll(clean, "\n", " \n \t\n ; note\n"), "no last newline": strings.TrimSpace(clean),
	} {
		var report diag.Report
		var got []string
		for _, r := range readZoneFile(testkit.Dir(t, testkit.Files{"z": text})+"/z", "z.example.", 5, &report) {
			got = append(got, strings.ToLower(strings.Join(strings.Fields(r.String()), " ")))
		}
		if report.Err() != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %q, %v", name, got, report.Err())
		}
	}
}

func TestZoneFileThatWouldBeMisread(t *testing.T) {
	for zone, want := range map[string]string{
		" \r\n":                     "z.zone: the file is empty",
		"a TXT \"Z\xfcrich\"":       "z.zone:1: not UTF-8",
		"a CNAME b\x00":             "invisible character U+0000",
		"a\u00a0CNAME b":            "invisible character U+00A0",
		"bücher A 192.0.2.1":        "write a name in its xn-- form",
		"a TXT “curly”":             "is not ASCII",
		`a TXT "Zürich \" é" ; é (`: "",
		"a TXT t ; Z\xfcrich":       "",
	} {
		if got, _ := check(t, oneZone, zone); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: want %q, got %q", zone, want, got)
		}
	}
}

func TestZoneLimits(t *testing.T) {
	for zone, want := range map[string]string{
		"$GENERATE 1-1001 a TXT t$\n":                             "limit of 1000 records of one name",
		strings.Repeat("$GENERATE 1-65000 a$ TXT t\n", 4):         "z.zone:4: more than the limit of 200000 records",
		"$GENERATE 1-65000 a$ TXT " + strings.Repeat("t", 60_000): "z.zone:1: more than the limit",
		"a TXT (\n" + strings.Repeat("text\n", 60_000):            "z.zone:1: an entry is longer than the limit",
		strings.Repeat("; a comment line\n", maxZoneFile/16):      "larger than the limit",
	} {
		if got, _ := check(t, oneZone, zone); !strings.Contains(got, want) {
			t.Errorf("want %q, got %.200q", want, got)
		}
	}
}

func TestAdvice(t *testing.T) {
	service := func(host string) string { return oneZone + fmt.Sprintf("services: [{name: s, hosts: [%q]}]\n", host) }
	for _, c := range []struct{ yaml, zone, want string }{
		{service("v.z.example"), "", ""},
		{service("*.z.example"), "_acme TXT t", ""},
		{service("z.example"), "", "ucdn.yaml:2:30: services[0].hosts[0]: z.example is the apex of its zone"},
		{service("v.other.example"), "", "v.other.example is outside every zone"},
		{service("v.sub.z.example"), "sub NS ns.other.example.", "v.sub.z.example is delegated"},
		{service("v.z.example"), "v A 192.0.2.1", "v.z.example has an address or a CNAME"},
		{service("v.z.example") + "listen: {http: ':80'}", "v A 192.0.2.1", ""},
		{service("v.z.example"), `v CAA 0 issue "ca.example"`, "move them to the parent name"},
		{"services: [{name: s, hosts: [v.example]}]", "", ""},
		{"listen: {dns: ':53'}", "", "there are no zones"},
		{oneZone, "@ NS ns1", "the name server ns1.z.example is in one of our zones but has no address"},
		{oneZone, "sub NS ns.other.example.\nx.sub TXT t", "z.zone:2: x.sub.z.example. TXT: never served"},
		{oneZone + "services: [{name: s, hosts: ['*.z.example'], fallback: {host: 'own.z.example:81'}}]", "", "own.z.example:81 is in one of our zones but has no address"},
	} {
		if errors, got := check(t, c.yaml, c.zone+" ; comment"); errors != "" || !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s\nwant %q, got %q and the errors %q", c.yaml, c.want, got, errors)
		}
	}
	if got, _ := check(t, "zones: [{name: z.example, file: z.zone}]", "a TXT t"); !strings.Contains(got, "has no name servers") {
		t.Errorf("a zone without NS records: %q", got)
	}
}

func TestBadSettings(t *testing.T) {
	for yaml, want := range map[string]string{
		"dns: {batch-wait: 1s}":                                "dns.batch-wait: longer than the limit of 2ms",
		"dns: {tcp-connections: 0}":                            "must be at least 1",
		"dns: {tcp-idle-timeout: 0s}":                          "must be longer than 0s",
		"dns: {rate-limit: {slip: 11}}":                        "must be from 0 to 10",
		"dns: {nsid: " + strings.Repeat("x", 129) + "}":        "limit of 128 bytes",
		"zones: [{name: a.example}]":                           "a zone needs nameservers",
		"zones: [{name: '*.example', file: z}]":                "cannot be a wildcard",
		"zones: [{name: a.example, nameservers: [192.0.2.1]}]": "not a name server's name",
		"zones: [{name: a, file: z}, {name: A., file: z}]":     "zones[1].name: the zone a is listed twice",
	} {
		if _, err := config.Parse("ucdn.yaml", []byte(yaml)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", yaml, want, err)
		}
	}
}

// FuzzZoneFile checks that whatever is loaded can be linked and sent.
func FuzzZoneFile(f *testing.F) {
	small, _, _ := strings.Cut(baseZone, "$GENERATE")
	f.Add(small)
	f.Add("$ORIGIN a\n@ 1h IN HTTPS 1 . alpn=h2\n ( TXT \"x\" )\n\\065 TYPE999 \\# 1 00\n")
	f.Fuzz(func(t *testing.T, text string) {
		all := names{}
		z := all.startZone("ucdn.example")
		for _, r := range parseZone("z", text, "ucdn.example.", 60, &diag.Report{}) {
			if all.addRecord(z, r.RR) == nil {
				reply := question(". A")
				reply.Compress, reply.Answer = true, append(reply.Answer, r.RR)
				unpack(t, pack(t, reply))
			}
		}
		all.link()
	})
}
