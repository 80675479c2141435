package dnsfront

import (
	"bytes"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
)

// usualQueries must all take the fast path.
func usualQueries() []*dns.Msg {
	signed := question("video.ucdn.example A")
	signed.SetEdns0(512, true).RecursionDesired, signed.CheckingDisabled, signed.AuthenticatedData = true, true, true
	return []*dns.Msg{
		question("video.ucdn.example A 198.51.100.0/24"),
		question("VIDEO.ucdn.eXample AAAA 2001:db8:a::/56"),
		question("video.ucdn.example HTTPS"),
		question("video.ucdn.example A 0.0.0.0/0"),
		question("video.ucdn.example A 10.1.2.0/24"),
		question("video.ucdn.example A 203.0.113.0/28"),
		question("video.ucdn.example AAAA 203.0.113.64/28"),
		question("a.b.live.ucdn.example A ::ffff:198.51.100.0/120"),
		question("y.x.live.ucdn.example A", rawOption(dns.EDNS0SUBNET, 0, 0, 0, 0)),
		question("video.ucdn.example A 198.51.100.0/24", rawOption(dns.EDNS0COOKIE, []byte("12345678")...), rawOption(65001, 1)),
		signed,
	}
}

func TestUsualQueriesDoNotAllocate(t *testing.T) {
	f := newFixture(t, "{rate-limit: {responses-per-second: 1000000}}", nil)
	buffer := make([]byte, maxUDPSize)
	for _, query := range usualQueries() {
		packet := pack(t, query)
		var reply []byte
		if allocations := testing.AllocsPerRun(20, func() { reply, _ = f.respond(buffer, packet, resolver) }); allocations > 0 || field(reply, answersAt) != 1 {
			t.Errorf("%v allocations and the reply %s for\n%v", allocations, summary(unpack(t, reply)), query)
		}
	}
}

// seeds are the usual queries, and those on the border of the fast path.
func seeds(tb testing.TB) (packets [][]byte) {
	queries := append(usualQueries(), question("video.ucdn.example A", rawOption(dns.EDNS0NSID)))
	long := strings.Repeat(strings.Repeat("x", 47)+".", 3)
	for _, text := range []string{
		"ucdn.example NS", "bare.ucdn.example A", "mixed.ucdn.example TXT", "apex.example A 198.51.100.0/24", "big.ucdn.example A",
		"video.ucdn.example AAAA 203.0.113.0/28", "video.ucdn.example A 198.18.1.0/24", "video.ucdn.example ANY", "x.sub.ucdn.example DS",
		"ping.ucdn.example A", `a\.b.live.ucdn.example A`, long + "xx.live.ucdn.example A", long + "xxx.live.ucdn.example A",
	} {
		queries = append(queries, question(text))
	}
	for _, query := range queries {
		packets = append(packets, pack(tb, query))
	}
	return packets
}

// twins are the server as it runs, and the full path alone.
type twins struct{ both, full *responder }

func newTwins(tb testing.TB) twins {
	f := newFixture(tb, "{nsid: twin, rate-limit: {responses-per-second: 0}}", nil)
	full := f.server.newUDPResponder(1)
	full.snapshot, full.now = f.snapshot, f.now
	return twins{f.responder, full}
}

// compare lets the replies differ only in how names are compressed.
func (w twins) compare(t *testing.T, packet []byte, source netip.AddrPort) {
	got, _ := w.both.respond(make([]byte, maxUDPSize), bytes.Clone(packet), source)
	if len(packet) < headerSize || packet[flagsAt]&0x80 != 0 {
		if got != nil {
			t.Fatalf("replied to %x, which is no query", packet)
		}
		return
	}
	w.full.exchange = exchange{source: source}
	want, _ := w.full.respondInFull(nil, packet)
	if a, b := unpack(t, got), unpack(t, want); !bytes.Equal(pack(t, a), pack(t, b)) {
		t.Fatalf("the paths differ on %x:\n%v\n%v", packet, a, b)
	}
	// Unpacking forgives a malformed subnet, so the options must match as bytes.
	if opt := unpack(t, want).IsEdns0(); opt != nil && !bytes.HasSuffix(got, want[len(want)-int(opt.Hdr.Rdlength)-optFixedSize:]) {
		t.Fatalf("the options differ on %x:\n%x\n%x", packet, got, want)
	}
	if len(got) > w.full.edns.replyLimit() {
		t.Fatalf("the reply to %x is over the client's limit", packet)
	}
	if a, b := outcomes(w.both), outcomes(w.full); a != b {
		t.Fatalf("the paths counted %v and %v for %x", a, b, packet)
	}
}

func FuzzPathsAgree(f *testing.F) {
	for i, packet := range seeds(f) {
		f.Add(packet, i%2 == 0)
	}
	w := newTwins(f)
	sources := map[bool]netip.AddrPort{false: resolver, true: netip.MustParseAddrPort("[2001:db8:a::1]:53")}
	f.Fuzz(func(t *testing.T, packet []byte, inFootprint bool) { w.compare(t, packet, sources[inFootprint]) })
}

func TestPathsAgreeOnEachFlippedBitAndEachCut(t *testing.T) {
	w := newTwins(t)
	for _, packet := range seeds(t) {
		for i := range packet {
			w.compare(t, packet[:i], resolver)
			for bit := range 8 {
				packet[i] ^= 1 << bit
				w.compare(t, packet, resolver)
				packet[i] ^= 1 << bit
			}
		}
	}
}

// outcomes takes and clears a responder's counts, less those of ignored packets.
func outcomes(r *responder) (counts [outcomeIgnored]uint64) {
	for i := range counts {
		counts[i] = r.counts.outcomes[i].Swap(0)
	}
	return counts
}

// BenchmarkRespond is a query's whole cost outside the kernel. With -cpu 1,2,4
// it shows that workers do not slow each other.
func BenchmarkRespond(b *testing.B) {
	f := newFixture(b, "{}", nil)
	f.rateLimit.interval = 1 // every query is charged, and none is withheld
	for name, query := range map[string]*dns.Msg{
		"service": question("video.ucdn.example A 198.51.100.0/24"),
		"cookie":  question("video.ucdn.example A 198.51.100.0/24", rawOption(dns.EDNS0COOKIE, []byte("12345678")...)),
		"static":  question("edge.ucdn.example A"),
	} {
		packet := pack(b, query)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			var wrong atomic.Bool
			b.RunParallel(func(pb *testing.PB) {
				r, buffer := f.server.newUDPResponder(1), make([]byte, maxUDPSize)
				r.begin()
				for pb.Next() {
					r.now = r.now.Add(1)
					if reply, _ := r.respond(buffer, packet, resolver); field(reply, answersAt) != 1 {
						wrong.Store(true)
					}
				}
			})
			if wrong.Load() {
				b.Fatal("a reply had no answer")
			}
		})
	}
}
