package footprint

import (
	"github.com/ucdn/ucdn/internal/geotext"
	"github.com/ucdn/ucdn/mel"
)

// perRequest is what the address ranges of an expression cannot capture.
const perRequest = mel.UsesAddress | mel.UsesRequest | mel.UsesResponse

// outcome holds the addresses for which a term can be true, can be false and
// can fail. Where they overlap, the address alone does not decide.
type outcome struct {
	canBeTrue, canFail *Set
	// notTrue is nil for the common term that is false exactly where it is not true.
	notTrue *Set
}

func exactly(set *Set) outcome { return outcome{canBeTrue: set, canFail: nobody} }

func (o outcome) canBeFalse() *Set {
	if o.notTrue == nil {
		return everybody.Subtract(o.canBeTrue)
	}
	return o.notTrue
}

func (o outcome) not() outcome {
	if o.notTrue == nil {
		return exactly(o.canBeFalse())
	}
	return outcome{canBeTrue: o.notTrue, canFail: o.canFail, notTrue: o.canBeTrue}
}

// and follows evaluation: the second term is reached only where the first is true.
func (o outcome) and(second outcome) outcome {
	both := exactly(o.canBeTrue.Intersect(second.canBeTrue))
	if o.notTrue != nil || second.notTrue != nil {
		both.notTrue = o.canBeFalse().Union(o.canBeTrue.Intersect(second.canBeFalse()))
		both.canFail = o.canFail.Union(o.canBeTrue.Intersect(second.canFail))
	}
	return both
}

func (o outcome) or(second outcome) outcome {
	if o.notTrue == nil && second.notTrue == nil {
		return exactly(o.canBeTrue.Union(second.canBeTrue))
	}
	return o.not().and(second.not()).not()
}

func (o outcome) alwaysTrue() *Set {
	if o.notTrue == nil {
		return o.canBeTrue
	}
	return o.canBeTrue.Subtract(o.notTrue).Subtract(o.canFail)
}

func attributesUsed(program *mel.Program) attributes {
	var used attributes
	for i, use := range [...]mel.Uses{mel.UsesASN, mel.UsesCountry, mel.UsesSubdivision} {
		if program.Uses()&use != 0 {
			used |= attributeOf(locatedTypes[i])
		}
	}
	return used
}

func (w *resolution) expression(f *Footprint, program *mel.Program, sources []Source) *node {
	geo, lacks := w.view(sources, attributesUsed(program))
	key := nodeKey{kind: kindExpr, label: program.String(), geo: geo}
	if lacks != "" {
		w.warnf(f, "cannot be evaluated in full: %s", lacks)
	}
	n := w.node(key, func(n *node) {
		result := w.term(program.Logic(), geo)
		n.program, n.sure = program, result.alwaysTrue()
		if open := result.canBeTrue.Subtract(n.sure); lacks != "" {
			n.unknown = open
		} else if !open.Empty() {
			n.maybe, n.evaluations = open, 1
		}
	})
	if n.matchesNobody() {
		w.warnf(f, "the expression %.200q matches nobody", program.String())
	}
	return n
}

func (w *resolution) term(term mel.Term, geo *Geo) outcome {
	operands := make([]outcome, len(term.Terms))
	for i, operand := range term.Terms {
		operands[i] = w.term(operand, geo)
	}
	switch term.Op {
	case mel.And:
		return fold(operands, exactly(everybody), outcome.and)
	case mel.Or:
		return fold(operands, exactly(nobody), outcome.or)
	case mel.Not:
		return operands[0].not()
	case mel.InPrefixes:
		return exactly(NewSet(term.Prefixes...))
	default:
		return w.leaf(term, geo)
	}
}

type leafKey struct {
	text  string
	atlas *atlas
}

func (w *resolution) leaf(term mel.Term, geo *Geo) outcome {
	used := attributesUsed(term.Leaf)
	switch {
	case term.Leaf.Uses()&perRequest != 0 || used&^geo.known() != 0:
		return outcome{canBeTrue: everybody, notTrue: everybody, canFail: mayFail(term.Leaf)}
	case used == 0:
		return evaluateEverywhere(term.Leaf, newAtlasBuilder().atlas)
	}
	atlas := geo.atlasFor(used)
	return w.leaves.get(leafKey{term.Leaf.String(), atlas}, func() outcome {
		if term.ASN != 0 {
			return exactly(atlas.setOf(geotext.FormatASN(term.ASN)))
		}
		return evaluateEverywhere(term.Leaf, atlas)
	})
}

// mayFail assumes that a test of the request can fail for anybody. A test that
// merely lacks its database does not, so the rest of the expression still counts.
func mayFail(leaf *mel.Program) *Set {
	if leaf.Uses()&perRequest != 0 {
		return everybody
	}
	return nobody
}

// evaluateEverywhere runs a leaf once for each distinct place, the unknown one too.
func evaluateEverywhere(leaf *mel.Program, atlas *atlas) outcome {
	var matched, failed []uint32
	var env mel.Env
	for id := range uint32(len(atlas.places)) {
		place := atlas.place(id)
		env.ASN, env.Country, env.Subdivisions = place.ASN, place.Country, place.Subdivisions
		if ok, err := leaf.Match(&env); err != nil {
			failed = append(failed, id)
		} else if ok {
			matched = append(matched, id)
		}
	}
	result := exactly(atlas.set(matched))
	if len(failed) > 0 {
		result.canFail = atlas.set(failed)
		result.notTrue = result.canBeFalse().Subtract(result.canFail)
	}
	return result
}
