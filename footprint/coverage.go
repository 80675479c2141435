package footprint

import (
	"maps"
	"slices"

	"github.com/ucdn/ucdn/mel"
)

// Coverage is the clients that a list of footprints matches. It is made by
// [Resolver.Resolve], is safe for concurrent use and must not be modified.
type Coverage struct {
	// Sure holds the clients that always match.
	Sure *Set
	// Maybe holds the other clients that can match, as [Coverage.Match] decides.
	Maybe *Set
	// Unknown holds the clients outside Sure that might match a footprint that
	// cannot be evaluated. Do not delegate them, but do apply limits to them.
	Unknown *Set
	// Problems lists the footprints that cannot be evaluated or match nobody.
	Problems []string

	root *node
	err  error
}

// Err returns those of the Problems that are faults of the advertisement
// itself: named footprints that are not defined or that form a cycle.
func (c *Coverage) Err() error { return c.err }

// Match reports whether the client and request of env match. It locates the
// client itself, and may overwrite the ASN, Country and Subdivisions of env.
// An expression that fails does not match.
func (c *Coverage) Match(env *mel.Env) bool { return c.root.match(env) }

// Tier is the clients that a footprint matches with one specificity.
type Tier struct {
	// Rank is higher for a more specific match. Only its order has meaning.
	Rank int
	Set  *Set
}

// The ranks, from the least specific.
const (
	rankEverybody = iota
	rankCountry
	rankSubdivision
	rankNetwork // an AS number or an expression; a prefix adds its length

	ranksPerLevel = 256 // of the hierarchy of named footprints
)

// Tiers divides Sure and Maybe by specificity, highest rank first. Tiers may
// overlap; an address has the highest rank that holds it.
//
// A lower level in the hierarchy of named footprints outranks a higher one.
// Within a level the order is: a longer prefix, an AS number or expression, a
// subdivision, a country, and last a /0 or no footprint at all.
func (c *Coverage) Tiers() []Tier { return c.root.rankedTiers() }

func (n *node) rankedTiers() []Tier {
	n.tiersOnce.Do(func() {
		byRank := n.setsByRank()
		for _, rank := range slices.Backward(slices.Sorted(maps.Keys(byRank))) {
			set := fold(byRank[rank], nobody, (*Set).Union)
			if n.kind == kindAllOf || n.kind == kindPrefixes && n.label != "" {
				set = set.Intersect(n.possible())
			}
			if !set.Empty() {
				n.tiers = append(n.tiers, Tier{rank, set})
			}
		}
	})
	return n.tiers
}

func (n *node) setsByRank() map[int][]*Set {
	switch {
	case n.kind == kindPrefixes:
		return n.prefixes.setsByRank()
	case n.kind == kindAllOf && len(n.children) == 0:
		return map[int][]*Set{rankEverybody: {everybody}}
	case n.kind == kindCodes && n.label == TypeCountry:
		return map[int][]*Set{rankCountry: {n.sure}}
	case n.kind == kindCodes && n.label == TypeSubdivision:
		return map[int][]*Set{rankSubdivision: {n.sure}}
	case n.kind == kindCodes || n.kind == kindExpr:
		return map[int][]*Set{rankNetwork: {n.possible()}}
	}
	byRank := map[int][]*Set{}
	for _, child := range n.children {
		for _, tier := range child.rankedTiers() {
			if n.kind == kindCited {
				tier.Rank = n.depth*ranksPerLevel + tier.Rank%ranksPerLevel
			}
			byRank[tier.Rank] = append(byRank[tier.Rank], tier.Set)
		}
	}
	return byRank
}

func (p Prefixes) setsByRank() map[int][]*Set {
	var byLength [129]Prefixes
	for _, prefix := range p.v4 {
		byLength[prefix.length()].v4 = append(byLength[prefix.length()].v4, prefix)
	}
	for _, prefix := range p.v6 {
		byLength[prefix.length].v6 = append(byLength[prefix.length].v6, prefix)
	}
	byRank := map[int][]*Set{rankEverybody: {byLength[0].set()}}
	for length := 1; length < len(byLength); length++ {
		if byLength[length].Len() > 0 {
			byRank[rankNetwork+length] = []*Set{byLength[length].set()}
		}
	}
	return byRank
}
