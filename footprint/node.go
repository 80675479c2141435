package footprint

import (
	"math"
	"sync"

	"github.com/ucdn/ucdn/mel"
)

type nodeKind uint8

const (
	kindAllOf    nodeKind = iota // every child matches; with no children, everybody
	kindAnyOf                    // some child matches; with no children, nobody
	kindNamed                    // a named footprint: like kindAnyOf
	kindCited                    // a reference to its one child, a named footprint at some depth
	kindPrefixes                 // CIDRs, or the CIDRs of a PID
	kindCodes                    // AS numbers, countries or subdivisions
	kindExpr                     // one expression
	kindUnknown                  // cannot be evaluated
)

// node is a compiled footprint. Equal footprints share one, so nodes form a
// graph without cycles. A node does not change once it is built.
type node struct {
	verdict
	id       uint64
	kind     nodeKind
	label    string
	depth    int
	children []*node
	prefixes Prefixes
	codes    []string
	program  *mel.Program
	geo      *Geo
	// evaluations is the most expressions that one request can run.
	evaluations int

	tiersOnce sync.Once
	tiers     []Tier
}

var (
	unknownNode   = &node{kind: kindUnknown, verdict: verdict{nobody, nobody, everybody}}
	everybodyNode = &node{id: math.MaxUint64, kind: kindAllOf, verdict: certain(everybody)}
)

// verdict is what a footprint says of each address; see [Coverage].
type verdict struct{ sure, maybe, unknown *Set }

func certain(set *Set) verdict { return verdict{set, nobody, nobody} }

func (v verdict) possible() *Set { return v.sure.Union(v.maybe) }

func (v verdict) matchesNobody() bool { return v.sure.Empty() && v.maybe.Empty() && v.unknown.Empty() }

func (v verdict) and(other verdict) verdict {
	both := certain(v.sure.Intersect(other.sure))
	if !v.maybe.Empty() || !other.maybe.Empty() {
		both.maybe = v.possible().Intersect(other.possible()).Subtract(both.sure)
	}
	if !v.unknown.Empty() || !other.unknown.Empty() {
		both.unknown = v.unknown.Intersect(other.possible().Union(other.unknown)).Union(other.unknown.Intersect(v.possible()))
	}
	return both
}

func (v verdict) or(other verdict) verdict {
	sure := v.sure.Union(other.sure)
	return verdict{sure, v.maybe.Union(other.maybe).Subtract(sure), v.unknown.Union(other.unknown).Subtract(sure)}
}

func (n *node) match(env *mel.Env) bool {
	if n.sure.Contains(env.Client) {
		return true
	}
	if !n.maybe.Contains(env.Client) {
		return false
	}
	if n.kind == kindExpr {
		place := n.geo.Lookup(env.Client)
		env.ASN, env.Country, env.Subdivisions = place.ASN, place.Country, place.Subdivisions
		matched, err := n.program.Match(env)
		return matched && err == nil
	}
	decisive := n.kind != kindAllOf
	for _, child := range n.children {
		if child.match(env) == decisive {
			return decisive
		}
	}
	return !decisive
}
