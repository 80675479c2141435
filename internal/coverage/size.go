// Package coverage describes whom each dCDN covers, for `ucdn check` and the console.
package coverage

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/ucdn/ucdn/footprint"
)

const (
	allIPv4 = 1 << 32
	allIPv6 = 1 << 48 // in /48s
)

// Size measures a set of addresses.
type Size struct {
	IPv4 uint64 `json:"ipv4-addresses"`
	// IPv6 is counted in /48 networks, so a /49 is 0.5.
	IPv6 float64 `json:"ipv6-48s"`
}

// Measure returns the size of a set.
func Measure(set *footprint.Set) Size {
	var size Size
	for edges := range slices.Chunk(set.V4(), 2) {
		end := uint64(allIPv4)
		if len(edges) == 2 {
			end = uint64(edges[1])
		}
		size.IPv4 += end - uint64(edges[0])
	}
	for edges := range slices.Chunk(set.V6(), 2) {
		var end footprint.Addr6 // the end of the family, as the subtraction wraps
		if len(edges) == 2 {
			end = edges[1]
		}
		if end == edges[0] {
			size.IPv6 = allIPv6
			break
		}
		low, borrow := bits.Sub64(end.Lo, edges[0].Lo, 0)
		size.IPv6 += float64(end.Hi-edges[0].Hi-borrow)/(1<<16) + float64(low)/(1<<80)
	}
	return size
}

// Country is the part of a set that lies in one country.
type Country struct {
	Country string `json:"country"`
	Size
	// V4 and V6 are the fractions of the country's addresses that the set holds.
	V4 float64 `json:"ipv4-fraction"`
	V6 float64 `json:"ipv6-fraction"`
}

// ByCountry divides a set among the countries that geo knows, largest part first.
func ByCountry(geo *footprint.Geo, set *footprint.Set) []Country {
	return countriesOf(geo).divide(set)
}

type countries []country

type country struct {
	code string
	set  *footprint.Set
	size Size
}

func countriesOf(geo *footprint.Geo) countries {
	var all countries
	for code, set := range geo.Countries() {
		all = append(all, country{code, set, Measure(set)})
	}
	return all
}

func (all countries) divide(set *footprint.Set) []Country {
	parts := []Country{}
	for _, c := range all {
		if part := c.set.Intersect(set); !part.Empty() {
			size := Measure(part)
			parts = append(parts, Country{c.code, size, fraction(float64(size.IPv4), float64(c.size.IPv4)), fraction(size.IPv6, c.size.IPv6)})
		}
	}
	slices.SortStableFunc(parts, func(a, b Country) int {
		return cmp.Or(cmp.Compare(b.IPv4, a.IPv4), cmp.Compare(b.IPv6, a.IPv6))
	})
	return parts
}

func fraction(part, whole float64) float64 {
	if whole == 0 {
		return 0
	}
	return min(1, part/whole)
}
