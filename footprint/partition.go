package footprint

import (
	"iter"
	"math/bits"
	"net/netip"
	"slices"
	"sync"
)

// partition gives every address a small number, its id. Id 0 means no data.
type partition struct {
	v4 runs[uint32]
	v6 runs[Addr6]
}

// runs says that ids[i] holds from starts[i] to the next start. Before the
// first start the id is 0. Neighbours differ.
type runs[E comparable] struct {
	starts []E
	ids    []uint32

	// The runs of id are byID[offsets[id]:offsets[id+1]].
	indexOnce     sync.Once
	byID, offsets []uint32
}

// mark sets the id from addr onward. Addresses come in ascending order within
// a family; for a repeated one the last call counts.
func (p *partition) mark(addr netip.Addr, id uint32) {
	if addr.Is4() {
		p.v4.mark(toAddr4(addr), id)
	} else {
		p.v6.mark(toAddr6(addr), id)
	}
}

func (r *runs[E]) mark(start E, id uint32) {
	if last := len(r.starts) - 1; last >= 0 && r.starts[last] == start {
		r.starts, r.ids = r.starts[:last], r.ids[:last]
	}
	if id != r.idBefore(len(r.ids)) {
		r.starts, r.ids = append(r.starts, start), append(r.ids, id)
	}
}

func (r *runs[E]) idBefore(run int) uint32 {
	if run == 0 {
		return 0
	}
	return r.ids[run-1]
}

func (p *partition) at(addr netip.Addr) uint32 {
	switch addr = addr.Unmap(); {
	case addr.Is4():
		return p.v4.idBefore(countUpTo(p.v4.starts, toAddr4(addr), less4))
	case addr.Is6():
		return p.v6.idBefore(countUpTo(p.v6.starts, toAddr6(addr), less6))
	}
	return 0
}

type labelledPrefix struct {
	prefix netip.Prefix
	id     uint32
}

// markLongest fills an empty partition, so that an address gets the id of the
// longest prefix around it. It sorts entries.
func (p *partition) markLongest(entries []labelledPrefix) {
	slices.SortFunc(entries, func(a, b labelledPrefix) int { return a.prefix.Compare(b.prefix) })
	open := []labelledPrefix{{}}
	closeUpTo := func(addr netip.Addr) {
		for top := len(open) - 1; top > 0 && !open[top].prefix.Contains(addr); top-- {
			if next, ok := after(open[top].prefix); ok {
				p.mark(next, open[top-1].id)
			}
			open = open[:top]
		}
	}
	for _, entry := range entries {
		closeUpTo(entry.prefix.Addr())
		p.mark(entry.prefix.Addr(), entry.id)
		open = append(open, entry)
	}
	closeUpTo(netip.Addr{})
}

// markOverlay fills an empty partition with what join makes of the ids of a
// and b. It must make 0 of two zeros.
func (p *partition) markOverlay(a, b *partition, join func(idA, idB uint32) uint32) {
	p.v4.markOverlay(&a.v4, &b.v4, less4, join)
	p.v6.markOverlay(&a.v6, &b.v6, less6, join)
}

func (r *runs[E]) markOverlay(a, b *runs[E], less func(a, b E) bool, join func(idA, idB uint32) uint32) {
	for i, j := 0, 0; i < len(a.starts) || j < len(b.starts); {
		var start E
		if j == len(b.starts) || i < len(a.starts) && less(a.starts[i], b.starts[j]) {
			start = a.starts[i]
			i++
		} else {
			start = b.starts[j]
			j++
		}
		r.mark(start, join(a.idBefore(i), b.idBefore(j)))
	}
}

// set returns the addresses that have one of ids. An index by id keeps this
// from walking the whole partition for each footprint.
func (p *partition) set(ids []uint32) *Set {
	if len(ids) == 0 {
		return nobody
	}
	return &Set{v4: p.v4.edges(ids), v6: p.v6.edges(ids)}
}

func (r *runs[E]) edges(ids []uint32) []E {
	r.indexOnce.Do(r.buildIndex)
	chosen, count := make(bitset, len(r.ids)/64+1), 0
	for _, id := range ids {
		for _, run := range r.runsOf(id) {
			chosen[run/64] |= 1 << (run % 64)
			count++
		}
	}
	edges := make([]E, 0, 2*count+2)
	toggle := func(at E) {
		if last := len(edges) - 1; last >= 0 && edges[last] == at {
			edges = edges[:last]
		} else {
			edges = append(edges, at)
		}
	}
	if slices.Contains(ids, 0) {
		toggle(*new(E))
		if len(r.starts) > 0 {
			toggle(r.starts[0])
		}
	}
	for run := range chosen.all() {
		toggle(r.starts[run])
		if run+1 < len(r.starts) {
			toggle(r.starts[run+1])
		}
	}
	return trimmed(edges)
}

func (r *runs[E]) runsOf(id uint32) []uint32 {
	if int(id)+1 >= len(r.offsets) {
		return nil
	}
	return r.byID[r.offsets[id]:r.offsets[id+1]]
}

func (r *runs[E]) buildIndex() {
	if len(r.ids) == 0 {
		return
	}
	r.offsets = make([]uint32, slices.Max(r.ids)+2)
	for _, id := range r.ids {
		r.offsets[id+1]++
	}
	for i := 1; i < len(r.offsets); i++ {
		r.offsets[i] += r.offsets[i-1]
	}
	next := slices.Clone(r.offsets)
	r.byID = make([]uint32, len(r.ids))
	for run, id := range r.ids {
		r.byID[next[id]] = uint32(run)
		next[id]++
	}
}

type bitset []uint64

func (b bitset) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range b {
			for ; word != 0; word &= word - 1 {
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}
