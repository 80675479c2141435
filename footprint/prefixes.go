package footprint

import (
	"cmp"
	"hash/maphash"
	"iter"
	"net/netip"
	"slices"

	"github.com/ucdn/ucdn/internal/geotext"
)

// Prefixes is a compact list of CIDR prefixes: 8 bytes for each IPv4 prefix.
// The zero value is empty. Like a slice, a copy shares its storage, so add
// only to the original.
type Prefixes struct {
	v4     []prefix4
	v6     []prefix6
	digest digest
}

// prefix4 is the address above 8 bits of length, so it sorts as a number.
type prefix4 uint64

func (p prefix4) start() uint32 { return uint32(p >> 8) }
func (p prefix4) length() int   { return int(p & 0xff) }

type prefix6 struct {
	start  Addr6
	length int
}

// digest identifies a list whatever its order. It is a sum of keyed hashes,
// kept up as the list grows, so that finding a long list in a cache is free.
type digest [2]uint64

var digestSeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func addToDigest[T comparable](d *digest, value T) {
	d[0] += maphash.Comparable(digestSeeds[0], value)
	d[1] += maphash.Comparable(digestSeeds[1], value)
}

// NewPrefixes returns a list of the given prefixes.
func NewPrefixes(prefixes ...netip.Prefix) Prefixes {
	var list Prefixes
	for _, prefix := range prefixes {
		list.Add(prefix)
	}
	return list
}

// Add appends a prefix without its host bits. An invalid one is left out.
func (p *Prefixes) Add(prefix netip.Prefix) {
	if !prefix.IsValid() {
		return
	}
	if prefix = geotext.Canonical(prefix); prefix.Addr().Is4() {
		p.add4(prefix4(toAddr4(prefix.Addr()))<<8 | prefix4(prefix.Bits()))
	} else {
		p.add6(prefix6{toAddr6(prefix.Addr()), prefix.Bits()})
	}
}

func (p *Prefixes) add4(prefix prefix4) {
	p.v4 = append(p.v4, prefix)
	addToDigest(&p.digest, prefix)
}

func (p *Prefixes) add6(prefix prefix6) {
	p.v6 = append(p.v6, prefix)
	addToDigest(&p.digest, prefix)
}

// Grow makes room for that many more prefixes of each family.
func (p *Prefixes) Grow(ipv4, ipv6 int) {
	p.v4, p.v6 = slices.Grow(p.v4, ipv4), slices.Grow(p.v6, ipv6)
}

// Len returns the number of prefixes.
func (p Prefixes) Len() int { return len(p.v4) + len(p.v6) }

// All yields the IPv4 prefixes and then the IPv6 ones, each in the order added.
func (p Prefixes) All() iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for _, prefix := range p.v4 {
			if !yield(netip.PrefixFrom(fromAddr4(prefix.start()), prefix.length())) {
				return
			}
		}
		for _, prefix := range p.v6 {
			if !yield(netip.PrefixFrom(fromAddr6(prefix.start), prefix.length)) {
				return
			}
		}
	}
}

func (p Prefixes) set() *Set {
	v4 := edgeBuilder[uint32]{edges: make([]uint32, 0, 2*len(p.v4)), less: less4}
	for _, prefix := range sorted4(p.v4) {
		end, bounded := after4(prefix.start(), prefix.length())
		v4.add(prefix.start(), end, bounded)
	}
	v6 := edgeBuilder[Addr6]{edges: make([]Addr6, 0, 2*len(p.v6)), less: less6}
	for _, prefix := range sorted6(p.v6) {
		end, bounded := after6(prefix.start, prefix.length)
		v6.add(prefix.start, end, bounded)
	}
	return &Set{v4: trimmed(v4.edges), v6: trimmed(v6.edges)}
}

// sorted4 is a radix sort by address, which keeps loading linear in time.
func sorted4(prefixes []prefix4) []prefix4 {
	const digitBits, worthRadix = 11, 4096
	if slices.IsSorted(prefixes) {
		return prefixes
	}
	if len(prefixes) < worthRadix {
		prefixes = slices.Clone(prefixes)
		slices.Sort(prefixes)
		return prefixes
	}
	buffers := [2][]prefix4{make([]prefix4, len(prefixes)), make([]prefix4, len(prefixes))}
	for pass := range 3 {
		digit := func(p prefix4) uint32 { return p.start() >> (pass * digitBits) % (1 << digitBits) }
		var offsets [1<<digitBits + 1]int
		for _, prefix := range prefixes {
			offsets[digit(prefix)+1]++
		}
		for i := 1; i < len(offsets); i++ {
			offsets[i] += offsets[i-1]
		}
		sorted := buffers[pass%2]
		for _, prefix := range prefixes {
			sorted[offsets[digit(prefix)]] = prefix
			offsets[digit(prefix)]++
		}
		prefixes = sorted
	}
	return prefixes
}

func sorted6(prefixes []prefix6) []prefix6 {
	byStart := func(a, b prefix6) int {
		return cmp.Or(cmp.Compare(a.start.Hi, b.start.Hi), cmp.Compare(a.start.Lo, b.start.Lo))
	}
	if !slices.IsSortedFunc(prefixes, byStart) {
		prefixes = slices.Clone(prefixes)
		slices.SortFunc(prefixes, byStart)
	}
	return prefixes
}

// edgeBuilder joins ranges, given in the order of their starts, into edges.
type edgeBuilder[E any] struct {
	edges []E
	less  func(a, b E) bool
}

// add takes the range from start up to end or, unless bounded, to the end of the family.
func (b *edgeBuilder[E]) add(start, end E, bounded bool) {
	last := len(b.edges) - 1
	switch {
	case len(b.edges)%2 == 1:
		return
	case last < 0 || b.less(b.edges[last], start):
		b.edges = append(b.edges, start)
	case bounded && !b.less(b.edges[last], end):
		return
	default:
		b.edges = b.edges[:last]
	}
	if bounded {
		b.edges = append(b.edges, end)
	}
}

// trimmed gives back the storage of a slice that is mostly unused.
func trimmed[E any](values []E) []E {
	if len(values) < cap(values)/2 {
		return slices.Clone(values)
	}
	return values
}
