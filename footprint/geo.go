package footprint

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"sync"
)

// Place is what is known of an address. A zero field is unknown.
type Place struct {
	ASN uint32
	// Country is an ISO 3166-1 code in lower case.
	Country string
	// Subdivisions are ISO 3166-2 codes in lower case, such as "gb-eng", the
	// largest first. The slice is shared and must not be modified.
	Subdivisions []string
}

// Geo maps addresses to places. It is immutable and safe for concurrent use.
// A nil *Geo knows nothing.
type Geo struct {
	// Networks and regions have different borders, and together far more ranges than apart.
	networks, regions *atlas
	knows             attributes
	warnings          []string

	jointOnce sync.Once
	joint     *atlas
}

// attributes is a set of the things that a Geo can know.
type attributes uint8

const (
	attributeASN attributes = 1 << iota
	attributeCountry
	attributeSubdivision
)

// Layer lays each Geo over those after it: for every address, the first that
// knows an attribute wins. Subdivisions are taken from a lower layer only if
// it agrees on the country.
func Layer(top ...*Geo) *Geo {
	layers := slices.DeleteFunc(slices.Clone(top), func(g *Geo) bool { return g == nil })
	return fold(layers, nil, func(upper, lower *Geo) *Geo {
		return &Geo{
			networks: overlay(upper.networks, lower.networks, firstKnown),
			regions:  overlay(upper.regions, lower.regions, firstKnown),
			knows:    upper.knows | lower.knows,
			warnings: slices.Concat(upper.warnings, lower.warnings),
		}
	})
}

func firstKnown(upper, lower Place) Place {
	upper.ASN, upper.Country = cmp.Or(upper.ASN, lower.ASN), cmp.Or(upper.Country, lower.Country)
	if len(upper.Subdivisions) == 0 && upper.Country == lower.Country {
		upper.Subdivisions = lower.Subdivisions
	}
	return upper
}

// Lookup returns the place of addr. It does not allocate.
func (g *Geo) Lookup(addr netip.Addr) Place {
	if g == nil {
		return Place{}
	}
	place := g.regions.lookup(addr)
	place.ASN = g.networks.lookup(addr).ASN
	return place
}

// Warnings lists the entries that were dropped or whose meaning was guessed.
func (g *Geo) Warnings() []string {
	if g == nil {
		return nil
	}
	return slices.Clone(g.warnings)
}

// Countries yields each known country and its addresses, in alphabetical order.
func (g *Geo) Countries() iter.Seq2[string, *Set] {
	return func(yield func(string, *Set) bool) {
		if g.known()&attributeCountry == 0 {
			return
		}
		for _, code := range slices.Sorted(maps.Keys(g.regions.codes())) {
			if len(code) == 2 && !yield(code, g.regions.setOf(code)) {
				return
			}
		}
	}
}

func (g *Geo) known() attributes {
	if g == nil {
		return 0
	}
	return g.knows
}

// atlasFor returns the smallest atlas that tells the attributes, which g must know.
func (g *Geo) atlasFor(needed attributes) *atlas {
	switch {
	case needed == attributeASN:
		return g.networks
	case needed&attributeASN == 0:
		return g.regions
	}
	g.jointOnce.Do(func() { g.joint = overlay(g.networks, g.regions, firstKnown) })
	return g.joint
}
