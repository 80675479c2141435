package dnsfront

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

func TestStaticNames(t *testing.T) {
	const soa = " | auth ucdn.example. 60 SOA"
	newFixture(t, "{}", nil).expect([][2]string{
		{"ucdn.example SOA", "NOERROR aa | ucdn.example. 600 SOA"},
		{"ucdn.example NS", "NOERROR aa | ucdn.example. 3600 NS ns1.ucdn.example. | extra ns1.ucdn.example. 600 A 192.0.2.53 | extra ns1.ucdn.example. 600 AAAA 2001:db8::53"},
		{"ucdn.example CAA", `NOERROR aa | ucdn.example. 600 CAA 0 issue "ca.example"`},
		{"EdGe.uCdN.example A 198.51.100.0/24", "NOERROR aa | EdGe.uCdN.example. 600 A 192.0.2.80 | scope 0"},
		{"edge.ucdn.example AAAA", "NOERROR aa" + soa},
		{"ns1.ucdn.example ANY", "NOERROR aa | ns1.ucdn.example. 600 A 192.0.2.53"},
		{"none.ucdn.example A 198.51.100.0/24", "NXDOMAIN aa" + soa + " | scope 0"},
		{"below.video.ucdn.example A", "NXDOMAIN aa" + soa},
		// Empty non-terminals, above a record, a wildcard and a service's host.
		{"b.c.ucdn.example TXT", "NOERROR aa" + soa},
		{"any.ucdn.example ANY", "NOERROR aa" + soa},
		{"live.ucdn.example A", "NOERROR aa" + soa},
		{"in.kid.ucdn.example A", "NOERROR aa | auth kid.ucdn.example. 300 SOA"},
		{"x.y.any.ucdn.example TXT", `NOERROR aa | x.y.any.ucdn.example. 600 TXT "star"`},
		{"real.any.ucdn.example TXT", "NOERROR aa" + soa},
		{"x.real.any.ucdn.example TXT", "NXDOMAIN aa" + soa},
		{"web.ucdn.example A", "NOERROR aa | web.ucdn.example. 600 CNAME edge.ucdn.example. | edge.ucdn.example. 600 A 192.0.2.80"},
		{"web.ucdn.example CNAME", "NOERROR aa | web.ucdn.example. 600 CNAME edge.ucdn.example."},
		{"www.ucdn.example A 198.51.100.0/25", "NOERROR aa | www.ucdn.example. 600 CNAME video.ucdn.example. | scope 0"},
		{"away.ucdn.example A", "NOERROR aa | away.ucdn.example. 600 CNAME elsewhere.example."},
		{"broken.ucdn.example A", "NXDOMAIN aa | broken.ucdn.example. 600 CNAME nothing.ucdn.example." + soa},
		{"ping.ucdn.example A", "NOERROR aa | ping.ucdn.example. 600 CNAME pong.ucdn.example. | pong.ucdn.example. 600 CNAME ping.ucdn.example."},
		{`odd\.name.ucdn.example TXT`, `NOERROR aa | odd\.name.ucdn.example. 600 TXT "dot"`},
		{"odd.name.ucdn.example TXT", "NXDOMAIN aa" + soa},
		{`video\.ucdn.example A`, "REFUSED"},
		{"x.sub.ucdn.example A", "NOERROR | auth sub.ucdn.example. 600 NS ns.sub.ucdn.example. | extra ns.sub.ucdn.example. 600 A 192.0.2.54"},
		{"ns.sub.ucdn.example A", "NOERROR | auth sub.ucdn.example. 600 NS ns.sub.ucdn.example. | extra ns.sub.ucdn.example. 600 A 192.0.2.54"},
		{"sub.ucdn.example DS", "NOERROR aa | sub.ucdn.example. 600 DS"},
		{"kid.ucdn.example DS", "NOERROR aa | kid.ucdn.example. 600 DS"},
		{"kid.ucdn.example SOA", "NOERROR aa | kid.ucdn.example. 3600 SOA"},
		{"gone.kid.ucdn.example A", "NXDOMAIN aa | auth kid.ucdn.example. 300 SOA"},
		{"notucdn.example A", "REFUSED"},
		{". NS", "REFUSED"},
		{"ucdn.example AXFR", "REFUSED"},
		{"ucdn.example IXFR", "REFUSED"},
		{"ucdn.example MAILB", "NOTIMP"},
		{"video.ucdn.example OPT", "FORMERR"},
	})
}

func TestRoutedNames(t *testing.T) {
	const alpha, own = " 30 CNAME edge.alpha.example.", " 30 CNAME own.cdn.example."
	newFixture(t, "{}", nil).expect([][2]string{
		{"video.ucdn.example A 198.51.100.0/28", "NOERROR aa | video.ucdn.example." + alpha + " | scope 25"},
		{"ViDeO.UCDN.example A 198.51.100.0/28", "NOERROR aa | ViDeO.UCDN.example." + alpha + " | scope 25"},
		{"video.ucdn.example HTTPS 2001:db8:a:100::/56", "NOERROR aa | video.ucdn.example." + alpha + " | scope 48"},
		{"video.ucdn.example CAA 198.51.100.0/24", "NOERROR aa | video.ucdn.example." + alpha + " | scope 25"},
		{"video.ucdn.example ANY 198.51.100.0/24", "NOERROR aa | video.ucdn.example." + alpha + " | scope 25"},
		{"video.ucdn.example A 198.51.100.128/32", "NOERROR aa | video.ucdn.example. 30 CNAME edge.beta.example. | scope 26"},
		{"video.ucdn.example A ::ffff:198.51.100.0/124", "NOERROR aa | video.ucdn.example." + alpha + " | scope 121"},
		// The fallback's scope must not hide a footprint.
		{"video.ucdn.example A 198.51.100.192/32", "NOERROR aa | video.ucdn.example." + own + " | scope 26"},
		{"video.ucdn.example A 198.51.102.0/24", "NOERROR aa | video.ucdn.example." + own + " | scope 23"},
		{"video.ucdn.example A", "NOERROR aa | video.ucdn.example." + own},
		{"bare.ucdn.example A", "SERVFAIL"},
		{"a.b.live.ucdn.example A", "NOERROR aa | a.b.live.ucdn.example." + own},
		{"x.live.ucdn.example A", "NOERROR aa | x.live.ucdn.example." + own},
		{"y.x.live.ucdn.example A", "NOERROR aa | y.x.live.ucdn.example." + own},
		{"_acme.x.live.ucdn.example TXT", `NOERROR aa | _acme.x.live.ucdn.example. 600 TXT "token"`},
		{`a\032b.live.ucdn.example A`, "NXDOMAIN aa | auth ucdn.example. 60 SOA"},
		{"deep.in.kid.ucdn.example A", "NOERROR aa | deep.in.kid.ucdn.example." + own},
		{"fixed.ucdn.example A", "NOERROR aa | fixed.ucdn.example. 600 A 192.0.2.81"},
		{"mixed.ucdn.example TXT", `NOERROR aa | mixed.ucdn.example. 600 TXT "beside"`},
		{"mixed.ucdn.example A", "NOERROR aa | mixed.ucdn.example." + own},
	})
}

func TestAddressTargets(t *testing.T) {
	const empty = "NOERROR aa | auth ucdn.example. 30 SOA | scope 26"
	newFixture(t, "{}", nil).expect([][2]string{
		{"video.ucdn.example A 203.0.113.0/28", "NOERROR aa | video.ucdn.example. 30 A 192.0.2.4 | scope 26"},
		{"video.ucdn.example ANY 203.0.113.0/28", "NOERROR aa | video.ucdn.example. 30 A 192.0.2.4 | scope 26"},
		{"video.ucdn.example AAAA 203.0.113.64/28", "NOERROR aa | video.ucdn.example. 30 AAAA 2001:db8::6 | scope 26"},
		{"video.ucdn.example AAAA 203.0.113.0/28", empty},
		{"video.ucdn.example A 203.0.113.64/28", empty},
		{"video.ucdn.example HTTPS 203.0.113.0/28", empty},
	})
}

func TestServiceAtApex(t *testing.T) {
	newFixture(t, "{}", nil).expect([][2]string{
		{"apex.example A 203.0.113.0/28", "NOERROR aa | apex.example. 30 A 192.0.2.4 | scope 26"},
		// alpha's target is a name, so its clients get the fallback's addresses.
		{"apex.example A 198.51.100.0/28", "NOERROR aa | apex.example. 30 A 192.0.2.80 | scope 25"},
		{"apex.example AAAA 198.51.100.0/28", "NOERROR aa | auth apex.example. 30 SOA | scope 25"},
		{"apex.example SOA 198.51.100.0/28", "NOERROR aa | apex.example. 3600 SOA | scope 0"},
		{"apex.example HTTPS", "NOERROR aa | auth apex.example. 300 SOA"},
	})
}

func TestOnlyQueriesThatSendAViewerCount(t *testing.T) {
	f := newFixture(t, "{}", nil)
	for query, want := range map[string][]string{
		"video.ucdn.example A 198.51.100.0/28":     {"alpha"},
		"video.ucdn.example AAAA 198.51.100.0/28":  {"alpha"},
		"mixed.ucdn.example A 198.51.100.0/28":     {"alpha"},
		"video.ucdn.example A 203.0.113.0/28":      {"four"},
		"bare.ucdn.example A":                      {""},
		"apex.example A 198.51.100.0/28":           {""},
		"video.ucdn.example HTTPS 198.51.100.0/28": nil,
		"video.ucdn.example ANY 198.51.100.0/28":   nil,
		"video.ucdn.example AAAA 203.0.113.0/28":   nil,
		"www.ucdn.example A 198.51.100.0/28":       nil,
	} {
		f.ask(question(query))
		var got []string
		for len(f.counted) > 0 {
			got = append(got, <-f.counted)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s counted for %q, want %q", query, got, want)
		}
	}
}

func TestResolverStandsInForTheViewer(t *testing.T) {
	f := newFixture(t, "{}", nil)
	inBeta := netip.MustParseAddrPort("198.51.100.130:53")
	for subnet, scope := range map[string]string{
		"": "", "0.0.0.0/0": "0", "::/0": "0", "10.1.2.0/24": "8", "172.20.0.0/24": "12", "192.168.1.0/24": "16",
		"100.64.1.0/24": "10", "127.0.0.0/24": "8", "fd00:1::/56": "7", "::ffff:10.1.2.0/120": "104",
	} {
		want := "NOERROR aa | video.ucdn.example. 30 CNAME edge.beta.example."
		if scope != "" {
			want += " | scope " + scope
		}
		if got := summary(f.send(pack(t, question("video.ucdn.example A "+subnet)), inBeta)); got != want {
			t.Errorf("subnet %q:\n got %s\nwant %s", subnet, got, want)
		}
	}
	newFixture(t, "{private-subnets: true}", nil).expect([][2]string{
		{"video.ucdn.example A 10.1.2.0/24", "NOERROR aa | video.ucdn.example. 30 CNAME edge.alpha.example. | scope 16"},
	})
}

func TestMalformedOptions(t *testing.T) {
	f := newFixture(t, "{}", nil)
	subnet := func(data ...byte) dns.EDNS0 { return rawOption(dns.EDNS0SUBNET, data...) }
	for name, options := range map[string][]dns.EDNS0{
		"short":             {subnet(0, 1, 0)},
		"unknown family":    {subnet(0, 3, 8, 0, 1)},
		"family 0, address": {subnet(0, 0, 8, 0, 1)},
		"too few bytes":     {subnet(0, 1, 24, 0, 198, 51)},
		"too many bytes":    {subnet(0, 1, 24, 0, 198, 51, 100, 0)},
		"bits past source":  {subnet(0, 1, 23, 0, 198, 51, 101)},
		"source over 32":    {subnet(0, 1, 40, 0, 198, 51, 100, 0, 0)},
		"source over 128":   {subnet(append([]byte{0, 2, 255, 0}, make([]byte, 32)...)...)},
		"scope in a query":  {subnet(0, 1, 24, 24, 198, 51, 100)},
		"two subnets":       {subnet(0, 1, 0, 0), subnet(0, 1, 0, 0)},
		"cookie of 7":       {rawOption(dns.EDNS0COOKIE, make([]byte, 7)...)},
		"cookie of 12":      {rawOption(dns.EDNS0COOKIE, make([]byte, 12)...)},
		"cookie of 41":      {rawOption(dns.EDNS0COOKIE, make([]byte, 41)...)},
	} {
		reply := f.ask(question("video.ucdn.example A", options...))
		if opt := reply.IsEdns0(); summary(reply) != "FORMERR" || len(reply.Question) != 1 || opt == nil || len(opt.Option) > 0 {
			t.Errorf("%s: want FORMERR with the question and a bare OPT, got\n%v", name, reply)
		}
	}
}

func TestMalformedMessages(t *testing.T) {
	f := newFixture(t, "{}", nil)
	changed := func(change func(m *dns.Msg)) []byte {
		m := question("video.ucdn.example A 198.51.100.0/24")
		change(m)
		return pack(t, m)
	}
	good := changed(func(*dns.Msg) {})
	for name, c := range map[string]struct {
		packet []byte
		want   string
	}{
		"a response":     {changed(func(m *dns.Msg) { m.Response = true }), "no reply"},
		"half a header":  {good[:11], "no reply"},
		"trailing bytes": {append(slices.Clone(good), 0), "FORMERR | scope 0"},
		"no question":    {changed(func(m *dns.Msg) { m.Question = nil }), "FORMERR | scope 0"},
		"two questions":  {changed(func(m *dns.Msg) { m.Question = append(m.Question, m.Question...) }), "FORMERR | scope 0"},
		"two OPTs":       {changed(func(m *dns.Msg) { m.Extra = append(m.Extra, m.Extra...) }), "FORMERR"},
		"OPT as answer":  {changed(func(m *dns.Msg) { m.Answer, m.Extra = m.Extra, nil }), "FORMERR"},
		"OPT with name":  {changed(func(m *dns.Msg) { m.Extra[0].Header().Name = "a." }), "FORMERR"},
		"pointer loop":   {append(slices.Clone(good[:headerSize]), 0xc0, headerSize, 0, 1, 0, 1), "FORMERR"},
		"notify":         {changed(func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify }), "NOTIMP | scope 0"},
		"class CH":       {changed(func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }), "REFUSED | scope 0"},
	} {
		if got := summary(f.send(c.packet, resolver)); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
	for size := headerSize; size < len(good); size++ {
		if got := summary(f.send(good[:size], resolver)); got != "FORMERR" {
			t.Errorf("the first %d bytes: got %s", size, got)
		}
	}
	if reply := f.send(good[:20], netip.AddrPortFrom(resolver.Addr(), 19)); reply != nil {
		t.Errorf("an error went to the chargen port: %v", reply)
	}
}

func TestTruncation(t *testing.T) {
	f := newFixture(t, "{}", nil)
	for _, c := range []struct {
		name    string
		size    uint16
		stream  bool
		records int
	}{{"big", 0, false, 0}, {"big", 100, false, 0}, {"big", 1232, false, 40}, {"huge", 4096, false, 0}, {"huge", 0, true, 200}} {
		query := question(c.name + ".ucdn.example A")
		if c.size > 0 {
			query.SetEdns0(c.size, false)
		}
		f.stream = c.stream
		reply := f.ask(query)
		if len(reply.Answer) != c.records || reply.Truncated != (c.records == 0) || (reply.IsEdns0() != nil) != (c.size > 0) {
			t.Errorf("%+v: got %d records, TC %v, OPT %v", c, len(reply.Answer), reply.Truncated, reply.IsEdns0())
		}
	}
}

func TestIdentity(t *testing.T) {
	chaos := question("id.server TXT")
	chaos.Question[0].Qclass = dns.ClassCHAOS
	withNSID := question("video.ucdn.example A", rawOption(dns.EDNS0NSID))

	named := newFixture(t, "{nsid: ams1}", nil)
	if nsid := optionOf[*dns.EDNS0_NSID](named.ask(withNSID)); nsid == nil || nsid.Nsid != "616d7331" {
		t.Errorf("NSID is %v", nsid)
	}
	if got := summary(named.ask(chaos)); got != `NOERROR aa | id.server. 0 CH TXT "ams1"` {
		t.Errorf("id.server: %s", got)
	}
	nameless := newFixture(t, "{}", nil)
	if optionOf[*dns.EDNS0_NSID](nameless.ask(withNSID)) != nil || nameless.ask(chaos).Rcode != dns.RcodeRefused {
		t.Error("a server without an identity gave one")
	}
}

func TestPanicCostsOneQuery(t *testing.T) {
	f := newFixture(t, "{}", nil)
	f.snapshot = &snapshot{settings: f.settings} // no table
	reply := f.ask(question("video.ucdn.example A 198.51.100.0/24"))
	if summary(reply) != "SERVFAIL" || len(reply.Question) != 1 || reply.IsEdns0() == nil {
		t.Errorf("got %v", reply)
	}
	if panics := testutil.ToFloat64(f.server.metrics.panics); panics != 1 {
		t.Errorf("counted %v panics", panics)
	}
	f.begin()
	f.expect([][2]string{{"video.ucdn.example A", "NOERROR aa | video.ucdn.example. 30 CNAME own.cdn.example."}})
}

func TestNothingIsAnsweredWithoutATable(t *testing.T) {
	f := &fixture{TB: t, responder: New(node.Env{}, nil).newUDPResponder(1)}
	f.begin()
	f.expect([][2]string{{"video.ucdn.example A", "no reply"}})
}

func TestEachQueryHasOneOutcome(t *testing.T) {
	f := newFixture(t, "{}", nil)
	for _, query := range []string{
		"video.ucdn.example A 198.51.100.0/24", "video.ucdn.example A", "bare.ucdn.example A", "video.ucdn.example TXT",
		"none.ucdn.example A", "other.example A", "ucdn.example OPT", "ucdn.example MAILA",
	} {
		f.ask(question(query))
	}
	for o := range outcomeCount {
		var want uint64
		if o <= outcomeUnsupported {
			want = 1
		}
		if got := f.counts.outcomes[o].Load(); got != want {
			t.Errorf("%s: %d, want %d", outcomeLabels[o], got, want)
		}
	}
	if problems, err := testutil.CollectAndLint(f.server.metrics); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
}

// scriptedDCDN answers by the third byte of the client's address.
type scriptedDCDN struct{ release chan struct{} }

func (s scriptedDCDN) DNS(ctx context.Context, _ string, r *router.Request, _ netip.Addr, subnet netip.Prefix, _ uint16) (string, []netip.Addr, uint32, int, error) {
	switch subnet.Addr().As4()[2] {
	case 1:
		return strings.Split(r.Host, ".")[0] + ".asked.example", nil, 10, 20, nil
	case 2:
		cache := netip.MustParseAddr("192.0.2.7")
		return "", []netip.Addr{cache, cache, cache.Next()}, 900, 0, nil
	case 3:
		return r.Host, nil, 10, 0, nil
	case 4:
		panic("scripted")
	case 5:
		select {
		case <-s.release:
			return r.Host + ".late.example", nil, 10, 0, nil
		case <-ctx.Done():
		}
	}
	return "", nil, 0, 0, errors.New("scripted")
}

func TestRecursion(t *testing.T) {
	const spare = "NOERROR aa | video.ucdn.example. 30 CNAME edge.spare.example. | scope 24"
	f := newFixture(t, "{}", scriptedDCDN{})
	f.expect([][2]string{
		{"video.ucdn.example A 198.18.1.0/24", "NOERROR aa | video.ucdn.example. 10 CNAME video.asked.example. | scope 20"},
		{"video.ucdn.example A 198.18.2.0/24", "NOERROR aa | video.ucdn.example. 30 A 192.0.2.7 | video.ucdn.example. 30 A 192.0.2.8 | scope 17"},
		{"video.ucdn.example A 198.18.3.0/24", spare},
		{"video.ucdn.example A 198.18.4.0/24", "SERVFAIL"},
		{"video.ucdn.example A 198.18.9.0/24", spare},
		{"video.ucdn.example A 198.18.200.0/24", "NOERROR aa | video.ucdn.example. 30 CNAME own.cdn.example. | scope 24"},
		{"apex.example A 198.18.1.0/24", "NOERROR aa | apex.example. 30 A 192.0.2.80 | scope 24"},
	})
	if waiting := len(f.server.recursions); waiting != 0 {
		t.Fatalf("%d places were not given back", waiting)
	}
	for f.server.reserveRecursion() {
	}
	f.expect([][2]string{{"video.ucdn.example A 198.18.1.0/24", spare}})
	newFixture(t, "{}", nil).expect([][2]string{{"video.ucdn.example A 198.18.1.0/24", spare}})
}
