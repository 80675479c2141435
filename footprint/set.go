package footprint

import (
	"iter"
	"net/netip"
	"slices"
)

// Set is an immutable set of IP addresses, held as sorted ranges. The zero
// value is empty. A Set is safe for concurrent use.
type Set struct {
	v4 []uint32
	v6 []Addr6
}

var (
	nobody    = &Set{}
	everybody = &Set{v4: []uint32{0}, v6: []Addr6{{}}}
)

// All returns the set of every IPv4 and IPv6 address.
func All() *Set { return everybody }

// NewSet returns the addresses that are in any of the prefixes.
func NewSet(prefixes ...netip.Prefix) *Set { return NewPrefixes(prefixes...).set() }

// V4 returns the ascending IPv4 addresses at which membership changes,
// starting outside the set. With an odd count the last range runs to the end
// of the family. The caller must not modify the slice.
func (s *Set) V4() []uint32 { return s.v4 }

// V6 is [Set.V4] for IPv6.
func (s *Set) V6() []Addr6 { return s.v6 }

// Empty reports whether the set holds no address.
func (s *Set) Empty() bool { return len(s.v4) == 0 && len(s.v6) == 0 }

func (s *Set) edges() int { return len(s.v4) + len(s.v6) }

func (s *Set) full() bool {
	return slices.Equal(s.v4, everybody.v4) && slices.Equal(s.v6, everybody.v6)
}

// Contains reports whether addr is in the set.
func (s *Set) Contains(addr netip.Addr) bool {
	if addr = addr.Unmap(); addr.Is4() {
		return countUpTo(s.v4, toAddr4(addr), less4)%2 == 1
	}
	return addr.IsValid() && countUpTo(s.v6, toAddr6(addr), less6)%2 == 1
}

// Union returns the addresses that are in either set.
func (s *Set) Union(other *Set) *Set {
	switch {
	case other.Empty() || s.full() || s == other:
		return s
	case s.Empty() || other.full():
		return other
	}
	return s.combine(other, func(inS, inOther bool) bool { return inS || inOther })
}

// Intersect returns the addresses that are in both sets.
func (s *Set) Intersect(other *Set) *Set {
	switch {
	case s.Empty() || other.full() || s == other:
		return s
	case other.Empty() || s.full():
		return other
	}
	return s.combine(other, func(inS, inOther bool) bool { return inS && inOther })
}

// Subtract returns the addresses that are in s and not in other.
func (s *Set) Subtract(other *Set) *Set {
	switch {
	case s.Empty() || other.Empty():
		return s
	case other.full() || s == other:
		return nobody
	}
	return s.combine(other, func(inS, inOther bool) bool { return inS && !inOther })
}

func (s *Set) combine(other *Set, keep func(inS, inOther bool) bool) *Set {
	return &Set{v4: mergeEdges(s.v4, other.v4, less4, keep), v6: mergeEdges(s.v6, other.v6, less6, keep)}
}

// mergeEdges moves in runs: all edges of one list that precede the other's next
// edge are either copied or skipped. A small set thus meets a large one in
// logarithmic time.
func mergeEdges[E any](a, b []E, less func(a, b E) bool, keep func(inA, inB bool) bool) []E {
	var edges []E
	if keep(true, false) && keep(false, true) {
		edges = make([]E, 0, len(a)+len(b)) // a union tends to keep most edges
	}
	inA, inB := false, false
	for len(a) > 0 || len(b) > 0 {
		if n := runBefore(a, b, less); n > 0 {
			if keep(true, inB) != keep(false, inB) {
				edges = append(edges, a[:n]...)
			}
			a, inA = a[n:], inA != (n%2 == 1)
		} else if n := runBefore(b, a, less); n > 0 {
			if keep(inA, true) != keep(inA, false) {
				edges = append(edges, b[:n]...)
			}
			b, inB = b[n:], inB != (n%2 == 1)
		} else {
			if keep(inA, inB) != keep(!inA, !inB) {
				edges = append(edges, a[0])
			}
			a, b, inA, inB = a[1:], b[1:], !inA, !inB
		}
	}
	return trimmed(edges)
}

// runBefore counts the edges that are below the first of others.
func runBefore[E any](edges, others []E, less func(a, b E) bool) int {
	if len(others) == 0 {
		return len(edges)
	}
	count, step := 0, 1
	for ; count+step <= len(edges) && less(edges[count+step-1], others[0]); step *= 2 {
		count += step
	}
	for step /= 2; step > 0; step /= 2 {
		if count+step <= len(edges) && less(edges[count+step-1], others[0]) {
			count += step
		}
	}
	return count
}

// fold joins items in a balanced tree, so that no range is copied more than
// log n times. The join must be associative.
func fold[T any](items []T, none T, join func(a, b T) T) T {
	switch len(items) {
	case 0:
		return none
	case 1:
		return items[0]
	}
	half := len(items) / 2
	return join(fold(items[:half], none, join), fold(items[half:], none, join))
}

// Prefixes yields the fewest prefixes that make up the set, in order.
func (s *Set) Prefixes() iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		_ = yieldPrefixes(s.v4, fromAddr4, yield) && yieldPrefixes(s.v6, fromAddr6, yield)
	}
}

func yieldPrefixes[E any](edges []E, toAddr func(E) netip.Addr, yield func(netip.Prefix) bool) bool {
	for i := 0; i < len(edges); i += 2 {
		var end netip.Addr
		if i+1 < len(edges) {
			end = toAddr(edges[i+1])
		}
		for start, more := toAddr(edges[i]), true; more && start != end; {
			prefix := widestPrefix(start, end)
			if !yield(prefix) {
				return false
			}
			start, more = after(prefix)
		}
	}
	return true
}

// widestPrefix returns the widest prefix that begins at start and stops short
// of end, which is the zero Addr at the end of the family.
func widestPrefix(start, end netip.Addr) netip.Prefix {
	low, high := 0, start.BitLen()
	for low < high {
		middle := (low + high) / 2
		if prefix := netip.PrefixFrom(start, middle); prefix.Masked() == prefix && !prefix.Contains(end) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return netip.PrefixFrom(start, low)
}
