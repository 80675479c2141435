package dnsfront

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/router"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop")) }

const baseConfig = `
zones:
  - {name: ucdn.example, nameservers: [ns1.ucdn.example], file: ucdn.zone}
  - {name: kid.ucdn.example, nameservers: [ns.other.example]}
  - {name: apex.example, nameservers: [ns.other.example]}
services:
  - name: video
    hosts: [video.ucdn.example, "*.live.ucdn.example", deep.in.kid.ucdn.example, fixed.ucdn.example, mixed.ucdn.example]
    fallback: {host: own.cdn.example}
  - {name: bare, hosts: [bare.ucdn.example]}
  - {name: apex, hosts: [apex.example], fallback: {host: edge.ucdn.example}}
dcdns:
  - {name: alpha, fci: {file: unread.json}}
  - {name: beta, fci: {file: unread.json}}
  - {name: four, fci: {file: unread.json}}
  - {name: six, fci: {file: unread.json}}
  - {name: asked, fci: {file: unread.json}}
  - {name: spare, priority: 2, fci: {file: unread.json}}
`

var baseZone = `$TTL 600
@          SOA   ns1 hostmaster 7 7200 1800 259200 60
@          CAA   0 issue "ca.example"
@          MX    10 mail
ns1        A     192.0.2.53
           AAAA  2001:db8::53
edge       A     192.0.2.80
fixed      A     192.0.2.81
mixed      TXT   "beside"
www        CNAME video
web        CNAME edge
away       CNAME elsewhere.example.
broken     CNAME nothing
ping       CNAME pong
pong       CNAME ping
a.b.c      TXT   "leaf"
*.any      TXT   "star"
real.any   A     192.0.2.82
_acme.x.live TXT "token"
odd\.name  TXT   "dot"
sub        NS    ns.sub
sub        DS    1 13 2 ` + strings.Repeat("ab", 32) + `
ns.sub     A     192.0.2.54
kid        DS    2 13 2 ` + strings.Repeat("cd", 32) + `
gone.kid   A     192.0.2.55
$GENERATE 1-40 big A 192.0.2.$
$GENERATE 1-200 huge A 192.0.2.$
`

// offers gives each dCDN of baseConfig its target and its footprints.
var offers = map[string][]string{
	"alpha": {"edge.alpha.example", "198.51.100.0/25", "2001:db8:a::/48", "10.1.0.0/16"},
	"beta":  {"edge.beta.example:8443", "198.51.100.128/26", "127.0.0.0/8"},
	"four":  {"192.0.2.4", "203.0.113.0/26"},
	"six":   {"[2001:db8::6]", "203.0.113.64/26"},
	"asked": {"", "198.18.0.0/16"},
	"spare": {"edge.spare.example", "198.18.0.0/17"},
}

func advertisement(tb testing.TB, target string, prefixes []string) *fci.Advertisement {
	var members []string
	for _, prefix := range prefixes {
		kind := "ipv4cidr"
		if strings.Contains(prefix, ":") {
			kind = "ipv6cidr"
		}
		members = append(members, fmt.Sprintf(`{"footprint-type":%q,"footprint-value":[%q]}`, kind, prefix))
	}
	capability := fmt.Sprintf(`"FCI.RedirectTarget","capability-value":{"dns-target":{"host":%q}}`, target)
	if target == "" {
		capability = `"FCI.RedirectionMode","capability-value":{"redirection-modes":["DNS-R"]}`
	}
	ad, err := fci.Decode("test.json", json.RawMessage(`{"capabilities":[{"capability-type":`+capability+
		`,"footprints":[{"footprint-type":"footprintunion","footprint-value":[`+strings.Join(members, ",")+`]}]}]}`))
	if err != nil {
		tb.Fatal(err)
	}
	return ad
}

// fixture is a server with a real routing table.
type fixture struct {
	testing.TB
	*responder
	state *node.State
	apply func(*node.State)
	// counted lists the dCDN of each decision that was not a dry run.
	counted chan string
}

func prepare(tb testing.TB, s *Server, yaml string, files testkit.Files) (*config.Config, func(*node.State), *diag.Report) {
	tb.Helper()
	cfg, err := config.Parse(filepath.Join(testkit.Dir(tb, files), "ucdn.yaml"), []byte(yaml))
	if err != nil {
		tb.Fatal(err)
	}
	report := &diag.Report{}
	return cfg, s.Prepare(cfg, report), report
}

// newFixture serves baseConfig with the given value of its key dns.
func newFixture(tb testing.TB, settings string, recursor Recursor) *fixture {
	tb.Helper()
	s := New(node.Env{Log: zap.NewNop()}, recursor)
	tb.Cleanup(func() { _ = s.Shutdown(context.Background()) })
	cfg, apply, report := prepare(tb, s, baseConfig+"dns: "+settings, testkit.Files{"ucdn.zone": baseZone})
	if err := report.Err(); err != nil {
		tb.Fatal(err)
	}
	f := &fixture{TB: tb, responder: s.newUDPResponder(1), apply: apply, counted: make(chan string, 1000)}
	inputs := routerConfig(tb, cfg)
	if _, measuring := tb.(*testing.B); !measuring {
		inputs.SampleRate, inputs.Sample = 1, func(_ router.Request, d router.Decision) {
			select {
			case f.counted <- d.DCDN:
			default:
			}
		}
	}
	table, err := router.NewCompiler(capacity.NewController(capacity.Options{})).Compile(inputs)
	if err != nil {
		tb.Fatal(err)
	}
	f.state = &node.State{Config: cfg, Inputs: inputs, Table: table}
	apply(f.state)
	f.begin()
	return f
}

func routerConfig(tb testing.TB, cfg *config.Config) (inputs router.Config) {
	for _, from := range cfg.Services {
		service := router.Service{Name: from.Name, TTL: from.TTL}
		for _, host := range from.Hosts {
			service.Hosts = append(service.Hosts, string(host))
		}
		if from.Fallback != nil {
			service.Fallback = &fci.Target{Host: from.Fallback.Host}
		}
		inputs.Services = append(inputs.Services, service)
	}
	for _, from := range cfg.DCDNs {
		offer := offers[from.Name]
		inputs.DCDNs = append(inputs.DCDNs, router.DCDN{
			Name: from.Name, Priority: from.Priority, Weight: 1, Recursive: offer[0] == "",
			Advertisement: advertisement(tb, offer[0], offer[1:]),
		})
	}
	return inputs
}

// resolver is in no footprint, and not exempt from rate limiting.
var resolver = netip.MustParseAddrPort("192.0.2.200:5353")

// question builds a query from "name type [subnet]".
func question(text string, options ...dns.EDNS0) *dns.Msg {
	words := strings.Fields(text)
	m := &dns.Msg{MsgHdr: dns.MsgHdr{Id: 7}}
	m.Question = []dns.Question{{Name: dns.Fqdn(words[0]), Qtype: dns.StringToType[words[1]], Qclass: dns.ClassINET}}
	if len(words) > 2 {
		options = append(options, subnetOption(netip.MustParsePrefix(words[2])))
	}
	if len(options) > 0 {
		m.SetEdns0(1232, false).IsEdns0().Option = options
	}
	return m
}

func subnetOption(prefix netip.Prefix) dns.EDNS0 {
	family := byte(familyIPv6)
	if prefix.Addr().Is4() {
		family = familyIPv4
	}
	return rawOption(dns.EDNS0SUBNET, append([]byte{0, family, byte(prefix.Bits()), 0}, prefix.Addr().AsSlice()[:(prefix.Bits()+7)/8]...)...)
}

func rawOption(code uint16, data ...byte) dns.EDNS0 { return &dns.EDNS0_LOCAL{Code: code, Data: data} }

func pack(tb testing.TB, m *dns.Msg) []byte {
	tb.Helper()
	packet, err := m.Pack()
	if err != nil {
		tb.Fatal(err)
	}
	return packet
}

// unpack gives nil for no reply.
func unpack(tb testing.TB, packet []byte) *dns.Msg {
	tb.Helper()
	if packet == nil {
		return nil
	}
	m := new(dns.Msg)
	if err := m.Unpack(packet); err != nil {
		tb.Fatalf("the reply %x does not unpack: %v", packet, err)
	}
	return m
}

func (f *fixture) send(packet []byte, source netip.AddrPort) *dns.Msg {
	f.Helper()
	reply, later := f.respond(make([]byte, maxUDPSize), packet, source)
	if later != nil {
		reply = later()
	}
	return unpack(f, reply)
}

func (f *fixture) ask(m *dns.Msg) *dns.Msg { return f.send(pack(f, m), resolver) }

func optionOf[T dns.EDNS0](m *dns.Msg) (found T) {
	if opt := m.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if found, ok := option.(T); ok {
				return found
			}
		}
	}
	return found
}

// summary puts all that matters of a reply on one line.
func summary(m *dns.Msg) string {
	if m == nil {
		return "no reply"
	}
	words := []string{dns.RcodeToString[m.Rcode]}
	if m.Authoritative {
		words = append(words, "aa")
	}
	if m.Truncated {
		words = append(words, "tc")
	}
	for i, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		for _, rr := range section {
			fields := strings.Fields(strings.Replace(rr.String(), "\tIN\t", " ", 1))
			switch rr.(type) {
			case *dns.OPT:
				continue
			case *dns.SOA, *dns.DS:
				fields = fields[:3]
			}
			words = append(append(words, []string{"|", "| auth", "| extra"}[i]), fields...)
		}
	}
	if subnet := optionOf[*dns.EDNS0_SUBNET](m); subnet != nil {
		words = append(words, fmt.Sprintf("| scope %d", subnet.SourceScope))
	}
	return strings.Join(words, " ")
}

func (f *fixture) expect(cases [][2]string) {
	f.Helper()
	for _, c := range cases {
		if got := summary(f.ask(question(c[0]))); got != c[1] {
			f.Errorf("%s:\n got %s\nwant %s", c[0], got, c[1])
		}
	}
}
