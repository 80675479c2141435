package footprint_test

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/ucdn/ucdn/footprint"
)

func TestNewSet(t *testing.T) {
	for want, cidrs := range map[string][]string{
		"":                              nil,
		"192.0.2.0/24":                  {"192.0.2.128/25", "192.0.2.0/25", "192.0.2.7/32"},
		"198.51.100.0/24":               {"198.51.100.77/24"},
		"203.0.113.0/24":                {"::ffff:203.0.113.0/120"},
		"0.0.0.0/32 255.255.255.255/32": {"255.255.255.255/32", "0.0.0.0/32"},
		everybody:                       {"128.0.0.0/1", "0.0.0.0/1", "255.0.0.0/8", "::/1", "8000::/1"},
		"2001:db8::/63":                 {"2001:db8::/65", "2001:db8:0:0:8000::/65", "2001:db8:0:1::/64"},
	} {
		wantSet(t, "set", footprint.NewSet(prefixes(cidrs...)...), want)
	}
}

func TestContainsReadsEveryFormOfAnAddress(t *testing.T) {
	set := footprint.NewSet(prefixes("192.0.2.0/24", "fe80::/10")...)
	if !set.Contains(ip("::ffff:192.0.2.1")) || !set.Contains(ip("fe80::1%eth0")) {
		t.Error("a mapped or zoned address missed")
	}
	if footprint.NewSet(prefixes("::/0")...).Contains(ip("::ffff:192.0.2.1")) || footprint.All().Contains(netip.Addr{}) {
		t.Error("a mapped address matched IPv6, or the zero address matched")
	}
}

func TestSetAlgebraAgreesWithPlainLists(t *testing.T) {
	for seed := range uint64(300) {
		r := newRandom(seed)
		a, b := r.prefixes(r.IntN(40)), r.prefixes(r.IntN(40))
		setA, setB := footprint.NewSet(a...), footprint.NewSet(b...)
		either, both, onlyA := setA.Union(setB), setA.Intersect(setB), setA.Subtract(setB)
		for _, addr := range borders(slices.Concat(a, b)) {
			holds := func(prefix netip.Prefix) bool { return prefix.Contains(addr) }
			inA, inB := slices.ContainsFunc(a, holds), slices.ContainsFunc(b, holds)
			if either.Contains(addr) != (inA || inB) || both.Contains(addr) != (inA && inB) || onlyA.Contains(addr) != (inA && !inB) {
				t.Fatalf("seed %d: wrong at %s for %v and %v", seed, addr, a, b)
			}
		}
		for _, set := range []*footprint.Set{either, both, onlyA} {
			again := footprint.NewSet(slices.Collect(set.Prefixes())...)
			if !slices.Equal(again.V4(), set.V4()) || !slices.Equal(again.V6(), set.V6()) {
				t.Fatalf("seed %d: the edges of %s are not the fewest", seed, show(set))
			}
		}
	}
}

func TestOrderOfALongListChangesNothing(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	shuffled := make([]netip.Prefix, 20_000)
	for i := range shuffled {
		shuffled[i] = netip.PrefixFrom(addr4(r.Uint32()), 14+r.IntN(19)).Masked()
	}
	sorted := slices.SortedFunc(slices.Values(shuffled), netip.Prefix.Compare)
	if got, want := footprint.NewSet(shuffled...).V4(), footprint.NewSet(sorted...).V4(); !slices.Equal(got, want) || len(got) < 10_000 {
		t.Errorf("%d edges when shuffled, %d when sorted", len(got), len(want))
	}
}
