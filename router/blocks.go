package router

import (
	"math"
	"math/bits"
)

// blockTable answers IPv4 lookups down to /24 in a quarter of the memory that
// spans take, which is what keeps a map of the world in a core's own cache.
// The space is cut into prefixes that each have one answer. Bitmaps mark where
// they start, so counting bits finds an address's prefix without a search.
type blockTable struct {
	upper   []bitRank // by /12: which of its /18s are in lower
	lower   []bitRank // by such /18: at which of its /24s a block starts
	blocks  []uint16  // indexes into answers
	narrow  []uint8   // stands in for blocks if there are few answers
	answers []blockAnswer
}

// bitRank is 64 marks, and the number of the last mark before them. Its fields
// are 32 bits wide to avoid padding.
type bitRank struct {
	low, high uint32
	before    int32
}

func (r *bitRank) marks() uint64 { return uint64(r.high)<<32 | uint64(r.low) }

func (r *bitRank) mark(position uint32) {
	marks := r.marks() | 1<<(position&63)
	r.low, r.high = uint32(marks), uint32(marks>>32)
}

// lastUpTo returns the number of the last mark at or before a position.
func (r *bitRank) lastUpTo(position uint32) int {
	return int(r.before) + bits.OnesCount64(r.marks()<<(63-position&63))
}

// blockAnswer has a scope over 24 where the spans must be asked.
type blockAnswer struct {
	class uint32
	scope int32
}

func newBlockTable(lookup func(key uint32) (class uint32, scope int)) *blockTable {
	askSpans := blockAnswer{scope: 32}
	t := &blockTable{upper: make([]bitRank, 1<<12), answers: []blockAnswer{askSpans}}
	numbers := map[blockAnswer]uint16{}
	for start := uint64(0); start <= math.MaxUint32; {
		key := uint32(start)
		class, scope := lookup(key)
		answer := blockAnswer{class, int32(scope)}
		if numbers[answer] == 0 && scope <= 24 && len(t.answers) <= math.MaxUint16 {
			numbers[answer], t.answers = uint16(len(t.answers)), append(t.answers, answer)
		}
		if upper := &t.upper[key>>20]; upper.marks()>>(key>>14&63)&1 == 0 {
			upper.mark(key >> 14)
			t.lower = append(t.lower, bitRank{before: int32(len(t.blocks)) - 1})
		}
		t.lower[len(t.lower)-1].mark(key >> 8)
		t.blocks = append(t.blocks, numbers[answer])
		start += 1 << (32 - min(scope, 24))
	}
	last := int32(-1)
	for i := range t.upper {
		t.upper[i].before = last
		last += int32(bits.OnesCount64(t.upper[i].marks()))
	}
	if len(t.answers) <= 1<<8 {
		t.narrow = make([]uint8, len(t.blocks))
		for i, number := range t.blocks {
			t.narrow[i] = uint8(number)
		}
		t.blocks = nil
	}
	return t
}

// find needs no case for an unmarked /18. That lies in a wider block, which is
// alone in the marked /18 where it starts, at position 0.
func (t *blockTable) find(key uint32) blockAnswer {
	block := t.lower[t.upper[key>>20].lastUpTo(key>>14)].lastUpTo(key >> 8)
	if t.narrow != nil {
		return t.answers[t.narrow[block]]
	}
	return t.answers[t.blocks[block]]
}
