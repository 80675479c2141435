package router

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/ucdn/ucdn/footprint"
)

// maxOverlap bounds the sum, over all classes, of the sets that hold the class.
// It grows with the square of the number of sets if all of them overlap.
const maxOverlap = 1 << 25

// partition cuts the address space into classes: the addresses that lie in
// exactly the same sets. It depends on footprints alone, so it outlives a table.
type partition struct {
	sets    []*footprint.Set
	index   *index
	members [][]uint32 // by class: the numbers of its sets, ascending
}

// overlay is the state of a sweep along the addresses.
type overlay struct {
	members [][]uint32
	overlap int
	// A class is known by the XOR of a random 128-bit tag of each of its sets,
	// which one edge updates in constant time.
	tags    []tag
	current tag
	inside  map[uint32]struct{}
	classes map[tag]uint32
}

type tag [2]uint64

func newPartition(sets []*footprint.Set) (*partition, error) {
	o := &overlay{classes: map[tag]uint32{}, inside: map[uint32]struct{}{}}
	v4, v6 := make([][]uint32, len(sets)), make([][]footprint.Addr6, len(sets))
	edges4 := 0
	for i, set := range sets {
		o.tags = append(o.tags, tag{rand.Uint64(), rand.Uint64()})
		v4[i], v6[i] = set.V4(), set.V6()
		edges4 += len(v4[i])
	}
	b := indexBuilder{v4: make([]span[uint32], 0, edges4+1)}
	sweep(o, v4, func(edge uint32) footprint.Addr6 { return footprint.Addr6{Hi: uint64(edge)} },
		func(start footprint.Addr6, class uint32) { b.add4(uint32(start.Hi), class) })
	sweep(o, v6, func(edge footprint.Addr6) footprint.Addr6 { return edge }, b.add6)
	if o.overlap > maxOverlap {
		return nil, fmt.Errorf("the footprints overlap in more than the limit of %d ways", maxOverlap)
	}
	return &partition{sets: sets, index: b.index(), members: o.members}, nil
}

// cursor is the next edge of one set.
type cursor struct {
	edge      footprint.Addr6
	set, next uint32
}

// sweep merges the sets' sorted edges and emits the class that starts at each.
func sweep[E any](o *overlay, edges [][]E, widen func(E) footprint.Addr6, emit func(footprint.Addr6, uint32)) {
	o.current = tag{}
	clear(o.inside)
	var heap []cursor
	for set, list := range edges {
		if len(list) > 0 {
			heap = append(heap, cursor{widen(list[0]), uint32(set), 1})
		}
	}
	for i := len(heap) / 2; i >= 0; i-- {
		siftDown(heap, i)
	}
	var at footprint.Addr6
	for len(heap) > 0 && o.overlap <= maxOverlap {
		top := &heap[0]
		if top.edge != at {
			emit(at, o.class())
			at = top.edge
		}
		o.cross(top.set, top.next%2 == 1)
		if list := edges[top.set]; int(top.next) < len(list) {
			top.edge = widen(list[top.next])
			top.next++
		} else {
			*top, heap = heap[len(heap)-1], heap[:len(heap)-1]
		}
		siftDown(heap, 0)
	}
	emit(at, o.class())
}

// siftDown stands in for container/heap, whose interface calls would be most of a compile.
func siftDown(heap []cursor, i int) {
	before := func(a, b int) bool {
		x, y := heap[a].edge, heap[b].edge
		return x.Hi < y.Hi || x.Hi == y.Hi && x.Lo < y.Lo
	}
	for child := 2*i + 1; child < len(heap); i, child = child, 2*child+1 {
		if child+1 < len(heap) && before(child+1, child) {
			child++
		}
		if !before(child, i) {
			return
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
}

func (o *overlay) cross(set uint32, entering bool) {
	o.current[0] ^= o.tags[set][0]
	o.current[1] ^= o.tags[set][1]
	if entering {
		o.inside[set] = struct{}{}
	} else {
		delete(o.inside, set)
	}
}

func (o *overlay) class() uint32 {
	class, known := o.classes[o.current]
	if !known {
		members := make([]uint32, 0, len(o.inside))
		for set := range o.inside {
			members = append(members, set)
		}
		slices.Sort(members)
		class = uint32(len(o.members))
		o.classes[o.current] = class
		o.members = append(o.members, members)
		o.overlap += len(members)
	}
	return class
}
