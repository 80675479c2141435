package dns_test

import (
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

func kdig(t *testing.T, address, arguments string) string {
	t.Helper()
	host, port, _ := net.SplitHostPort(address)
	// Without +noidn, kdig puts names in lower case.
	common := []string{"@" + host, "-p", port, "+norec", "+timeout=10", "+noidn"}
	result := testkit.Run(t, "", testkit.Need(t, "kdig"), append(common, strings.Fields(arguments)...)...)
	return result.Stdout + result.Stderr
}

func dig(t *testing.T, address, arguments string) string {
	t.Helper()
	return testkit.Dig(t, address, strings.Fields(arguments)...)
}

func TestKdig(t *testing.T) {
	r := start(t, "{nsid: node-1}")
	for arguments, want := range map[string][]string{
		"+subnet=198.51.100.0/24 video.ucdn.example A":          {`60 IN CNAME alpha\.`, "CLIENT-SUBNET: 198.51.100.0/24/24"},
		"+tcp +subnet=198.51.101.7/32 a.live.ucdn.example AAAA": {`CNAME beta\.`, "CLIENT-SUBNET: 198.51.101.7/32/24", `\(TCP\)`},
		"+subnet=198.51.102.0/24 video.ucdn.example HTTPS":      {`CNAME own\.`, "CLIENT-SUBNET: 198.51.102.0/24/23"},
		"+subnet=2001:db8::/56 video.ucdn.example A":            {`CNAME own\.`, "CLIENT-SUBNET: 2001:db8::/56/0"},
		"+subnet=10.1.2.0/24 video.ucdn.example A":              {`CNAME own\.`, "CLIENT-SUBNET: 10.1.2.0/24/8"},
		"+ednsopt=8:00011800c633 video.ucdn.example A":          {"status: FORMERR"},
		"+nsid +cookie +padding=400 ucdn.example NS":            {`NSID: \w+ "node-1"`, `COOKIE: \w{48}`, "ANSWER: 2", `ns2.ucdn.example. 3600 IN A 127.0.2.53`},
		"id.server CH TXT":    {`TXT "node-1"`},
		"many.ucdn.example A": {"truncated reply", "ANSWER: 100", `\(TCP\)`},
		"ucdn.example ANY":    {"ANSWER: 2;", "!SOA"},
		"live.ucdn.example A": {"status: NOERROR", "ANSWER: 0", "300 IN SOA"},
		"none.ucdn.example A": {"status: NXDOMAIN", "300 IN SOA"},
		"other.example A":     {"status: REFUSED"},
		"ucdn.example AXFR":   {"REFUSED"},
		"ucdn.example IXFR=1": {"REFUSED"},
		"+tcp +keepopen own.ucdn.example beta.ucdn.example": {"A 192.0.2.1", "A 192.0.2.3"},
	} {
		t.Run(arguments, func(t *testing.T) { expect(t, kdig(t, r.DNS, arguments), want...) })
	}
	expect(t, testkit.Curl(t, "http://"+r.Admin+"/metrics"),
		`^ucdn_dns_queries_total\{outcome="delegated",transport="udp"\} 1$`,
		`^ucdn_dns_queries_total\{outcome="delegated",transport="tcp"\} 1$`,
		`^ucdn_dns_queries_total\{outcome="fallback",transport="udp"\} 2$`)
}

func TestMixedCaseKeepsItsSubnet(t *testing.T) {
	r := start(t, "{}")
	expect(t, dig(t, r.DNS, "+subnet=198.51.101.0/24 ViDeO.uCdN.ExAmPlE"),
		`^ViDeO\.uCdN\.ExAmPlE\. 60 IN CNAME beta\.`, "CLIENT-SUBNET: 198.51.101.0/24/24")
}

func TestTTLShortensAndScopeHoldsAsALimitFills(t *testing.T) {
	r := start(t, "{}")
	for _, step := range []struct {
		usage int
		want  string
	}{{100, ` 60 IN CNAME alpha\.`}, {790, ` ([5-9]|1\d) IN CNAME alpha\.`}, {1000, ` 5 IN CNAME own\.`}} {
		r.Write("alpha.json", advertisement("alpha", "198.51.0.0/18", step.usage))
		if !r.Reload() {
			t.Fatal("the reload was rejected")
		}
		scope := "/24/18$"
		if step.usage == 1000 {
			scope = "/24/24$"
		}
		expect(t, dig(t, r.DNS, "+subnet=198.51.1.0/24 video.ucdn.example"), step.want, scope)
	}
}

func TestZoneFileIsReloadedWholeOrNotAtAll(t *testing.T) {
	r := start(t, "{}")
	r.Write("ucdn.zone", zoneFile+"new TXT first\n")
	testkit.Eventually(t, "the new record", func() bool { return strings.Contains(dig(t, r.DNS, "new.ucdn.example TXT"), "first") })

	r.Write("ucdn.zone", zoneFile+"new TXT second\nbad A 1.2.3\nworse MX\n")
	if r.Reload() {
		t.Error("a bad zone file was applied")
	}
	expect(t, dig(t, r.DNS, "new.ucdn.example TXT"), `TXT "first"`)
	check := r.Command("check", "--config", r.Config)
	if check.Code != 1 {
		t.Errorf("check exited with %d", check.Code)
	}
	expect(t, check.Stderr, "ucdn.zone:10: cannot read `bad A 1.2.3`", "ucdn.zone:11: .*no data")
}

func TestCheckAdvisesOnHostsThatDNSCannotRoute(t *testing.T) {
	all := files()
	all["ucdn.yaml"] = strings.Replace(routing, "video.ucdn.example", "ucdn.example, video.other.example", 1)
	check := testkit.Run(t, testkit.Dir(t, all), testkit.Binary(t), "check", "--config", "ucdn.yaml")
	if check.Code != 0 {
		t.Errorf("check exited with %d", check.Code)
	}
	expect(t, check.Stderr, `hosts\[0\]: ucdn.example is the apex .* route a name below the apex`, `hosts\[1\]: video.other.example is outside every zone`)
}

// A client over the rate still gets its answer, by TCP or with a cookie, and
// the cookie holds at every node that has the secret.
func TestRealClientsPassTheRateLimit(t *testing.T) {
	const settings = "{cookie-secret-file: secret, rate-limit: {responses-per-second: 1, slip: 1, exempt: []}}"
	r, other := start(t, settings), start(t, settings)
	repeated := strings.Repeat(" video.ucdn.example", 4)
	// One source port keeps the queries on one worker.
	_, port, _ := net.SplitHostPort(testkit.FreeAddress(t))
	from := "-b 127.0.0.1#" + port
	var output string
	testkit.Eventually(t, "a truncated reply", func() bool {
		output = dig(t, r.DNS, from+" +nocookie +ignore"+repeated)
		return strings.Contains(output, "flags: qr tc;")
	})
	expect(t, dig(t, r.DNS, "+tcp +nocookie video.ucdn.example"), "CNAME own")
	testkit.Eventually(t, "BADCOOKIE", func() bool {
		output = dig(t, r.DNS, from+" +cookie"+repeated)
		return strings.Contains(output, "BADCOOKIE, retrying")
	})
	if answers := strings.Count(output, "CNAME"); answers != 4 {
		t.Errorf("%d of 4 queries were answered:\n%s", answers, output)
	}
	cookie := regexp.MustCompile(`COOKIE: (\w{48})`).FindStringSubmatch(output)[1]
	expect(t, dig(t, other.DNS, from+" +cookie="+cookie+repeated), "CNAME own", "!BADCOOKIE")
}
