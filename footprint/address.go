package footprint

import (
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
)

// Addr6 is an IPv6 address as a 128-bit number.
type Addr6 struct{ Hi, Lo uint64 }

func toAddr6(addr netip.Addr) Addr6 {
	b := addr.As16()
	return Addr6{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

func toAddr4(addr netip.Addr) uint32 {
	b := addr.As4()
	return binary.BigEndian.Uint32(b[:])
}

func fromAddr6(a Addr6) netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:8], a.Hi)
	binary.BigEndian.PutUint64(b[8:], a.Lo)
	return netip.AddrFrom16(b)
}

func fromAddr4(a uint32) netip.Addr {
	var b [4]byte
	binary.BigEndian.PutUint32(b[:], a)
	return netip.AddrFrom4(b)
}

func less4(a, b uint32) bool { return a < b }
func less6(a, b Addr6) bool  { return a.Hi < b.Hi || a.Hi == b.Hi && a.Lo < b.Lo }

// after4 returns the address that follows a prefix, unless the family ends there.
func after4(start uint32, length int) (next uint32, ok bool) {
	sum := uint64(start) + 1<<(32-length)
	return uint32(sum), sum <= math.MaxUint32
}

func after6(start Addr6, length int) (next Addr6, ok bool) {
	var carry uint64
	switch {
	case length == 0:
		return Addr6{}, false
	case length <= 64:
		next.Hi, carry = bits.Add64(start.Hi, 1<<(64-length), 0)
	default:
		next.Lo, carry = bits.Add64(start.Lo, 1<<(128-length), 0)
		next.Hi, carry = bits.Add64(start.Hi, 0, carry)
	}
	return next, carry == 0
}

func after(prefix netip.Prefix) (next netip.Addr, ok bool) {
	if prefix.Addr().Is4() {
		a, ok := after4(toAddr4(prefix.Addr()), prefix.Bits())
		return fromAddr4(a), ok
	}
	a, ok := after6(toAddr6(prefix.Addr()), prefix.Bits())
	return fromAddr6(a), ok
}

// countUpTo returns how many of the sorted values are not above value.
func countUpTo[E any](sorted []E, value E, less func(a, b E) bool) int {
	low, high := 0, len(sorted)
	for low < high {
		if middle := (low + high) / 2; less(value, sorted[middle]) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}
