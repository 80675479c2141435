package dnsfront

import (
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/testkit"
)

func fromHex(text string) []byte {
	data, _ := hex.DecodeString(text)
	return data
}

func TestCookieOfRFC9018(t *testing.T) {
	const want = "2464c4abcf10c957010000005cf79f111f8130c3eee29480" // appendix A.1
	secret := cookieSecret(fromHex("e5e973e5a6b2a43f48e7dc849e37bfcf"))
	client, issued := netip.MustParseAddr("198.51.100.100"), time.Unix(1559731985, 0)
	var c cookie
	copy(c[:], fromHex(want[:16]))
	if c.refresh([]cookieSecret{secret}, client, issued) || hex.EncodeToString(c[:]) != want {
		t.Fatalf("got %x, want %s", c, want)
	}
	for name, test := range map[string]struct {
		secrets     []cookieSecret
		client      netip.Addr
		age         time.Duration
		valid, kept bool
	}{
		"young":          {[]cookieSecret{secret}, client, 29 * time.Minute, true, true},
		"due":            {[]cookieSecret{secret}, client, 31 * time.Minute, true, false},
		"expired":        {[]cookieSecret{secret}, client, 61 * time.Minute, false, false},
		"skewed":         {[]cookieSecret{secret}, client, -4 * time.Minute, true, true},
		"future":         {[]cookieSecret{secret}, client, -6 * time.Minute, false, false},
		"another client": {[]cookieSecret{secret}, client.Next(), 0, false, false},
		"old secret":     {[]cookieSecret{{1}, secret}, client, 0, true, false},
		"lost secret":    {[]cookieSecret{{1}}, client, 0, false, false},
	} {
		sent := c
		if valid := sent.refresh(test.secrets, test.client, issued.Add(test.age)); valid != test.valid || (sent == c) != test.kept {
			t.Errorf("%s: valid %v, kept %v", name, valid, sent == c)
		}
	}
}

func TestSecretFile(t *testing.T) {
	secret := strings.Repeat("Ab", 16)
	dir := testkit.Dir(t, testkit.Files{"good": "\ufeff# new\r\n" + secret + "\r\n\r\n " + secret, "bad": "hunter2\n", "empty": ""})
	var report diag.Report
	if secrets := readSecrets(filepath.Join(dir, "good"), &report); report.Err() != nil || len(secrets) != 2 || secrets[1][15] != 0xab {
		t.Fatal(secrets, report.Err())
	}
	readSecrets(filepath.Join(dir, "bad"), &report)
	readSecrets(filepath.Join(dir, "empty"), &report)
	if text := report.Err().Error(); !strings.Contains(text, "bad:1: a cookie secret is") || !strings.Contains(text, "empty: holds 0") || strings.Contains(text, "hunter2") {
		t.Error(text)
	}
}

func cookieOf(m *dns.Msg) dns.EDNS0 {
	return rawOption(dns.EDNS0COOKIE, fromHex(optionOf[*dns.EDNS0_COOKIE](m).Cookie)...)
}

func TestQueryForACookieAlone(t *testing.T) {
	f := newFixture(t, "{}", nil)
	ask := func(option dns.EDNS0) *dns.Msg {
		query := question(". A", option)
		query.Question = nil
		return f.ask(query)
	}
	first := ask(rawOption(dns.EDNS0COOKIE, []byte("12345678")...))
	again, wrong := ask(cookieOf(first)), ask(rawOption(dns.EDNS0COOKIE, make([]byte, 24)...))
	if got := fmt.Sprint(summary(first), " ", summary(again), " ", summary(wrong)); got != "NOERROR NOERROR BADCOOKIE" {
		t.Error(got)
	}
}

// tally sends n queries in one instant and counts the kinds of reply.
func (f *fixture) tally(n int, source string, query func(i int) *dns.Msg) map[string]int {
	kinds := map[string]int{}
	for i := range n {
		kind, _, _ := strings.Cut(summary(f.send(pack(f, query(i)), netip.AddrPortFrom(netip.MustParseAddr(source), 5353))), " |")
		kinds[kind]++
	}
	return kinds
}

func TestRateLimit(t *testing.T) {
	f := newFixture(t, "{rate-limit: {responses-per-second: 10}}", nil)
	asking := func(format string, options ...dns.EDNS0) func(int) *dns.Msg {
		return func(i int) *dns.Msg { return question(strings.ReplaceAll(format, "#", fmt.Sprint(i)), options...) }
	}
	check := func(what, source string, query func(int) *dns.Msg, want map[string]int) {
		t.Helper()
		if got := f.tally(30, source, query); !maps.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", what, got, want)
		}
	}
	video := asking("video.ucdn.example A 198.51.100.#/32")
	fresh, spent := map[string]int{"NOERROR aa": 10, "NOERROR tc": 10, "no reply": 10}, map[string]int{"NOERROR tc": 15, "no reply": 15}
	all := map[string]int{"NOERROR aa": 30}

	check("a flood", "192.0.2.1", video, fresh)
	if len(f.counted) != 10 {
		t.Errorf("%d delegations were counted for 10 answers", len(f.counted))
	}
	check("the same /24", "192.0.2.99", video, spent)
	check("another type", "192.0.2.1", asking("video.ucdn.example TXT"), spent)
	check("another /24", "192.0.3.1", video, fresh)
	check("IPv6", "2001:db8:0:1::1", video, fresh)
	check("the same /56", "2001:db8:0:ff::1", video, spent)
	check("another name", "192.0.2.1", asking("edge.ucdn.example A"), fresh)
	check("random names under a wildcard", "192.0.2.1", asking("r#.live.ucdn.example A"), fresh)
	check("random missing names", "192.0.2.1", asking("r#.ucdn.example A"), map[string]int{"NXDOMAIN aa": 10, "NOERROR tc": 10, "no reply": 10})
	check("errors", "192.0.2.1", asking("r#.other.example A"), map[string]int{"REFUSED": 20, "no reply": 10})
	check("loopback", "127.0.0.1", video, all)
	check("IPv6 loopback", "::1", video, all)

	newCookie := rawOption(dns.EDNS0COOKIE, []byte("12345678")...)
	check("a client cookie", resolver.Addr().String(), asking("video.ucdn.example A", newCookie), map[string]int{"BADCOOKIE": 15, "no reply": 15})
	f.ask(question("video.ucdn.example A", newCookie)) // dropped; the next one slips
	learned := cookieOf(f.ask(question("video.ucdn.example A", newCookie)))
	check("a valid cookie", resolver.Addr().String(), asking("video.ucdn.example A", learned), all)

	f.now = f.now.Add(time.Second)
	check("while in debt", "192.0.2.1", video, spent)
	f.now = f.now.Add(rateWindow + rateBurst)
	check("after the window", "192.0.2.1", video, fresh)
	f.stream = true
	check("TCP", "192.0.2.1", video, all)
}

func TestRateLimitSettings(t *testing.T) {
	for settings, want := range map[string]map[string]int{
		"{responses-per-second: 5, slip: 0}":                {"NOERROR aa": 5, "no reply": 15},
		"{responses-per-second: 5, slip: 1}":                {"NOERROR aa": 5, "NOERROR tc": 15},
		"{responses-per-second: 5, exempt: [192.0.2.0/24]}": {"NOERROR aa": 20},
		"{responses-per-second: 0}":                         {"NOERROR aa": 20},
	} {
		f := newFixture(t, "{rate-limit: "+settings+"}", nil)
		if got := f.tally(20, "192.0.2.1", func(int) *dns.Msg { return question("video.ucdn.example A") }); !maps.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", settings, got, want)
		}
	}
}

func TestWorkersShareTheRate(t *testing.T) {
	l, policy, sent := newLimiter(4), rateLimit{interval: time.Second / 100}, 0
	for i := range 100 { // a steady 25 a second passes, however long it lasts
		if l.charge(&policy, resolver.Addr(), responseID{}, l.epoch.Add(time.Duration(i)*40*time.Millisecond)) == verdictSend {
			sent++
		}
	}
	for range 100 {
		if l.charge(&policy, resolver.Addr(), responseID{}, l.epoch.Add(time.Minute)) == verdictSend {
			sent++
		}
	}
	if sent != 125 {
		t.Errorf("sent %d, want 100 and then a burst of 25", sent)
	}
}

func TestManySourcesDoNotFreeAFloodedNetwork(t *testing.T) {
	l, policy := newLimiter(1), rateLimit{interval: time.Second / 10}
	for range 20 {
		l.charge(&policy, resolver.Addr(), responseID{}, l.epoch)
	}
	for i := range 200_000 {
		l.charge(&policy, netip.AddrFrom4([4]byte{byte(i >> 16), byte(i >> 8), byte(i)}), responseID{}, l.epoch)
	}
	if l.charge(&policy, resolver.Addr(), responseID{}, l.epoch) == verdictSend {
		t.Error("the flooded network's bucket was evicted")
	}
}
