package dns_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

// TestRFC8906 runs every test of its section 8.
func TestRFC8906(t *testing.T) {
	const (
		plain    = "+noedns soa "
		edns     = "+nocookie +edns=0 soa "
		version1 = "+nocookie +edns=1 +noednsneg soa "

		soa    = `^ucdn\.example\. \d+ IN SOA ns1`
		noOPT  = "!OPT PSEUDOSECTION"
		bare   = `^; EDNS: version: 0, flags:; udp: 1232\n;; `
		withDO = `^; EDNS: version: 0, flags: do; udp: 1232\n;; `
	)
	ok := []string{"status: NOERROR", "flags: qr aa; QUERY: 1, ANSWER: 1,", soa}
	badVersion := []string{"status: BADVERS", "flags: qr; QUERY: 1, ANSWER: 0, AUTHORITY: 0"}
	and := func(base []string, more ...string) []string { return slices.Concat(base, more) }
	r := start(t, "{nsid: node-1}")
	for _, test := range []struct {
		section, arguments string
		want               []string
	}{
		{"8.1.1", plain, and(ok, noOPT)},
		{"8.1.2", "+noedns type1000", []string{"status: NOERROR", "flags: qr aa; QUERY: 1, ANSWER: 0,", noOPT}},
		{"8.1.3.1", plain + "+cd", and(ok, noOPT)},
		{"8.1.3.2", plain + "+ad", and(ok, noOPT)},
		{"8.1.3.3", plain + "+zflag", and(ok, noOPT, "!MBZ")},
		{"8.1.3.4", plain + "+rec", []string{"status: NOERROR", "flags: qr aa rd;", soa, noOPT}},
		{"8.1.4", "+noedns +opcode=15 +header-only", []string{
			"opcode: RESERVED15, status: NOTIMP", "flags: qr; QUERY: 0, ANSWER: 0, AUTHORITY: 0, ADDITIONAL: 0",
		}},
		{"8.1.5", plain + "+tcp", and(ok, noOPT, `\(TCP\)`)},
		{"8.2.1", edns, and(ok, bare)},
		{"8.2.2", version1, and(badVersion, bare)},
		{"8.2.3", edns + "+ednsopt=100", and(ok, bare)},
		{"8.2.4", edns + "+ednsflags=0x40", and(ok, bare)},
		{"8.2.5", version1 + "+ednsflags=0x40", and(badVersion, bare)},
		{"8.2.6", version1 + "+ednsopt=100", and(badVersion, bare)},
		{"8.2.7", "+nocookie +dnssec +bufsize=512 +ignore dnskey", []string{"status: NOERROR", "flags: qr aa;", withDO}},
		// No zone is signed, so other records have to overflow the buffer.
		{"8.2.7 truncated", "+nocookie +dnssec +bufsize=512 +ignore -q many.ucdn.example", []string{"status: NOERROR", "flags: qr aa tc;", withDO}},
		{"8.2.8", edns + "+dnssec", and(ok, withDO)},
		{"8.2.9", version1 + "+dnssec", and(badVersion, withDO)},
		{"8.2.10", "+edns=0 +cookie +nsid +expire +subnet=0.0.0.0/0 soa", and(ok,
			"EDNS: version: 0, flags:;", `COOKIE: \w{48} \(good\)`, `NSID: .*"node-1"`, "CLIENT-SUBNET: 0.0.0.0/0/0")},
	} {
		t.Run(test.section, func(t *testing.T) {
			arguments := append([]string{"+noad"}, strings.Fields(test.arguments)...)
			if !slices.Contains(arguments, "-q") {
				arguments = append(arguments, "-q", "ucdn.example")
			}
			expect(t, testkit.Dig(t, r.DNS, arguments...), test.want...)
		})
	}
}
