package router

import (
	"math/bits"
	"sort"
)

// A bucket with more starts than this gets a directory of its own.
const bucketSize = 4

// hasChild marks a slot that holds a directory's number, not a span's.
const hasChild = 1 << 31

// span is a run of addresses of one class. It ends where the next one starts.
type span[K uint32 | uint64] struct {
	start K
	class uint32
}

// directory cuts the keys from first on into buckets of 1<<shift. Its first
// slot is for keys below first, and its last bucket runs to the end.
type directory[K uint32 | uint64] struct {
	first      K
	base, last uint32
	shift      uint8
}

// spanTable finds the span of a key by direct indexing. Each directory covers
// only the keys that are in use below it, so clustered IPv6 space takes no more
// steps than IPv4, and memory stays linear in the number of spans.
type spanTable[K uint32 | uint64] struct {
	spans       []span[K] // the first starts at 0; bucketSize sentinels follow the last
	count       int
	directories []directory[K]
	slots       []uint32
}

func newSpanTable[K uint32 | uint64](spans []span[K]) spanTable[K] {
	t := spanTable[K]{count: len(spans), spans: make([]span[K], len(spans)+bucketSize)}
	for i := copy(t.spans, spans); i < len(t.spans); i++ {
		t.spans[i].start = ^K(0)
	}
	t.addDirectory(0, t.count)
	return t
}

// addDirectory indexes spans[from:to] and returns the directory's number.
func (t *spanTable[K]) addDirectory(from, to int) uint32 {
	first := t.spans[from].start
	width := uint64(t.spans[to-1].start - first)
	shift := max(0, bits.Len64(width)-max(2, bits.Len(uint(to-from))-1))
	dir := directory[K]{first: first, base: uint32(len(t.slots)), last: uint32(width >> shift), shift: uint8(shift)}
	number := uint32(len(t.directories))
	t.directories = append(t.directories, dir)
	t.slots = append(t.slots, make([]uint32, dir.last+2)...)
	t.slots[dir.base] = uint32(max(0, from-1))

	next := from
	for bucket := range dir.last + 1 {
		for bucketStart := first + K(bucket)<<shift; next < to && t.spans[next].start <= bucketStart; {
			next++
		}
		inside := next
		for next < to && uint32((t.spans[next].start-first)>>shift) == bucket {
			next++
		}
		slot := uint32(inside - 1)
		if next-inside > bucketSize {
			slot = hasChild | t.addDirectory(inside, next)
		}
		t.slots[dir.base+1+bucket] = slot
	}
	return number
}

// find returns the index of the last span that starts at or before key.
func (t *spanTable[K]) find(key K) int {
	slot := uint32(hasChild)
	for slot&hasChild != 0 {
		dir := &t.directories[slot&^hasChild]
		bucket := uint32(min(uint64(key-dir.first)>>(dir.shift&63), uint64(dir.last))) + 1
		if key < dir.first {
			bucket = 0
		}
		slot = t.slots[dir.base+bucket]
	}
	// Counting, not searching: random clients would mispredict every branch.
	next := (*[bucketSize]span[K])(t.spans[slot+1:])
	passed := one(next[0].start <= key) + one(next[1].start <= key) + one(next[2].start <= key) + one(next[3].start <= key)
	return min(int(slot)+passed, t.count-1)
}

// firstAt returns the index of the first span that starts at or after key.
func (t *spanTable[K]) firstAt(key K) int {
	return sort.Search(t.count, func(i int) bool { return t.spans[i].start >= key })
}

func one(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
