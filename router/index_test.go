package router

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sort"
	"testing"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
)

func checkSpanTable[K uint32 | uint64](t *testing.T, random *rand.Rand) {
	// Clusters of every density, with repeats and both ends of the key space.
	starts := []K{0, ^K(0) - K(random.IntN(2))}
	for range 1 + random.IntN(20) {
		centre, spread := K(random.Uint64()), random.IntN(64)
		for range random.IntN(200) {
			starts = append(starts, centre+K(random.Uint64()>>spread))
		}
	}
	slices.Sort(starts)
	spans := make([]span[K], len(starts))
	for i, start := range starts {
		spans[i].start = start
	}
	table := newSpanTable(spans)
	for _, start := range starts {
		for _, key := range []K{start - 1, start, start + 1, K(random.Uint64())} {
			if got, want := table.find(key), sort.Search(len(starts), func(i int) bool { return starts[i] > key })-1; got != want {
				t.Fatalf("find(%#x) = %d, want %d", key, got, want)
			}
		}
	}
}

func TestSpanTableAgreesWithBinarySearch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		checkSpanTable[uint32](t, random)
		checkSpanTable[uint64](t, random)
	}
}

func TestBlocksAgreeWithSpans(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	// The second has more answers than a block can number.
	for _, classes := range []uint32{5, 1 << 20} {
		starts := []uint32{0}
		for range 40000 {
			grain := []int{0, 8, 8, 8, 8, 10, 14, 20}[random.IntN(8)]
			starts = append(starts, random.Uint32()>>(1+random.IntN(8))>>grain<<grain)
		}
		slices.Sort(starts)
		var b indexBuilder
		for _, start := range slices.Compact(starts) {
			b.add4(start, random.Uint32N(classes))
		}
		b.add6(footprint.Addr6{}, 0)
		x := b.index()
		for _, start := range starts {
			for _, key := range []uint32{start - 1, start, start + 256, random.Uint32()} {
				class, scope := x.lookup(netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, key))))
				if wantClass, wantScope := x.lookup4(key); class != wantClass || scope != wantScope || x.blocks == nil {
					t.Fatalf("%#x is in class %d with scope %d, want %d and %d", key, class, scope, wantClass, wantScope)
				}
			}
		}
	}
}

func TestChangedLimitsKeepTheCompiledFootprints(t *testing.T) {
	compiler := NewCompiler(capacity.NewController(capacity.Options{}))
	compile := func(prefix string, hard, current float64) *Table {
		table, err := compiler.Compile(Config{
			Services: []Service{{Name: "s", Hosts: []string{"s"}}},
			DCDNs: []DCDN{{Name: "a", Advertisement: &fci.Advertisement{Capabilities: []fci.Capability{
				{
					Type: fci.TypeRedirectTarget, Target: &fci.RedirectTarget{HTTP: &fci.Target{Host: "a.example"}},
					Footprints: []footprint.Footprint{{Type: footprint.TypeIPv4CIDR, Prefixes: footprint.NewPrefixes(netip.MustParsePrefix(prefix))}},
				},
				{Type: fci.TypeCapacityLimits, Limits: []fci.Limit{{Limit: capacity.Limit{ID: "l", Type: "egress", Hard: hard, Soft: hard, Current: &current}}}},
			}}}},
		})
		if err != nil {
			t.Fatal(err)
		}
		return table
	}
	first, second := compile("10.0.0.0/8", 100, 1), compile("10.0.0.0/8", 50, 50)
	if first.partition != second.partition || first.policies[0].dns.index != second.policies[0].dns.index {
		t.Error("a change of limits compiled the footprints again")
	}
	if d := second.Route(&Request{Client: netip.MustParseAddr("10.0.0.1"), Host: "s"}); d.Outcome != Unavailable {
		t.Errorf("the changed limit is not in force: %+v", d)
	}
	if compile("11.0.0.0/8", 50, 1).partition == second.partition {
		t.Error("a changed footprint was not compiled")
	}
}
