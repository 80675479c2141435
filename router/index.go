package router

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/ucdn/ucdn/footprint"
)

// Up to this many spans stay in the cache as they are.
const cachedSpans = 4096

// index maps every address to its class.
type index struct {
	blocks *blockTable // a faster form of v4, if that is large
	v4     spanTable[uint32]
	v6     spanTable[uint64] // by the upper half of the address
	// lowHalves completes the starts of v6. It is nil unless a span is finer than /64.
	lowHalves []uint64
}

// lookup returns the class of an address, and the length of the widest prefix
// around it that lies within its span.
func (x *index) lookup(addr netip.Addr) (class uint32, scope int) {
	if addr.Is4() {
		octets := addr.As4()
		key := binary.BigEndian.Uint32(octets[:])
		if x.blocks != nil {
			if answer := x.blocks.find(key); answer.scope <= 24 {
				return answer.class, int(answer.scope)
			}
		}
		return x.lookup4(key)
	}
	octets := addr.As16()
	return x.lookup6(footprint.Addr6{Hi: binary.BigEndian.Uint64(octets[:8]), Lo: binary.BigEndian.Uint64(octets[8:])})
}

func (x *index) lookup4(key uint32) (class uint32, scope int) {
	i := x.v4.find(key)
	if i > 0 {
		scope = bits.LeadingZeros32(key^(x.v4.spans[i].start-1)) + 1
	}
	if i+1 < x.v4.count {
		scope = max(scope, bits.LeadingZeros32(key^x.v4.spans[i+1].start)+1)
	}
	return x.v4.spans[i].class, scope
}

func (x *index) lookup6(key footprint.Addr6) (class uint32, scope int) {
	i := x.v6.find(key.Hi)
	if x.lowHalves != nil && x.v6.spans[i].start == key.Hi {
		first := x.v6.firstAt(key.Hi)
		offset, exact := slices.BinarySearch(x.lowHalves[first:i+1], key.Lo)
		i = first + offset - one(!exact)
	}
	if i > 0 {
		start := x.start6(i)
		lo, borrow := bits.Sub64(start.Lo, 1, 0)
		scope = sharedBits(key, footprint.Addr6{Hi: start.Hi - borrow, Lo: lo}) + 1
	}
	if i+1 < x.v6.count {
		scope = max(scope, sharedBits(key, x.start6(i+1))+1)
	}
	return x.v6.spans[i].class, scope
}

func (x *index) start6(i int) footprint.Addr6 {
	if x.lowHalves == nil {
		return footprint.Addr6{Hi: x.v6.spans[i].start}
	}
	return footprint.Addr6{Hi: x.v6.spans[i].start, Lo: x.lowHalves[i]}
}

func sharedBits(a, b footprint.Addr6) int {
	if a.Hi != b.Hi {
		return bits.LeadingZeros64(a.Hi ^ b.Hi)
	}
	return 64 + bits.LeadingZeros64(a.Lo^b.Lo)
}

func (x *index) size() int { return x.v4.count + x.v6.count }

// merged returns an index with each class replaced by its representative, and
// the neighbours that then agree joined.
func (x *index) merged(representative []uint32) *index {
	var b indexBuilder
	for _, s := range x.v4.spans[:x.v4.count] {
		b.add4(s.start, representative[s.class])
	}
	for i, s := range x.v6.spans[:x.v6.count] {
		b.add6(x.start6(i), representative[s.class])
	}
	return b.index()
}

// indexBuilder takes each family's spans in order, from address 0.
type indexBuilder struct {
	v4        []span[uint32]
	v6        []span[uint64]
	lowHalves []uint64
}

func (b *indexBuilder) add4(start, class uint32) {
	if len(b.v4) == 0 || b.v4[len(b.v4)-1].class != class {
		b.v4 = append(b.v4, span[uint32]{start, class})
	}
}

func (b *indexBuilder) add6(start footprint.Addr6, class uint32) {
	if len(b.v6) == 0 || b.v6[len(b.v6)-1].class != class {
		b.v6 = append(b.v6, span[uint64]{start.Hi, class})
		b.lowHalves = append(b.lowHalves, start.Lo)
	}
}

func (b *indexBuilder) index() *index {
	x := &index{v4: newSpanTable(b.v4), v6: newSpanTable(b.v6)}
	if slices.Max(b.lowHalves) != 0 {
		x.lowHalves = b.lowHalves
	}
	if x.v4.count > cachedSpans {
		x.blocks = newBlockTable(x.lookup4)
	}
	return x
}
